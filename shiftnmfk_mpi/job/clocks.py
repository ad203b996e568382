"""The first stage of `run` and `catalog`: records on one clock, and with the stations' delays if asked."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

from ..clocks import certainty
from ..clocks.delays import learnt_delays
from ..clocks.joint import USUAL_DRIFT
from ..clocks.learning import Learner
from ..clocks.recorders import given_clocks, is_one_recorder, seams_of
from ..clocks.retiming import retimed
from ..clocks.tasks import Tasks
from ..data.archive import Archive
from ..data.clocks import Clocks
from ..data.doubts import doubt
from ..data.records import Records
from ..events.network import site_of
from ..events.warmup import FOR_SCANS
from ..settings import MediumSettings
from ..solver.warmup import FOR_RESTARTS
from ..support.errors import InputError
from .driver import Job
from .keeping import Kept

log = logging.getLogger(__name__)

JOURNAL, _DELAY_JOURNAL = ".clocks", ".delays"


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
        clocks = _learnt(job, learning, clocks, _kept(job, learning, folder and folder / JOURNAL))
    return retimed(archive, clocks) if clock_error or clocks.smooth.any() else archive


def calibrated(job: Job, archive: Archive, medium: MediumSettings, seed: int, folder: Path | None) -> Archive:
    """With the stations' delays that its events tell, or else with a warning. The `folder` is as for `on_one_clock`."""
    learning, head = Tasks(archive, medium, 0.0, seed), archive.head
    kept = _kept(job, learning, folder and folder / _DELAY_JOURNAL)
    job.load_kernels(*FOR_SCANS)
    log.info("Learning the stations' delays")
    delays = learnt_delays(learning, kept.map)
    warnings = head.warnings if delays else (*head.warnings, str(doubt("no delays")))
    return replace(archive, head=replace(head, delays=delays, warnings=warnings))


def forget_journals(folder: Path) -> None:
    """Once the job's own file holds the clocks and the delays."""
    for name in (JOURNAL, _DELAY_JOURNAL):
        (folder / name).unlink(missing_ok=True)


def _check_input(head: Records, medium: MediumSettings) -> None:
    if head.sensors is None:
        raise InputError(
            "--clock-error needs the sensors' positions, which tell a clock from a delay: give --sensors"
        )
    if head.axis:
        raise InputError("--clock-error is for records in time, and these are spectra: leave it out")
    site_of(head, medium)


def _kept(job: Job, learning: Tasks, path: Path | None) -> Kept:
    head, facts = learning.archive.head, (learning.medium, learning.clock_error, learning.seed)
    assert head.sensors is not None
    placed = [own.tobytes() for own in (head.sensors.positions, head.sensors.corrections) if own is not None]
    key = repr((learning.archive.fingerprint(), facts, placed)) if path else ""
    return Kept(job, path, hashlib.sha256(key.encode()).hexdigest())


def _learnt(job: Job, learning: Tasks, given: Clocks, kept: Kept) -> Clocks:
    head = learning.archive.head
    job.load_kernels(*FOR_RESTARTS, *FOR_SCANS)
    log.info("Learning the clocks")
    learnt = Learner(learning, seams_of(head), kept.map).learn(given)
    if learnt is None:
        return certainty.unknown(given, learning.clock_error / head.samples_per_unit, USUAL_DRIFT)
    return certainty.settled(learnt)
