"""The first stage of `run` and `catalog`: records on one clock, as the sensor file gives it or the sounds tell it."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..clocks import certainty
from ..clocks.joint import Joint
from ..clocks.learning import Learner
from ..clocks.recorders import given_clocks, is_one_recorder, seams_of
from ..clocks.retiming import retimed
from ..clocks.tasks import Tasks
from ..data.archive import Archive
from ..data.clocks import Clocks
from ..data.doubts import doubt
from ..data.records import Records
from ..events import warmup as scan_kernels
from ..events.network import site_of
from ..settings import MediumSettings
from ..solver import warmup as solver_kernels
from ..storage.journal import Journal
from ..support.compiled import numerics_digest
from ..support.errors import InputError
from .driver import Job

log = logging.getLogger(__name__)

JOURNAL = ".clocks"


def on_one_clock(
    job: Job, archive: Archive, medium: MediumSettings, clock_error: float | None, seed: int, folder: Path | None = None
) -> Archive:  # fmt: skip
    """With a `clock_error` the clocks are learnt. A job in a `folder` then locks it, and keeps a journal there."""
    clocks = given_clocks(archive.head, archive.length)
    if clock_error:
        _check_input(archive.head, medium)
    if clock_error and is_one_recorder(head := archive.head):
        clocks = certainty.shared_by_all(clocks)
        archive = replace(archive, head=replace(head, warnings=(*head.warnings, str(doubt("one recorder")))))
    elif clock_error:
        learning = Tasks(archive, medium, clock_error * archive.head.samples_per_unit, seed)
        clocks = _learnt(job, learning, clocks, _journal(job, learning, folder) if folder else None)
    return retimed(archive, clocks) if clock_error or clocks.smooth.any() else archive


def forget_journal(folder: Path) -> None:
    """Once the job's own file holds the clocks."""
    (folder / JOURNAL).unlink(missing_ok=True)


def _check_input(head: Records, medium: MediumSettings) -> None:
    if head.sensors is None:
        raise InputError(
            "--clock-error needs the sensors' positions, which tell a clock from a delay: give --sensors"
        )
    if head.axis:
        raise InputError("--clock-error is for records in time, and these are spectra: leave it out")
    site_of(head, medium)


def _journal(job: Job, learning: Tasks, folder: Path) -> Journal:
    job.lock(folder)
    head, facts = (
        learning.archive.head,
        (learning.medium, learning.clock_error, learning.seed, numerics_digest()),
    )
    assert head.sensors is not None
    placed = [own.tobytes() for own in (head.sensors.positions, head.sensors.corrections) if own is not None]
    key = hashlib.sha256(repr((learning.archive.fingerprint(), facts, placed)).encode()).hexdigest()
    return Journal(folder / JOURNAL, key)


def _learnt(job: Job, learning: Tasks, given: Clocks, journal: Journal | None) -> Clocks:
    head, batches = learning.archive.head, count()

    def map_(function: Callable[..., np.ndarray], context: Any, tasks: Sequence[tuple], noun: str) -> list:
        batch = next(batches)
        found = [journal.get(batch, index) if journal else None for index in range(len(tasks))]
        missing = [index for index, own in enumerate(found) if own is None]

        def take(index: int, table: np.ndarray) -> None:
            found[missing[index]] = table
            if journal:
                journal.add(batch, missing[index], table)

        job.collect(function, context, [tasks[index] for index in missing], lambda: nullcontext(take), noun)
        return found

    job.load_kernels(solver_kernels, scan_kernels)
    log.info("Learning the clocks")
    learnt = Learner(learning, seams_of(head), map_).learn(given)
    if learnt is None:
        return certainty.unknown(given, learning.clock_error / head.samples_per_unit, Joint.USUAL_DRIFT)
    return certainty.settled(learnt)
