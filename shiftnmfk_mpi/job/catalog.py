"""The job of `catalog`: a survey, the windows as tasks on all ranks, and their assembly on rank 0."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..clocks.retiming import retimed
from ..data.answer import Catalog
from ..data.archive import Archive
from ..data.doubts import in_words, worst_first
from ..events import windows
from ..events.network import Network, surveyed
from ..events.warmup import FOR_SCANS
from ..output import account
from ..output.catalog import describe_catalog, write_catalog
from ..output.provenance import Provenance
from ..settings import CatalogSettings
from ..sources.catalog import assemble
from ..storage.software import about_mixing
from ..storage.windows import CATALOG, MemoryWindows, WindowFile, stored_catalog
from ..support.wording import counted
from ..waveforms.reach import as_used, may_listen
from ..waveforms.warmup import FOR_WAVEFORMS
from .clocks import on_one_clock
from .driver import Job, Journaled
from .folder import publish
from .inputs import Input
from .memory import check_catalog_memory
from .resume import claim_catalog, is_same, refuse_other_job, setting_changes

log = logging.getLogger(__name__)

_FAMILY_JOURNAL = ".families"


def command(job: Job, given: Input, settings: CatalogSettings, provenance: Provenance) -> str:
    """Make or resume the catalogue in the job's folder, write its files, and return the closing lines."""
    assert job.folder is not None
    found = catalog(job, given, settings)
    with job.undisturbed():
        written = publish(job.folder, lambda stage: write_catalog(stage, found, job.workers), provenance)
    return describe_catalog(written, job.folder)


def catalog(job: Job, given: Input, settings: CatalogSettings) -> Catalog:
    check_memory = partial(check_catalog_memory, job.nodes, settings=settings)
    return catalog_of(job, given.archive(job, settings.medium, CATALOG, check_memory), settings)


def catalog_of(job: Job, archive: Archive, settings: CatalogSettings) -> Catalog:
    """A catalogue that was begun in the job's folder keeps its clocks, its survey and its windows."""
    head, settings = as_used(archive.head, archive.length, settings)
    reads_waveforms, unread = may_listen(head, settings.waveforms)
    log.info("%s", account(head, archive.length))
    check_catalog_memory(job.nodes, head, archive.length, settings)
    archive = _timed(job, replace(archive, head=head), settings)

    def survey() -> Network:
        job.load_kernels(*FOR_SCANS)
        return replace(surveyed(archive, settings, job.workers), reads_waveforms=reads_waveforms)

    store: WindowFile | MemoryWindows
    network, store = (
        claim_catalog(job, archive, settings, reads_waveforms, survey)
        if job.folder
        else (survey(), MemoryWindows())
    )
    job.load_kernels(*FOR_SCANS, *(FOR_WAVEFORMS if reads_waveforms else ()))
    if missing := np.setdiff1d(np.arange(len(network.extents)), store.finished()).tolist():
        stored = len(network.extents) - len(missing)
        log.info(
            "Computing %s%s", counted(len(missing), "window"), f" ({stored} already stored)" if stored else ""
        )
        job.compute(windows.catalog_window, network, [(number,) for number in missing], store, "windows")
        with job.undisturbed():
            store.fit_rooms()

    found = assemble(network, list(store.windows()), job.workers, _family_keeper(job, network))
    if len(found.events) and np.isfinite(found.events["duration"]).all():
        unread = []  # A catalogue that was refined to its end needs its recordings no more.
    software = store.software_used()
    warnings = worst_first(*found.warnings, *in_words(unread + about_mixing(software, "windows")))
    return replace(found, warnings=warnings, computed_by=tuple(software))


def _timed(job: Job, archive: Archive, settings: CatalogSettings) -> Archive:
    """With its clocks. Those that are stored hold unless the archive has grown."""
    clock_error, begun, clocks = settings.clocks.clock_error, None, None
    if job.folder and clock_error and job.holds(job.folder / CATALOG):
        begun = stored_catalog(job.folder)
        refuse_other_job(job.folder, setting_changes(settings.values(), begun.settings, settings))
    if begun and begun.head.names == archive.head.names:
        as_stored = retimed(archive, begun.head.clocks) if begun.head.clocks else archive
        if is_same(begun, as_stored, as_stored.fingerprint()):
            clocks = begun.head.clocks
    return on_one_clock(job, archive, settings.medium, clock_error, settings.detection.seed, clocks)


def _family_keeper(job: Job, network: Network) -> Callable[[str], Journaled] | None:
    """For earthquakes whose waveforms can be read, or were when the job last ran."""
    was_read = job.folder and (job.folder / _FAMILY_JOURNAL).exists()
    return (
        partial(Journaled, job, _FAMILY_JOURNAL)
        if network.head.in_ground and (network.reads_waveforms or was_read)
        else None
    )
