"""The stack beside beampower's, each command on two ranks, and an archive that grows. Use an idle machine."""

import argparse
import subprocess
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import soundfile
from common import print_table
from scaling import timed
from scorecard.files import data_folder
from scorecard.restaged import SHOT_RATE, SHOT_SPEED, stage

from shiftnmfk_mpi.data.window import Survey
from shiftnmfk_mpi.events.kernels.lanes import LANES
from shiftnmfk_mpi.events.kernels.stack import best_cells
from shiftnmfk_mpi.events.network import Network
from shiftnmfk_mpi.events.stack import as_integers
from shiftnmfk_mpi.location.multistart import random_starts
from shiftnmfk_mpi.reading.prepared import open_archive
from shiftnmfk_mpi.settings import CatalogSettings

ICE = {"speed": 3841, "s_speed": 1970}
PARTS = ("stack", "ranks", "archive")
CELLS, SECONDS = 20_000, 164


def peer(python: Path, name: str, folder: Path) -> float:
    script = Path(__file__).with_name("peers.py")
    return float(subprocess.check_output([python, script, name, folder], stderr=subprocess.DEVNULL))


def one_stack(prepared: Path, folder: Path) -> float:
    """CPU seconds to stack the log odds for `CELLS` places at every sample. Saves the same task for beampower."""
    archive = open_archive(prepared)
    network = Network(archive, CatalogSettings.from_values(ICE), Survey())
    rays, traces = network.array.rays, network.log_odds([range(archive.length)])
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


def stack(folder: Path, peers: Path | None) -> None:
    data, prepared = data_folder("icequakes"), folder / "ice.h5"
    files = [*sorted(data.glob("*.mseed")), "--sensors", data / "sensors.csv"]
    timed("prepare", *files, "--band", "10:124", "--rate", 100, "--onset", "-o", prepared)
    rows = [
        ["Ours", one_stack(prepared, folder)],
        *([["beampower", peer(peers, "beampower", folder)]] if peers else []),
    ]
    print_table(
        [f"The stack of {CELLS:,} places", "CPU seconds"], [[name, f"{own:.2f}"] for name, own in rows]
    )


def staged_minutes(files: Path, minutes: range, step: timedelta = timedelta(minutes=1)) -> Path:
    """A folder with a file of the same staged shots for each. The sensors' file is beside it."""
    audio, xy, _, _ = stage(np.random.default_rng([3000, 4, 16]), 4, 16, 60)
    files.mkdir(exist_ok=True)
    np.savetxt(files.with_suffix(".csv"), xy, delimiter=",")
    for minute in minutes:
        path = files / f"{datetime(2024, 5, 1, 5) + minute * step:%Y%m%d_%H%M%S}.wav"
        soundfile.write(path, audio.T / np.abs(audio).max(), SHOT_RATE)
    return files


def ranks(folder: Path) -> None:
    """Each command that uses all ranks. The paper's protocol is 1,000 blind restarts of each count."""
    long, short = staged_minutes(folder / "long", range(110)), staged_minutes(folder / "short", range(16))
    flags = "--sensors", long.with_suffix(".csv"), "--band", "200:2000", "--rate", 200, "--onset"
    table = Path(__file__).parents[1] / "inputs/inside/observations.csv"
    rows = {}
    for count in (1, 2):
        events = folder / f"events {count}"
        for name, job in {
            "`run`, the paper's protocol": (
                "run",
                table,
                "--sources",
                "1:6",
                "--restarts",
                1000,
                "-o",
                f"{events} run",
            ),
            "`prepare`, 110 minutes": ("prepare", long, *flags, "-o", f"{events}.h5"),
            "`catalog`, 16 minutes": ("catalog", short, *flags, "--speed", SHOT_SPEED, "-o", events),
            "`separate`, its events": ("separate", events),
        }.items():
            rows.setdefault(name, []).append(timed(*job, ranks=count))
    print_table(
        ["Command", "One rank (s)", "Two (s)", "Times as fast", "MB of a rank"],
        [
            [name, f"{one.wall:.0f}", f"{two.wall:.0f}", f"{one.wall / two.wall:.2f}", f"{two.megabytes:.0f}"]
            for name, (one, two) in rows.items()
        ],
    )


def archive(folder: Path) -> None:
    """Thirty staged minutes in a row and at one a day; and each again when a tenth more is added."""
    rows = []
    for name, step in (("In a row", timedelta(minutes=1)), ("A minute a day", timedelta(days=1))):
        files, prepared, events = (folder / f"{name}{suffix}" for suffix in ("", ".h5", " events"))
        for label, minutes in ((name, range(30)), ("Three more", range(30, 33))):
            staged_minutes(files, minutes, step)
            flags = "--sensors", files.with_suffix(".csv"), "--band", "200:2000", "--rate", 200, "--onset"
            costs = (
                timed("prepare", files, *flags, "-o", prepared),
                timed("catalog", prepared, "--speed", SHOT_SPEED, "--refine", "none", "-o", events),
            )
            sizes = prepared.stat().st_size, (events / "catalog.h5").stat().st_size
            cells = [
                f"{each.cpu:.1f} s, {size / 1e6:.1f} MB" for each, size in zip(costs, sizes, strict=True)
            ]
            rows.append([label, *cells])
    print_table(["Minutes", "prepare: CPU and disk", "catalog"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, metavar="PYTHON", help="an interpreter with beampower")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "stack" in options.parts:
            stack(Path(folder), options.peers)
        if "ranks" in options.parts:
            ranks(Path(folder))
        if "archive" in options.parts:
            archive(Path(folder))


if __name__ == "__main__":
    main()
