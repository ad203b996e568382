"""Kill a job at random moments, resume it, and compare it with an unbroken run.

    python benchmarks/kills.py .venv .venv-cluster --kills 100

Each environment gets that many kills of a run, and as many of a catalogue. A kill is a SIGKILL of one rank, of all
ranks, or of the launcher and its ranks, on one to three ranks, at any time
from the launch to the writing of the results.
"""

import argparse
import itertools
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import archives
import jobs

WINDOWS = 12


def kill(words: list[str], folder: Path, stored: int, delay: float, rng: random.Random) -> str | None:
    """Kill a job `delay` seconds after it has `stored` restarts. Returns the victims, if it had not ended."""
    with jobs.started(words) as job:
        jobs.wait_for(lambda: job.poll() is not None or len(jobs.stored_restarts(folder)) >= stored)
        try:
            job.wait(delay)
        except subprocess.TimeoutExpired:
            ranks = sorted(jobs.rank_processes(job.pid).values())
            choices = {"the launcher and its ranks": jobs.family(job.pid)}
            if ranks:
                choices |= {"one rank": [rng.choice(ranks)], "all ranks": ranks}
            victims = rng.choice(sorted(choices))
            jobs.send(choices[victims], signal.SIGKILL)
            return victims if jobs.ended(job, status=None).returncode else None
        jobs.ended(job)
    return None


def random_moment(stored: int, total: int, duration: float, rng: random.Random) -> tuple[int, float]:
    """A count of restarts and a delay after it. By the clock alone, most kills would hit Python's imports."""
    if stored == total or rng.random() < 0.25:
        return 0, rng.uniform(0.1, duration)
    return min(total, stored + rng.randint(1, total // 4)), rng.uniform(0, 0.05)


def phase(folder: Path, before: int, after: int, total: int) -> str:
    """Where a kill fell, as far as the folder shows."""
    if after == total:
        return "after the results" if (folder / "summary.json").exists() else "with all rows stored"
    return "among the rows" if after > before else "before a new row"


def job_of(kind: str, restarts: int, venv: Path, scratch: Path) -> list[object]:
    """The arguments of a run or a catalogue, on input that is made in `scratch`."""
    if kind == "catalog":
        events = [(7.0 + 13 * i, i % 2) for i in range(3 * WINDOWS)]
        record = archives.write_prepared(
            scratch / "long.h5", archives.onsets(events, WINDOWS * archives.WINDOW)
        )
        return ["catalog", record, "--speed", archives.SPEED]
    jobs.shiftnmfk(
        "simulate", "-o", scratch, "--sources", 2, "--sensors", 8, "--samples", 96, bin_folder=venv / "bin"
    )
    # With no --sources the sweep grows the file as it goes, so kills fall in that too.
    job = ["run", scratch / "observations.csv", "--sensors", scratch / "sensors.csv", "--restarts", restarts]
    return [*job, "--location-starts", 50, "--chain-steps", 200]


def torture(venv: Path, job: list[object], kills: int, rng: random.Random, scratch: Path) -> None:
    """Raise AssertionError unless every kill leaves all that was stored, and only right rows."""
    unbroken = scratch / "unbroken"

    def words(folder: Path, ranks: int) -> list[str]:
        return jobs.command(*job, "-o", folder, ranks=ranks, bin_folder=venv / "bin")

    jobs.run_to_end(words(scratch / "compiling", 1))
    start = time.monotonic()
    jobs.run_to_end(words(unbroken, 2))
    duration = time.monotonic() - start
    expected = jobs.stored_restarts(unbroken)

    victims: Counter[str] = Counter()
    phases: Counter[str] = Counter()
    finished = 0
    while victims.total() < kills:
        folder, stored = scratch / f"job-{finished}", {}
        while victims.total() < kills and not (folder / "summary.json").exists():
            moment = random_moment(len(stored), len(expected), duration, rng)
            killed = kill(words(folder, rng.randint(1, 3)), folder, *moment, rng)
            before, stored = stored, jobs.stored_restarts(folder)
            assert before.keys() <= stored.keys(), "a stored restart was lost"
            assert stored.items() <= expected.items(), "a restart that is marked done is wrong"
            if killed:
                victims[killed] += 1
                phases[phase(folder, len(before), len(stored), len(expected))] += 1
        if (folder / "summary.json").exists():
            jobs.assert_same_bits(folder, unbroken)
        jobs.run_to_end(words(folder, 2))
        jobs.assert_same_bits(folder, unbroken)
        finished += 1
    print(f"{venv}, {job[0]}: {kills} kills in {finished} jobs of {len(expected)} rows, all the same bits")
    for counter in (victims, phases):
        print("  " + ", ".join(f"{name}: {count}" for name, count in counter.most_common()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("venvs", nargs="+", type=Path, metavar="VENV", help="an environment with the package")
    parser.add_argument("--kills", type=int, default=50, help="for each environment and job")
    parser.add_argument("--jobs", nargs="+", choices=["run", "catalog"], default=["run", "catalog"])
    parser.add_argument("--restarts", type=int, default=30, help="for each count of sources")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    for venv, kind in itertools.product(arguments.venvs, arguments.jobs):
        with tempfile.TemporaryDirectory() as scratch:
            torture(
                venv,
                job_of(kind, arguments.restarts, venv, Path(scratch)),
                arguments.kills,
                rng,
                Path(scratch),
            )


if __name__ == "__main__":
    main()
