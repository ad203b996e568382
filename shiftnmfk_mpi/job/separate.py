"""The job of `separate`: stretches as tasks on all ranks, and their clips written by rank 0."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from ..data.clips import SeparatedClip
from ..output.clips import ClipFolder, Key
from ..settings.separate import SeparateSettings
from ..storage.answers import read_answer
from ..support.wording import counted
from ..waveforms.clips import ClipPlan, clips
from ..waveforms.located import Located
from ..waveforms.warmup import FOR_WAVEFORMS
from .driver import Job

log = logging.getLogger(__name__)


def separate(
    job: Job, plan: ClipPlan, wanted: np.ndarray, take: Callable[[Key, SeparatedClip | None], None]
) -> None:
    """Pass each of the `wanted` clips to `take`, in any order. One of which nothing was recorded is None."""
    tasks = plan.tasks(wanted)
    parts = np.split(wanted, np.cumsum([len(own) for _, own in tasks]))

    def take_all(index: int, found: Sequence[SeparatedClip | None]) -> None:
        for key, clip in zip(parts[index].tolist(), found, strict=True):
            take(Key(*key), clip)

    if tasks:
        job.load_kernels(*FOR_WAVEFORMS)
        job.workers.each(clips, plan.shared, tasks, take_all, "stretches")


def command(job: Job, settings: SeparateSettings) -> str:
    """Write the clips that the job's folder lacks, and return the closing lines."""
    folder = job.folder
    assert folder is not None
    # A folder that holds no answer is refused before it gets a lock, and one may change until it has.
    Located.of(read_answer(folder), settings.recordings)
    job.lock()
    located = Located.of(read_answer(folder), settings.recordings)
    plan = ClipPlan(located)
    wanted = plan.wanted(settings)
    with job.undisturbed():
        kept = ClipFolder(folder, located.head, plan.digest)
    missing = wanted[np.array([Key(*own) not in kept for own in wanted.tolist()], bool)]
    if len(missing):
        stored = len(wanted) - len(missing)
        log.info(
            "Computing %s%s", counted(len(missing), "clip"), f" ({stored} already stored)" if stored else ""
        )
    separate(job, plan, missing, kept.add)
    with job.undisturbed():
        rows = kept.finish(located.first_arrivals())
    sources = counted(len({row["source"] for row in rows}), "source")
    doubtful = sum(row["doubtful"] for row in rows)
    lines = [f"{counted(len(rows), 'clip')} of {sources} in {kept.path}, listed in clips.csv."]
    if not len(wanted):
        lines.append("Warning: no located source sounds in what was asked for.")
    if doubtful:
        lines.append(
            f"Warning: {doubtful} of them are marked doubtful, as their source is, or as another sounds from too "
            "near it to be separated from it."
        )
    return "\n".join(lines)
