"""The job of `catalog`: a survey, the windows as tasks on all ranks, and their assembly on rank 0."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.archive import Archive
from ..data.catalog import Catalog
from ..data.geodesy import to_user
from ..data.records import Records
from ..data.window import Window, event_type
from ..events import warmup, windows
from ..events.assemble import assemble
from ..events.network import Network, site_of, surveyed
from ..output import account
from ..output.catalog import describe_catalog, write_catalog
from ..output.provenance import Provenance
from ..reading import read_sensor_list
from ..reading.files import archive_with_sensors
from ..reading.prepared import open_archive
from ..settings import CatalogSettings, JobSettings
from ..storage.catalog import CATALOG, CatalogHeader, WindowStore, stored_catalog
from ..support.errors import InputError
from ..support.wording import counted
from .driver import Job
from .results import SUMMARY, publish
from .resume import mixed, placement, refuse_other_job, report_torn, setting_changes

log = logging.getLogger(__name__)


def catalog_in_memory(job: Job, archive: Archive, settings: CatalogSettings) -> Catalog:
    site_of(archive.head, settings.medium)
    job.load_kernels(warmup)
    network, found = surveyed(archive, settings, job.workers), dict[tuple[int], Window]()
    tasks = [(number,) for number in range(len(network.extents))]
    job.compute(windows.catalog_window, network, tasks, found, "windows")
    return assemble(network, map(found.pop, tasks), job.workers)


def script(
    job: Job, prepared: Path, sensors: Path | None, folder: Path, settings: CatalogSettings, provenance: Provenance
) -> str:  # fmt: skip
    """Make or resume the catalogue in `folder`, and return the closing lines."""
    settings = replace(settings, job=JobSettings())  # No file may depend on how the job was cut into runs.
    archive = open_archive(prepared)
    if sensors:
        archive = archive_with_sensors(archive, read_sensor_list(sensors))
    log.info("%s", account(archive.head, archive.length))
    site, fingerprint = site_of(archive.head, settings.medium), archive.fingerprint()

    def admit(resumes: bool) -> CatalogHeader | None:
        stored = stored_catalog(folder) if resumes else None
        if stored:
            _check_resumable(folder, stored, archive, fingerprint, settings)
        return stored

    before = job.claim(folder / CATALOG, admit)
    job.load_kernels(warmup)
    if before and _is_same(before, archive, fingerprint):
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
    moves = _unchanged_windows(job, network, store, before) if before and has_grown else None
    with job.undisturbed():
        if before is None or has_grown or before.software != header.software:
            # The tables of the earlier archive stay until they are replaced, but no longer pass for the answer.
            if has_grown:
                (folder / SUMMARY).unlink(missing_ok=True)
            store.reserve(event_type(len(site.names), site.rays.dims), moves)
    if tasks := [(number,) for number in np.setdiff1d(np.arange(header.windows), store.finished()).tolist()]:
        stored = header.windows - len(tasks)
        log.info(
            "Computing %s%s", counted(len(tasks), "window"), f" ({stored} already stored)" if stored else ""
        )
        (folder / SUMMARY).unlink(missing_ok=True)
        job.compute(windows.catalog_window, network, tasks, store, "windows")
    found, software = assemble(network, store.windows(), job.workers), store.software_used()
    found = replace(found, warnings=(*found.warnings, *map(str, mixed(software, "windows"))))
    with job.undisturbed():
        publish(folder, lambda stage: write_catalog(stage, found, software, job.workers), provenance)
    return describe_catalog(found, folder)


def _unchanged_windows(job: Job, network: Network, store: WindowStore, before: CatalogHeader) -> np.ndarray:
    """(W, 2): the old and the new numbers of the stored windows that the archive's growth has not touched."""
    stored, tasks = store.numbers_by_key(), [(number,) for number in range(len(network.extents))]
    keys = job.workers.map(windows.window_key, network, tasks, "windows to compare")
    moves = np.array(
        [(stored[key], number) for number, key in enumerate(keys) if key in stored], int
    ).reshape(-1, 2)
    is_larger = network.archive.length > before.length or len(network.head.files) > len(before.head.files)
    refuse_other_job(store.path.parent, [] if is_larger or len(moves) else ["other records"])
    log.info("The archive has grown" + ", and tells another speed" * (network.survey != before.survey))
    return moves


def _is_same(stored: CatalogHeader, archive: Archive, fingerprint: str) -> bool:
    before, now = stored.head, archive.head
    return (stored.length, stored.fingerprint, before.rate, before.start) == (
        archive.length,
        fingerprint,
        now.rate,
        now.start,
    )


def _check_resumable(
    folder: Path, stored: CatalogHeader, archive: Archive, fingerprint: str, settings: CatalogSettings
) -> None:
    differences, before, now = (
        list(setting_changes(settings.values(), stored.settings, settings)),
        stored.head,
        archive.head,
    )
    if not (is_same := _is_same(stored, archive, fingerprint)) and not _holds_all_of(archive, stored):
        differences.append("other records")
    elif not (
        np.array_equal(placement(before.sensors), placement(now.sensors))
        if is_same
        else _keeps_places(before, now)
    ):
        differences.append("other sensor positions")
    refuse_other_job(folder, differences)


def _holds_all_of(archive: Archive, stored: CatalogHeader) -> bool:
    """Whether it has the stored job's recordings and its time, prepared in the same way."""
    before, now = stored.head, archive.head
    earlier = (before.start - now.start) * now.samples_per_unit
    # The first is the prepared file.
    recordings, all_now = (Counter(Path(name).name for name in head.files[1:]) for head in (before, now))
    return (
        (before.rate, before.band, before.kind) == (now.rate, now.band, now.kind)
        and bool(recordings) and recordings <= all_now
        and -1 < earlier < archive.length - stored.length + 1
    )  # fmt: skip


def _keeps_places(before: Records, now: Records) -> bool:
    """Whether the earlier sensors are where they were. Any new ones move the origin of a geographic frame."""
    if not (before.sensors and now.sensors and set(before.names) <= set(now.names)):
        return False
    rows = [now.names.index(name) for name in before.names]
    then, at = (
        placement(replace(own, positions=to_user(own, own.positions)))
        for own in (before.sensors, now.sensors)
    )
    return then.shape == at[rows].shape and np.allclose(then, at[rows], rtol=1e-9, atol=1e-9)
