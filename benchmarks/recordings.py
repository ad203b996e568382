"""Real recordings with known positions, from the files through `prepare` to the answer."""

import argparse
import csv
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from common import data_folder, print_table, spread
from sound import answer, compare, prepared, print_warnings

from shiftnmfk_mpi import prepare
from shiftnmfk_mpi.data.geodesy import from_user


def table(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def gunshot(folder: Path, truth: dict[str, str]) -> tuple[list, tuple[str, ...]]:
    records = prepared(sorted(folder.glob("*.wav")), folder / "sensors.csv", (200, 2000), 200, onset=True)
    result = answer(records, speed=float(truth["speed"]), dims=2)
    misses, held = compare(result, np.array([[float(truth["x"]), float(truth["y"])]]))
    std = np.linalg.norm(result.location.places[0].position_std) if held else np.nan
    row = [
        truth["test"],
        len(records.names),
        result.n_sources,
        round(misses[0], 1),
        round(std, 1),
        held == [True],
    ]
    return [*row, f"{len(result.events)} of {truth['rounds']}"], result.warnings


def gunshots(folder: Path, processes: int) -> None:
    found = spread(gunshot, [(folder / row["test"], row) for row in table(folder / "truth.csv")], processes)
    header = ["Test", "Sensors", "K", "Miss (m)", "Std (m)", "In the 95% region", "Events of rounds"]
    print_table(header, [row for row, _ in found])
    print_warnings([warnings for _, warnings in found])


def animals(
    files: list[Path], sensors: Path, band: tuple, onset: bool, speed: float, known: dict
) -> list[list]:
    """A row for each source, with the known animal that is nearest."""
    result = answer(prepared(files, sensors, band, 200, onset), speed=speed, dims=2)
    rows, label = [], "onsets" if onset else "envelopes"
    for k, place in enumerate(result.location.places if result.location else ()):
        position = np.full(2, np.inf) if place.position is None else place.position
        miss, name = min((np.linalg.norm(position - point), name) for name, point in known.items())
        rows.append([label, k + 1, name, f"{miss:.1f}", sum(result.events.source == k + 1), place.doubtful])
    return rows


def print_animals(
    files: list[Path], sensors: Path, band: tuple, speed: float, known: dict, processes: int
) -> None:
    found = spread(
        animals, [(files, sensors, band, onset, speed, known) for onset in (True, False)], processes
    )
    print_table(["From", "Source", "Nearest", "Miss (m)", "Events", "Doubtful"], found[0] + found[1])


def birds(folder: Path, processes: int) -> None:
    listed = table(next(folder.glob("*Localized.csv")))
    known = {
        name: np.mean(
            [(float(row["Easting"]), float(row["Northing"])) for row in listed if row["Species"] == name], 0
        )
        for name in {row["Species"] for row in listed}
    }
    files = sorted(folder.glob("*.mp3"))
    print_animals(files, folder / "Vignette_Coordinates.csv", (2000, 6500), 340.3, known, processes)


def meadow(folder: Path, processes: int) -> None:
    known = {
        row["source"]: (float(row["easting"]), float(row["northing"]))
        for row in table(folder / "reference.csv")
    }
    print_animals(sorted(folder.glob("*.wav")), folder / "sensors.csv", (1500, 5000), 329, known, processes)


def icequake(folder: Path, before: float, seconds: float) -> list:
    strong = table(folder / "reference.csv")[0]
    origin = datetime.fromisoformat(strong["time"]).timestamp()
    start, end = (datetime.fromtimestamp(origin - before + each, UTC) for each in (0, seconds))
    files = sorted(folder.glob("*Z.mseed"))
    records = prepare(
        files, folder / "sensors.csv", band=(10, 124), rate=100, onset=True, start=start, end=end
    )
    result = answer(records, speed=3841)
    if not len(result.events):
        return [seconds, result.n_sources, "-", "-"]
    event = result.events[np.abs(result.events.time - origin).argmin()]
    points = [[event.latitude, event.longitude], [float(strong["latitude"]), float(strong["longitude"])]]
    miss = np.linalg.norm(np.subtract(*from_user(records.sensors, points)))
    return [seconds, result.n_sources, f"{event.time - origin:+.3f}", f"{miss:.0f}"]


def icequakes(folder: Path, processes: int) -> None:
    rows = spread(
        icequake, [(folder, *window) for window in ((0.64, 3.5), (2.14, 12), (7.14, 60))], processes
    )
    print_table(["Window (s)", "K", "Nearest event's origin time, off by (s)", "Its epicentre (m)"], rows)


SETS = {"gunshots": gunshots, "birds": birds, "meadow": meadow, "icequakes": icequakes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    for name in options.sets:
        if folder := data_folder(name):
            print(name, end="\n\n")
            SETS[name](folder, options.processes)
        else:
            print(f"Skipped: set SHIFTNMFK_DATA to a folder with {name}/ (see docs/accuracy.md).")


if __name__ == "__main__":
    main()
