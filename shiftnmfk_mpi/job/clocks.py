"""The first stage of `run` and `catalog`: records on one clock."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

from ..clocks import certainty
from ..clocks.learning import Learner
from ..clocks.recorders import given_clocks, is_one_recorder, seams_of
from ..clocks.retiming import retimed
from ..clocks.tasks import Tasks
from ..data.archive import Archive
from ..data.clocks import Clocks
from ..data.doubts import doubt
from ..data.records import Records
from ..events.warmup import FOR_SCANS
from ..location.joint import USUAL_DRIFT
from ..medium import Array
from ..settings import MediumSettings
from ..solver.warmup import FOR_RESTARTS
from ..support.errors import InputError
from .driver import Job, Journaled

log = logging.getLogger(__name__)

_CLOCK_JOURNAL, MODEL_JOURNAL = ".clocks", ".model"


def on_one_clock(
    job: Job,
    archive: Archive,
    medium: MediumSettings,
    clock_error: float | None,
    seed: int,
    learnt: Clocks | None = None,
) -> Archive:
    """With a `clock_error` the clocks are learnt, unless they were `learnt` when the job was begun."""
    head = archive.head
    clocks = given_clocks(head, archive.length)
    if not clock_error:
        return retimed(archive, clocks) if clocks.smooth.any() else archive
    _check_input(head, medium)
    if is_one_recorder(head):
        head = replace(head, warnings=(*head.warnings, str(doubt("one recorder"))))
        return retimed(replace(archive, head=head), certainty.shared_by_all(clocks))
    learning = Tasks(archive, medium, clock_error * head.samples_per_unit, seed)
    return retimed(archive, learnt or _learnt(job, learning, clocks))


def forget_journals(folder: Path) -> None:
    """Once the job's own file holds the clocks and the model. An earlier release had one of stations' delays."""
    for name in (_CLOCK_JOURNAL, MODEL_JOURNAL, ".delays"):
        (folder / name).unlink(missing_ok=True)


def _check_input(head: Records, medium: MediumSettings) -> None:
    if head.sensors is None:
        raise InputError(
            "--clock-error needs the sensors' positions, which tell a clock from a delay: give --sensors"
        )
    if head.axis:
        raise InputError("--clock-error is for records in time, and these are spectra: leave it out")
    Array.for_scan(head, medium)


def _journaled(job: Job, learning: Tasks, name: str) -> Journaled:
    head, facts = learning.archive.head, (learning.medium, learning.clock_error, learning.seed)
    assert head.sensors is not None
    placed = [own.tobytes() for own in (head.sensors.positions, head.sensors.corrections) if own is not None]
    key = repr((learning.archive.fingerprint(), facts, placed)) if job.folder else ""
    return Journaled(job, name, hashlib.sha256(key.encode()).hexdigest())


def _learnt(job: Job, learning: Tasks, given: Clocks) -> Clocks:
    head, journaled = learning.archive.head, _journaled(job, learning, _CLOCK_JOURNAL)
    job.load_kernels(*FOR_RESTARTS, *FOR_SCANS)
    log.info("Learning the clocks")
    learnt = Learner(learning, seams_of(head), journaled.map).learn(given)
    if learnt is None:
        return certainty.unknown(given, learning.clock_error / head.samples_per_unit, USUAL_DRIFT)
    return certainty.settled(learnt)
