"""Real recordings with known positions, from the audio files through `prepare` and `run`."""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import data_folder, print_table, spread


def locate(files: list[Path], sensors: Path, preparing: str, *runs: str) -> list[dict]:
    """The summary of each of `runs` on the prepared files."""

    def call(*arguments: object) -> None:
        subprocess.run(
            [sys.executable, "-m", "shiftnmfk_mpi", *map(str, arguments)], check=True, capture_output=True
        )

    with tempfile.TemporaryDirectory() as scratch:
        records, output = Path(scratch, "records.h5"), Path(scratch, "run")
        call("prepare", *files, "--sensors", sensors, "-o", records, *preparing.split())
        summaries = []
        for options in runs:
            call("run", records, "-o", output, "--restarts", 8, "--dims", 2, *options.split())
            summaries.append(json.loads((output / "summary.json").read_text()))
    return summaries


def miss(source: dict, truth: np.ndarray) -> tuple[float, bool]:
    """The distance to the truth, and whether the 95% region holds it."""
    if source["position"] is None:
        return np.inf, False
    offset = truth - source["position"]
    held = offset @ np.linalg.solve(source["position_covariance"], offset) <= source["region_radius"] ** 2
    return float(np.linalg.norm(offset)), bool(held)


def gunshot(folder: Path, truth: dict[str, str], sweep: bool) -> list:
    runs = [f"--speed {truth['speed']} --sources {sources}" for sources in ("1", "1:3")[: 1 + sweep]]
    files = sorted(folder.glob("*.wav"))
    summaries = locate(files, folder / "sensors.csv", "--band 200:2000 --rate 200 --onset", *runs)
    source = summaries[0]["sources"][0]
    distance, held = miss(source, np.array([float(truth["x"]), float(truth["y"])]))
    std = np.linalg.norm(source["position_std"] or np.nan)
    return [
        truth["test"],
        len(files),
        round(distance, 1),
        round(std, 1),
        held,
        source["doubtful"],
        summaries[-1]["n_sources"],
    ]


def gunshots(folder: Path, sweep: bool, processes: int) -> None:
    with (folder / "truth.csv").open() as file:
        rows = spread(
            gunshot, [(folder / row["test"], row, sweep) for row in csv.DictReader(file)], processes
        )
    print_table(
        ["Test", "Sensors", "Miss (m)", "Std (m)", "In the 95% region", "Doubtful", "Sweep's K"], rows
    )
    _, _, distances, _, held, _, counts = zip(*rows, strict=True)
    print(
        f"Of {len(rows)}: {sum(each <= 15 for each in distances)} within 15 m (median {np.median(distances):.1f} m),"
    )
    print(f"{sum(held)} in their 95% region" + f", {counts.count(1)} swept to one source" * sweep + "\n")


def birds(folder: Path) -> None:
    with next(folder.glob("*Localized.csv")).open() as file:
        listed = [
            (row["Species"], float(row["Easting"]), float(row["Northing"])) for row in csv.DictReader(file)
        ]
    known = {name: np.mean([row[1:] for row in listed if row[0] == name], axis=0) for name, _, _ in listed}
    files, sensors, rows = sorted(folder.glob("*.mp3")), folder / "Vignette_Coordinates.csv", []
    for preparing in (
        "--band 2000:6500 --rate 200",
        "--band 2000:6500 --rate 200 --onset",
        "--band 5000:8000 --rate 200",
    ):
        runs = [f"--speed 340.3 --sources {sources}" for sources in ("1", "1:4")]
        for run, summary in zip(runs, locate(files, sensors, preparing, *runs), strict=True):
            for number, source in enumerate(summary["sources"], 1):
                misses = [f"{miss(source, position)[0]:.1f}" for position in known.values()]
                rows.append([preparing, run.split()[-1], number, *misses, source["doubtful"]])
    print_table(["prepare", "--sources", "Source", *(f"From {name} (m)" for name in known), "Doubtful"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the gunshots alone, with no sweep")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    shots, songs = data_folder("gunshots"), data_folder("birds")
    if not shots or not songs:
        print("Skipped: set SHIFTNMFK_DATA to a folder with gunshots/ and birds/ (see docs/accuracy.md).")
        return
    gunshots(shots, not options.quick, options.processes)
    if not options.quick:
        birds(songs)


if __name__ == "__main__":
    main()
