"""The job of `catalog`: a survey, the windows as tasks on all ranks, and their assembly on rank 0."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..clocks.checking import Checker
from ..clocks.recorders import is_one_recorder
from ..clocks.retiming import retimed
from ..clocks.warmup import FOR_CHECKS
from ..data.archive import Archive
from ..data.catalog import Catalog
from ..data.doubts import Doubt, doubt
from ..data.window import Window, event_type
from ..events import windows
from ..events.assemble import Revise, assemble
from ..events.network import Network, surveyed
from ..events.warmup import FOR_SCANS
from ..output import account
from ..output.catalog import describe_catalog, write_catalog
from ..output.provenance import Provenance
from ..parallel.workers import Workers
from ..quakes.stage import revised
from ..reading import read_sensor_list
from ..reading.files import archive_with_sensors
from ..reading.prepared import open_archive
from ..settings import CatalogSettings
from ..settings.reading import PrepareSettings
from ..storage.catalog import CATALOG, CatalogHeader, WindowStore, stored_catalog
from ..support.errors import InputError, defect_text
from ..support.folders import SUMMARY
from ..support.ledger import Ledger
from ..support.wording import counted
from ..waveforms.reach import as_used, may_listen
from ..waveforms.warmup import FOR_WAVEFORMS
from .clocks import calibrated, forget_journals, on_one_clock
from .driver import Job
from .growth import check_resumable, is_same, unchanged_windows
from .keeping import Kept
from .memory import check_catalog_memory
from .prepare import into_folder
from .results import publish
from .resume import mixed, refuse_other_job, report_torn, setting_changes

log = logging.getLogger(__name__)

WAVEFORM_JOURNAL = ".families"


def catalog_in_memory(job: Job, archive: Archive, settings: CatalogSettings) -> Catalog:
    archive, settings, listens, doubts = _reached(archive, settings)
    check_catalog_memory(job.nodes, archive.head, archive.length, settings)
    archive = _timed(job, archive, settings, None)
    job.load_kernels(*FOR_SCANS, *FOR_CHECKS, *FOR_WAVEFORMS * listens)
    network, found = (
        replace(surveyed(archive, settings, job.workers), listens=listens),
        dict[tuple[int], Window](),
    )
    tasks = [(number,) for number in range(len(network.extents))]
    job.compute(windows.catalog_window, network, tasks, found, "windows")
    return _with_doubts(
        assembled(job.workers, network, map(found.pop, tasks), _reviser(job, network, None)), doubts
    )


def _reached(
    archive: Archive, settings: CatalogSettings
) -> tuple[Archive, CatalogSettings, bool, list[Doubt]]:
    """As `as_used` leaves them, and then what `may_listen` says."""
    head, settings = as_used(archive.head, archive.length, settings)
    return replace(archive, head=head), settings, *may_listen(head, settings.waveforms)


def _timed(job: Job, archive: Archive, settings: CatalogSettings, folder: Path | None) -> Archive:
    """With its clocks and delays. A catalogue that was begun in `folder` keeps those, unless its archive has grown."""
    medium, clock_error, detection = settings.medium, settings.clocks.clock_error, settings.detection
    has_clocks, stored = clock_error and not is_one_recorder(archive.head), None
    if folder and (has_clocks or detection.calibrate) and job.holds(folder / CATALOG):
        stored = stored_catalog(folder)
        refuse_other_job(folder, list(setting_changes(settings.values(), stored.settings, settings)))

    def is_stored(own: Archive) -> bool:
        return bool(
            stored and stored.head.names == own.head.names and is_same(stored, own, own.fingerprint())
        )

    clocks = stored.head.clocks if stored and has_clocks and stored.head.names == archive.head.names else None
    if clocks and is_stored(as_stored := retimed(archive, clocks)):
        archive = as_stored
    else:
        archive = on_one_clock(job, archive, medium, clock_error, detection.seed, folder)
    if stored and stored.head.delays and is_stored(archive):
        return replace(archive, head=replace(archive.head, delays=stored.head.delays))
    return calibrated(job, archive, medium, detection.seed, folder) if detection.calibrate else archive


def _reviser(job: Job, network: Network, folder: Path | None) -> Revise | None:
    """For earthquakes whose waveforms can be read, or were when the job in `folder` last ran."""
    journal = folder and folder / WAVEFORM_JOURNAL
    if not network.head.in_ground or not (network.listens or (journal and journal.exists())):
        return None
    return partial(revised, network, partial(Kept, job, journal), job.workers)


def assembled(
    workers: Workers, network: Network, found: Iterable[Window], revise: Revise | None = None
) -> Catalog:
    """As `assemble`, with the check of the sensors. A defect in a later stage does not cost the job its events."""
    every, failed = list(found), list[Doubt]()

    def check(events: np.ndarray, width: float) -> tuple[list[Doubt], np.ndarray]:
        rays = network.site.rays
        checker = Checker(network.archive, network.medium, rays, rays.slowness or 0.0, width)
        try:
            return checker.check(events, workers)
        except Exception as error:
            failure = doubt("stage failed", lost="the check of the sensors", cause=defect_text(error))
            return [failure], np.zeros(len(events), bool)

    if revise:
        try:
            return assemble(network, every, check, revise, workers)
        except Exception as error:
            failed.append(doubt("stage failed", lost="the families and magnitudes", cause=defect_text(error)))
    return _with_doubts(assemble(network, every, check, None, workers), failed)


def _with_doubts(found: Catalog, doubts: Sequence[Doubt]) -> Catalog:
    return replace(found, warnings=(*found.warnings, *map(str, doubts)))


def script(
    job: Job, files: Sequence[Path], sensors: Path | None, folder: Path, settings: CatalogSettings,
    preparing: PrepareSettings | None, provenance: Provenance,
) -> str:  # fmt: skip
    """Make or resume the catalogue in `folder`, and return the closing lines. Recordings have a `preparing`."""
    check_memory = partial(check_catalog_memory, job.nodes, settings=settings)
    if preparing:
        prepared = into_folder(
            job, files, sensors, preparing, settings.medium, folder / CATALOG, True, check_memory
        )
        files, sensors = [prepared], None
    if len(files) > 1:
        raise InputError(f"{files[0]}: is no recording; give recordings, or a single file from `prepare`")
    archive = open_archive(files[0])
    if sensors:
        archive = archive_with_sensors(archive, read_sensor_list(sensors))
    archive, settings, listens, doubts = _reached(archive, settings)
    log.info("%s", account(archive.head, archive.length))
    check_memory(archive.head, archive.length)
    archive = _timed(job, archive, settings, folder)
    fingerprint = archive.fingerprint()

    def admit(resumes: bool) -> CatalogHeader | None:
        stored = stored_catalog(folder) if resumes else None
        if stored:
            check_resumable(folder, stored, archive, fingerprint, settings)
        return stored

    before = job.claim(folder / CATALOG, admit)
    job.load_kernels(*FOR_SCANS, *FOR_CHECKS, *FOR_WAVEFORMS * listens)
    if before and is_same(before, archive, fingerprint):
        network, has_grown = Network(archive, settings, before.survey, before.windows * before.even), False
    else:
        network, has_grown = surveyed(archive, settings, job.workers), before is not None
    header = CatalogHeader(
        archive.head, archive.length, fingerprint, settings, network.survey, len(network.extents), network.capacity,
        job.software(before.software if before else ()), bool(network.even_windows),
    )  # fmt: skip
    store = WindowStore(folder, header)
    if before and not has_grown and (before.windows, before.capacity) != (header.windows, header.capacity):
        raise InputError(f"{store.path} was cut into other windows by another release: choose another folder")
    with job.undisturbed():
        report_torn(store.forget_torn() if before else 0, "window", CATALOG)
    moves = unchanged_windows(job, network, store, before) if before and has_grown else None
    with job.undisturbed():
        if before is None or has_grown or before.software != header.software:
            # The tables of the earlier archive stay until they are replaced, but no longer pass for the answer.
            if has_grown:
                Ledger(folder).remove(folder / SUMMARY)
            store.reserve(
                event_type(len(network.stations), network.site.rays.dims, len(archive.head.names)), moves
            )
        forget_journals(folder)
        if (is_heard := listens and store.takes_waveforms()) and (count := store.forget_unheard()):
            log.info("The recordings can be read now, for %s that lacked them", counted(count, "window"))
        store.fit_rooms()
    if tasks := [(number,) for number in np.setdiff1d(np.arange(header.windows), store.finished()).tolist()]:
        stored = header.windows - len(tasks)
        log.info(
            "Computing %s%s", counted(len(tasks), "window"), f" ({stored} already stored)" if stored else ""
        )
        Ledger(folder).remove(folder / SUMMARY)
        job.compute(windows.catalog_window, replace(network, listens=is_heard), tasks, store, "windows")
        with job.undisturbed():
            store.fit_rooms()
    network = replace(network, listens=listens)
    found, software = (
        assembled(job.workers, network, store.windows(), _reviser(job, network, folder)),
        store.software_used(),
    )
    # A catalogue that was refined to its end needs its recordings no more.
    doubts *= not np.isfinite(found.events["duration"]).all() or not len(found.events)
    found = _with_doubts(found, [*doubts, *mixed(software, "windows")])
    with job.undisturbed():
        found = publish(folder, lambda stage: write_catalog(stage, found, software, job.workers), provenance)
    return describe_catalog(found, folder)
