"""`prepare` and `catalog` beside the peers, by the record's length, and on two ranks. Use an idle machine."""

import argparse
import subprocess
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import soundfile
from common import data_folder, print_table
from restaged import RATE, SPEED, stage
from scaling import timed

from shiftnmfk_mpi.data.window import Survey
from shiftnmfk_mpi.events.kernels.lanes import LANES
from shiftnmfk_mpi.events.kernels.stack import best_cells
from shiftnmfk_mpi.events.network import Network
from shiftnmfk_mpi.events.stack import as_integers
from shiftnmfk_mpi.location.multistart import random_starts
from shiftnmfk_mpi.reading.prepared import open_archive
from shiftnmfk_mpi.settings import CatalogSettings

ICE = {"speed": 3841, "s_speed": 1970}
PARTS = ("icequakes", "lengths", "archive")
CELLS, SECONDS = 20_000, 164


def peer(python: Path, name: str, folder: Path) -> float:
    script = Path(__file__).with_name("peers.py")
    return float(subprocess.check_output([python, script, name, folder], stderr=subprocess.DEVNULL))


def one_stack(prepared: Path, folder: Path) -> float:
    """CPU seconds to stack the log odds for `CELLS` places at every sample. Saves the same task for beampower."""
    archive = open_archive(prepared)
    network = Network(archive, CatalogSettings.from_values(ICE), Survey())
    rays, traces = network.site.rays, network.log_odds([range(archive.length)])
    times = rays.times(
        random_starts(rays, CELLS, np.random.default_rng(0)) / 4, np.full(CELLS, rays.slowness)
    )
    lags = np.rint(times - times.min(axis=1, keepdims=True)).astype(np.int32)
    np.savez(folder / "stack.npz", traces=np.nan_to_num(traces), lags=lags)
    table = np.pad(as_integers(np.nan_to_num(traces))[0], [(0, 0), (0, lags.max() + LANES)])
    task = table, lags, np.zeros(CELLS, np.int16), archive.length
    best_cells(*task)
    start = time.process_time()
    best_cells(*task)
    return time.process_time() - start


def icequakes(folder: Path, peers: Path | None) -> None:
    data, prepared = data_folder("icequakes"), folder / "ice.h5"
    files = [*sorted(data.glob("*.mseed")), "--sensors", data / "sensors.csv"]
    job = ["catalog", prepared, "--speed", ICE["speed"], "--s-speed", ICE["s_speed"], "--false-alarms", 12]
    for attempt in ("warm", "timed"):
        preparing = timed("prepare", *files, "--band", "10:124", "--rate", 100, "--onset", "-o", prepared).cpu
        cataloguing = timed(*job, "-o", folder / attempt).cpu
    rows = [["prepare", preparing], ["catalog", cataloguing]]
    if peers:
        rows.append(["QuakeMigrate's detect", peer(peers, "quakemigrate", data)])
        rows.append(["That over ours", rows[-1][1] / (preparing + cataloguing)])
        rows.append([f"Our stack of {CELLS:,} places at every sample", one_stack(prepared, folder)])
        rows.append(["beampower's", peer(peers, "beampower", folder)])
    print_table(
        ["Five minutes of icequakes", "CPU seconds"], [[name, f"{value:.2f}"] for name, value in rows]
    )


def lengths(folder: Path) -> None:
    """Four windows of staged shots, and ten copies of them end to end."""
    audio, xy, _, _ = stage(3000, 4, 16, SECONDS)
    np.savetxt(folder / "xy.csv", xy, delimiter=",")
    rows = []
    for copies, ranks in ((1, 1), (10, 1), (10, 2)):
        with soundfile.SoundFile(folder / "all.wav", "w", RATE, len(audio), "PCM_16") as file:
            for _ in range(copies):
                file.write(audio.T / np.abs(audio).max())
        files = folder / "all.wav", "--sensors", folder / "xy.csv", "-o", folder / "shots.h5"
        costs = [
            timed("prepare", *files, "--band", "200:2000", "--rate", 200, "--onset", ranks=ranks),
            timed(
                "catalog",
                folder / "shots.h5",
                "--speed",
                SPEED,
                "-o",
                folder / f"{copies}-{ranks}",
                ranks=ranks,
            ),
        ]
        rows.append(
            [SECONDS * copies, ranks, *(f"{each.wall:.1f} s, {each.megabytes:.0f} MB" for each in costs)]
        )
    print_table(["Seconds", "Ranks", "prepare", "catalog"], rows)


def archive(folder: Path) -> None:
    """Thirty staged minutes in a row and at one a day; and each again when a tenth more is added."""
    audio, xy, _, _ = stage(3000, 4, 16, 60)
    np.savetxt(folder / "xy.csv", xy, delimiter=",")
    rows = []
    for name, step in (("In a row", timedelta(minutes=1)), ("A minute a day", timedelta(days=1))):
        files, prepared, events = (folder / f"{name}{suffix}" for suffix in ("", ".h5", " events"))
        files.mkdir()
        for label, minutes in ((name, range(30)), ("Three more", range(30, 33))):
            for minute in minutes:
                path = files / f"{datetime(2024, 5, 1, 5) + minute * step:%Y%m%d_%H%M%S}.wav"
                soundfile.write(path, audio.T / np.abs(audio).max(), RATE)
            flags = "--sensors", folder / "xy.csv", "--band", "200:2000", "--rate", 200, "--onset"
            costs = (
                timed("prepare", files, *flags, "-o", prepared),
                timed("catalog", prepared, "--speed", SPEED, "-o", events),
            )
            sizes = prepared.stat().st_size, (events / "catalog.h5").stat().st_size
            rows.append(
                [
                    label,
                    *(
                        f"{each.cpu:.1f} s, {size / 1e6:.1f} MB"
                        for each, size in zip(costs, sizes, strict=True)
                    ),
                ]
            )
    print_table(["Minutes", "prepare: CPU and disk", "catalog"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", type=Path, metavar="PYTHON", help="an interpreter with quakemigrate and beampower"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "icequakes" in options.parts:
            icequakes(Path(folder), options.peers)
        if "lengths" in options.parts:
            lengths(Path(folder))
        if "archive" in options.parts:
            archive(Path(folder))


if __name__ == "__main__":
    main()
