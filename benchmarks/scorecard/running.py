"""Runs a case's jobs through the command, and scores what they write."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .cases import Case, Job
from .score import Score

THIS_CHECKOUT = Path(__file__).resolve().parents[2]
# A job that hangs must not use up the half hour.
MOST_SECONDS = 300
REFUSED = 2


class Failure(Exception):
    """A job that gave no answer. Its arguments are one word for how, and the job's last words."""


@dataclass
class Trial:
    """A case on one seed. `seconds` are the command's CPU seconds, and `all_seconds` add the scorecard's own."""

    case: str
    seed: int
    unit: str
    jobs: int
    ours: Score = field(default_factory=Score)
    baseline: Score | None = None
    failures: list[tuple[str, str]] = field(default_factory=list)
    seconds: float = 0.0
    all_seconds: float = 0.0

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Trial":
        baseline = Score(**stored["baseline"]) if stored["baseline"] else None
        return cls(**stored | {"ours": Score(**stored["ours"]), "baseline": baseline})


def flags(facts: dict[str, Any]) -> list[str]:
    words = []
    for name, value in facts.items():
        words.append("--" + name.replace("_", "-"))
        if value is not True:
            words.append(str(value))
    return words


def shiftnmfk(*words: object, checkout: Path = THIS_CHECKOUT) -> None:
    command = [sys.executable, "-m", "shiftnmfk_mpi", *map(str, words)]
    try:
        # Python looks for the package in the working folder first.
        done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise Failure("stopped", f"It took over {MOST_SECONDS} s.") from None
    if done.returncode:
        last_words = done.stderr.strip().rpartition("\n")[2]
        raise Failure("refused" if done.returncode == REFUSED else "crashed", last_words)


def childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compiled_kernels(checkout: Path) -> set[tuple[Path, float]]:
    cache = Path(os.environ.get("NUMBA_CACHE_DIR", checkout / "shiftnmfk_mpi"))
    return {(path, path.stat().st_mtime) for path in cache.rglob("*.nbc")}


def timed(job: Job, output: Path, checkout: Path, seed_flags: list[str]) -> tuple[float, Failure | None]:
    """The job's CPU seconds. If kernels were compiled meanwhile, it is run again so that they do not count."""
    while True:
        shutil.rmtree(output, ignore_errors=True)
        kernels, began, failure = compiled_kernels(checkout), childrens_seconds(), None
        try:
            shiftnmfk(
                job.command, *job.inputs, *flags(job.facts), *seed_flags, "-o", output, checkout=checkout
            )
            if job.then_separate:
                shiftnmfk("separate", output, checkout=checkout)
        except Failure as error:
            failure = error
        if compiled_kernels(checkout) == kernels:
            return childrens_seconds() - began, failure


def score_of(job: Job, output: Path) -> Score:
    try:
        return job.truth.score(job.truth.read(output))
    except (OSError, LookupError, ValueError) as error:
        raise Failure("unreadable", f"Its files are not as documented: {error!r}") from error


def run_trial(case: Case, seed: int, with_baseline: bool, checkout: Path, keep: Path | None = None) -> Trial:
    """Inputs and results go into a folder under `keep`, or else are removed."""
    began = time.process_time() + childrens_seconds()
    with nullcontext(keep) if keep else tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, f"{case.name}-{seed}")
        folder.mkdir(parents=True)
        # The name keeps cases that share a simulator from sharing their luck.
        jobs = case.make(folder, np.random.default_rng([seed, zlib.crc32(case.name.encode())]))
        trial = Trial(case.name, seed, jobs[0].truth.unit, len(jobs))
        for number, job in enumerate(jobs, 1):
            output = folder / f"job-{number}"
            seconds, failure = timed(job, output, checkout, flags({"seed": seed}) if case.is_fixed else [])
            trial.seconds += seconds
            try:
                if failure:
                    raise failure
                trial.ours += score_of(job, output)
            except Failure as error:
                trial.failures.append(error.args)
                trial.ours += Score(true=job.truth.count or 0)
            if job.baseline and with_baseline:
                trial.baseline = (trial.baseline or Score()) + job.truth.score(job.baseline())
    trial.all_seconds = time.process_time() + childrens_seconds() - began
    return trial
