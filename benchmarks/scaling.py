"""Wall time and memory of whole jobs: sizes, boundaries and start-up. Run it on an idle machine."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_table, scene

BIN = Path(sys.executable).parent
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1000, usage.ru_utime + usage.ru_stime)
sys.exit(bool(status))
"""


class Cost(NamedTuple):
    """Seconds on the clock and of the processors, and the peak memory of the largest process."""

    wall: float
    megabytes: float
    cpu: float


def timed(*arguments: object, ranks: int = 0, **environment: str) -> Cost:
    """What a command takes."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks else []
    words = [str(word) for word in (*launcher, BIN / "shiftnmfk", *arguments)]
    # A command that a rank starts is no rank of that job.
    own = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI_COMM"))}
    # A child of this process would report this one's peak memory, so a small one stands between.
    said = subprocess.run([sys.executable, "-c", MEASURE, *words], env=own | environment, capture_output=True)
    if said.returncode:
        raise RuntimeError(f"failed: {' '.join(words)}\n{said.stderr.decode()}")
    return Cost(*map(float, said.stdout.split()))


def saved(folder: Path, **settings: object) -> list[object]:
    """The arguments that name a simulated scene's records and sensors."""
    truth, stem = scene(**settings), folder / "-".join(map(str, settings.values()))
    np.save(f"{stem}.npy", truth.V)
    np.savetxt(f"{stem}.csv", truth.sensors, delimiter=",")
    return [f"{stem}.npy", "--sensors", f"{stem}.csv"]


def sizes(folder: Path) -> None:
    from shiftnmfk_mpi import factorize

    rows = []
    for sensors, samples, count, seeds in (
        (16, 180, 3, 40),
        (16, 1800, 3, 10),
        (16, 18000, 3, 10),
        (160, 180, 3, 10),
        (64, 20000, 4, 2),
    ):
        seconds = []
        for seed in range(seeds):
            # The same array and speed whatever the length, so that only the length changes.
            V = scene(
                sensors=sensors, samples=samples, sources=count, speed=np.sqrt(sensors) / 12, seed=seed
            ).V
            factorize(V[:, :40], 2)
            start = time.process_time()
            factorize(V, count)
            seconds.append(time.process_time() - start)
        records = saved(folder, sensors=sensors, samples=samples, sources=count, speed=np.sqrt(sensors) / 12)
        run = timed(
            "run", *records, "-o", folder / f"size-{sensors}-{samples}", "--sources", count, "--restarts", 4
        )
        rows.append(
            [
                f"{sensors} x {samples:,}",
                count,
                f"{1000 * np.median(seconds):.0f}",
                f"{run[0]:.1f}",
                f"{run[1]:.0f}",
            ]
        )
    print_table(["N x M", "K", "Blind restart (ms, median)", "Whole run, 4 restarts (s)", "MB"], rows)


def boundaries(folder: Path) -> None:
    """The same scenes, circular, open, and with a tenth of each record missing."""
    from shiftnmfk_mpi import factorize

    rows = []
    for name, missing, boundary in (
        ("Circular", 0, "circular"),
        ("Open", 0, "open"),
        ("Gaps", 180, "circular"),
    ):
        seconds = []
        for seed in range(20):
            V = scene(sensors=16, samples=1800, sources=3, speed=1 / 3, seed=seed).V
            for row, first in zip(V, np.random.default_rng(seed).integers(0, 1620, 16), strict=True):
                row[first : first + missing] = np.nan
            start = time.process_time()
            factorize(V, 3, boundary=boundary, max_delay=100)
            seconds.append(time.process_time() - start)
        rows.append([name, f"{1000 * np.median(seconds):.0f}"])
    print_table(["16 x 1,800, three sources", "Blind restart (ms, median)"], rows)


def start_up(folder: Path) -> None:
    job = ["run", saved(folder, sources=1)[0], "--sources", 1, "--restarts", 1, "-o"]
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    rows = [
        ["First run, which compiles", timed(*job, folder / "first", **cache)[0]],
        ["A later run of one restart, start to end", timed(*job, folder / "later", **cache)[0]],
        ["`--help`", timed("--help")[0]],
    ]
    print_table(["Command", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in rows])


def main() -> None:
    parts = {"sizes": sizes, "boundaries": boundaries, "start-up": start_up}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts), help="default: all")
    with tempfile.TemporaryDirectory() as folder:
        timed(
            "run",
            *saved(Path(folder), sources=1),
            "--sources",
            1,
            "--restarts",
            1,
            "-o",
            Path(folder, "warm"),
        )
        for name in parser.parse_args().parts or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
