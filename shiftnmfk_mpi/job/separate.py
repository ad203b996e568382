"""The job of `separate`: stretches as tasks on all ranks, and their clips written by rank 0."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..data.clips import SeparatedClip
from ..output.clips import ClipFolder, Key
from ..settings.separate import SeparateSettings
from ..support.wording import counted
from ..waveforms.clips import ClipPlan, clips
from ..waveforms.located import Located
from ..waveforms.warmup import FOR_WAVEFORMS
from .driver import Job

log = logging.getLogger(__name__)


def separate_in_memory(job: Job, located: Located, settings: SeparateSettings) -> list[SeparatedClip]:
    plan = ClipPlan(located)
    tasks = plan.tasks(plan.wanted(settings))
    job.load_kernels(*FOR_WAVEFORMS)
    found = job.workers.map(clips, plan.shared, tasks) if tasks else []
    return sorted((clip for own in found for clip in own if clip), key=lambda clip: (clip.source, clip.start))


def script(job: Job, folder: Path, settings: SeparateSettings) -> str:
    """Write the clips that `folder` lacks, and return the closing lines."""
    # A folder that holds no answer is refused before it gets a lock, and one may change until it has.
    Located.in_folder(folder, settings.recordings)
    job.lock(folder)
    located = Located.in_folder(folder, settings.recordings)
    plan = ClipPlan(located)
    wanted = plan.wanted(settings)
    with job.undisturbed():
        kept = ClipFolder(folder, located.head, plan.digest)
    missing = wanted[np.array([Key(*own) not in kept for own in wanted.tolist()], bool)]
    tasks = plan.tasks(missing)
    parts = np.split(missing, np.cumsum([len(own) for _, own in tasks]))

    def take(index: int, found: Sequence[SeparatedClip | None]) -> None:
        for key, clip in zip(parts[index].tolist(), found, strict=True):
            kept.add(Key(*key), clip)

    if tasks:
        stored = len(wanted) - len(missing)
        log.info(
            "Computing %s%s", counted(len(missing), "clip"), f" ({stored} already stored)" if stored else ""
        )
        job.load_kernels(*FOR_WAVEFORMS)
        job.workers.each(clips, plan.shared, tasks, take, "stretches")
    with job.undisturbed():
        rows = kept.finish(located.first_arrivals())
    sources, doubtful = (
        counted(len({row["source"] for row in rows}), "source"),
        sum(row["doubtful"] for row in rows),
    )
    lines = [f"{counted(len(rows), 'clip')} of {sources} in {kept.path}, listed in clips.csv."]
    if not len(wanted):
        lines.append("Warning: no located source sounds in what was asked for.")
    if doubtful:
        lines.append(
            f"Warning: {doubtful} of them are marked doubtful, as their source is, or as another sounds from too "
            "near it to be separated from it."
        )
    return "\n".join(lines)
