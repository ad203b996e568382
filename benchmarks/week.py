"""A simulated week on a schedule, through two ranks with kills, against an unbroken job. It needs 3 GB of scratch.

The days are loud, with gusts and with crackles at each microphone. The nights are calm, and have more claps.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import field
import jobs
import numpy as np
from common import print_table
from scipy.stats import poisson

from shiftnmfk_mpi.figures import load_catalog

DAY, ACCEPTED = 86_400, 4
TABLES = ("events.csv", "sources.csv", "arrivals.csv")


def is_daytime(seconds):
    return (seconds % DAY) < DAY / 2


def record(folder: Path, starts: range, seconds: int, rng: np.random.Generator) -> np.ndarray:
    """Gives the times of the claps."""
    planted = []
    for start in starts:
        times = start + rng.uniform(2, seconds - 2, rng.poisson(0.2 if is_daytime(start) else 1.0))
        claps, samples = [(each, rng.integers(2)) for each in times], seconds * field.RATE
        gusts = np.exp(
            0.5 * np.interp(np.arange(samples) / field.RATE / 3, range(seconds), rng.normal(size=seconds))
        )
        for name, place in field.MICROPHONES.items():
            own = field.heard(place, start, seconds, claps, int(rng.integers(2**31)))
            own += is_daytime(start) * 4e-3 * gusts * rng.standard_t(5, samples)
            field.save(folder / "in" / name / f"{name}_{field.clock(start)}.wav", own.clip(-1, 1))
        planted += times.tolist()
    return np.array(planted)


def megabytes(pid: int) -> float:
    """Resident, on Linux. Zero once it has ended."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6
    except (OSError, IndexError):
        return 0.0


def unbroken(words: list[str]) -> np.ndarray:
    """The larger rank's memory, each second."""
    memory = []
    with jobs.started(words) as job:
        while job.poll() is None:
            memory.append(max(map(megabytes, jobs.rank_processes(job.pid).values()), default=0.0))
            time.sleep(1)
        jobs.ended(job)
    return np.array(memory)


def with_kills(words: list[str], longest: float, rng: random.Random) -> int:
    """Repeat the job until it ends, and kill a rank or all of it within so many seconds. Gives the number of kills."""
    kills = 0
    while True:
        with jobs.started(words) as job:
            try:
                job.wait(rng.uniform(0.2, 1) * longest)
            except subprocess.TimeoutExpired:
                ranks = list(jobs.rank_processes(job.pid).values())
                jobs.send(rng.choice([jobs.family(job.pid), *([each] for each in ranks)]), signal.SIGKILL)
                jobs.ended(job, status=None)
                kills += 1
            else:
                jobs.ended(job)
                return kills


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--every", type=int, default=1200, help="seconds, of which 60 are recorded")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    starts = range(0, options.days * DAY, options.every)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        claps = record(folder, starts, 60, np.random.default_rng(options.seed))
        job = (
            "catalog",
            folder / "in",
            "--sensors",
            field.microphone_file(folder),
            "--false-alarms",
            ACCEPTED,
            "-o",
        )
        memory = unbroken(jobs.command(*job, folder / "unbroken", ranks=2))
        kills = with_kills(
            jobs.command(*job, folder / "killed", ranks=2), len(memory) / 3, random.Random(options.seed)
        )
        is_same = all(
            (folder / "killed" / name).read_bytes() == (folder / "unbroken" / name).read_bytes()
            for name in TABLES
        )
        events, size = load_catalog(folder / "killed").events, (folder / "killed/catalog.h5").stat().st_size
    print(
        f"Unbroken, it took {len(memory)} s. After {kills} kills the tables are {'the same' if is_same else 'OTHER'}."
    )
    print(
        "MB of the larger rank in each tenth of it:",
        *(f"{own.max():.0f}" for own in np.array_split(memory, 10)),
    )
    print(f"catalog.h5 takes {size / 1e6:.1f} MB.\n")
    times = events.time - field.DAWN
    is_near, rows = np.abs(times[:, None] - claps) < 0.1, []
    for name, by_day in (("Day", True), ("Night", False)):
        hours, is_false = np.sum(is_daytime(np.array(starts)) == by_day) / 60, ~is_near.any(axis=1)
        is_false &= is_daytime(times + 1) == by_day
        found, (low, high) = (
            is_near.any(axis=0)[is_daytime(claps) == by_day],
            poisson.interval(0.95, ACCEPTED * hours),
        )
        rows.append([
            name, f"{hours:.1f}", f"{found.sum()} of {len(found)}", f"{ACCEPTED * hours:.0f} ({low:.0f} to {high:.0f})",
            is_false.sum(), np.sum(is_false & ~events.doubtful),
        ])  # fmt: skip
    print_table(
        ["", "Hours", "Claps found", "False events accepted (95% range)", "Found", "Not doubtful"], rows
    )


if __name__ == "__main__":
    main()
