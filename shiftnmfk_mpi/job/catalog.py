"""The job of `catalog`: a survey, the windows as tasks on all ranks, and their assembly on rank 0."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.archive import Archive
from ..data.catalog import Catalog
from ..data.window import Window, event_type
from ..events import warmup, windows
from ..events.assemble import assemble
from ..events.network import Network, site_of, surveyed
from ..output import account
from ..output.catalog import describe_catalog, write_catalog
from ..output.provenance import Provenance
from ..reading import read_sensor_list, with_sensors
from ..reading.prepared import open_archive
from ..settings import CatalogSettings, JobSettings
from ..storage.catalog import CATALOG, CatalogHeader, WindowStore, stored_catalog
from ..support.errors import InputError
from ..support.wording import counted
from .driver import Job
from .results import publish
from .resume import mixed, placement, refuse_other_job, report_torn, setting_changes

log = logging.getLogger(__name__)


def catalog_in_memory(job: Job, archive: Archive, settings: CatalogSettings) -> Catalog:
    site_of(archive.head, settings.medium)
    job.load_kernels(warmup)
    network, found = surveyed(archive, settings, job.workers), dict[tuple[int], Window]()
    tasks = [(number,) for number in range(network.windows)]
    job.compute(windows.catalog_window, network, tasks, found, "windows")
    return assemble(network, map(found.pop, tasks), job.workers)


def script(
    job: Job, prepared: Path, sensors: Path | None, folder: Path, settings: CatalogSettings, provenance: Provenance
) -> str:  # fmt: skip
    """Make or resume the catalogue in `folder`, and return the closing lines."""
    settings = replace(settings, job=JobSettings())  # No file may depend on how the job was cut into runs.
    archive = open_archive(prepared)
    if sensors:
        archive = replace(archive, head=with_sensors(archive.head, read_sensor_list(sensors)))
    log.info("%s", account(archive.head, archive.length))
    site, fingerprint = site_of(archive.head, settings.medium), archive.fingerprint()

    def admit(resumes: bool) -> CatalogHeader | None:
        stored = stored_catalog(folder) if resumes else None
        if stored:
            _check_resumable(folder, stored, archive, fingerprint, settings)
        return stored

    before = job.claim(folder / CATALOG, admit)
    job.load_kernels(warmup)
    network = (
        Network(archive, settings, before.survey) if before else surveyed(archive, settings, job.workers)
    )
    header = CatalogHeader(
        archive.head, archive.length, fingerprint, settings, network.survey, network.windows, network.capacity,
        job.software(before.software if before else ()),
    )  # fmt: skip
    store = WindowStore(folder, header)
    if before and (before.windows, before.capacity) != (header.windows, header.capacity):
        raise InputError(f"{store.path} was cut into other windows by another release: choose another folder")
    with job.undisturbed():
        report_torn(store.forget_torn() if before else 0, "window", CATALOG)
        if before is None or before.software != header.software:
            store.reserve(event_type(len(site.names), site.rays.dims))
    if tasks := [(number,) for number in np.setdiff1d(np.arange(header.windows), store.finished()).tolist()]:
        stored = header.windows - len(tasks)
        log.info(
            "Computing %s%s", counted(len(tasks), "window"), f" ({stored} already stored)" if stored else ""
        )
        job.compute(windows.catalog_window, network, tasks, store, "windows")
    found, software = assemble(network, store.windows(), job.workers), store.software_used()
    found = replace(found, warnings=(*found.warnings, *map(str, mixed(software, "windows"))))
    with job.undisturbed():
        publish(folder, lambda stage: write_catalog(stage, found, software, job.workers), provenance)
    return describe_catalog(found, folder)


def _check_resumable(
    folder: Path, stored: CatalogHeader, archive: Archive, fingerprint: str, settings: CatalogSettings
) -> None:
    differences = list(setting_changes(settings.values(), stored.settings, settings))
    before, now = stored.head, archive.head
    same = stored.length == archive.length and stored.fingerprint == fingerprint
    if not same or (before.rate, before.start) != (now.rate, now.start):
        differences.append("other records")
    elif not np.array_equal(placement(before.sensors), placement(now.sensors)):
        differences.append("other sensor positions")
    refuse_other_job(folder, differences)
