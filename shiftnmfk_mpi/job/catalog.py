"""`catalog`: the whole job, on all ranks, from the prepared file to the catalogue's files."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..cataloguing import warmup
from ..cataloguing.assembling import Assembler
from ..cataloguing.plan import Scene, site_of
from ..cataloguing.survey import Survey
from ..cataloguing.windows import catalog_window, room
from ..data.archive import Archive
from ..data.window import Plan, event_type
from ..output import account
from ..output.catalog import describe_catalog, write_catalog
from ..output.parts import Wording
from ..output.provenance import Provenance
from ..parallel.tasks import Share
from ..parallel.team import Team
from ..reading import read_sensor_list, with_sensors
from ..reading.prepared import open_archive
from ..settings import CatalogSettings, JobSettings
from ..storage.catalog import CATALOG, CatalogHeader, WindowStore, stored_catalog
from ..storage.header import with_maker
from ..support.errors import InputError
from ..support.wording import counted
from .ranks import Ranks
from .results import publish, withdraw
from .resume import mixed, placement, setting_changes
from .stop import Stop

log = logging.getLogger(__name__)


def catalog_job(
    team: Team,
    prepared: Path,
    sensors: Path | None,
    folder: Path,
    settings: CatalogSettings,
    stop: Stop,
    provenance: Provenance,
) -> str:
    """Make or resume the catalogue in `folder`, and return the closing lines. Every rank raises what any does."""
    ranks = Ranks(team, folder, CATALOG, stop, settings.job.max_time)
    settings = replace(settings, job=JobSettings())  # No file may depend on how the job was cut into runs.

    def read() -> tuple[Archive, str]:
        with stop.at_once():
            archive = open_archive(prepared)
            archive = (
                replace(archive, head=with_sensors(archive.head, read_sensor_list(sensors)))
                if sensors
                else archive
            )
            log.info("%s", account(archive.head, archive.length))
            site_of(archive.head, settings.medium)
            return archive, archive.fingerprint()

    archive, fingerprint = team.from_leader(read)

    def stored() -> CatalogHeader | None:
        header = stored_catalog(folder) if ranks.holds_job() else None
        if header:
            _check_resumable(folder, header, archive, fingerprint, settings)
        return header

    def claim() -> CatalogHeader | None:
        stored()
        held.enter_context(ranks.locked())
        ranks.announce()
        return stored()  # Another job may have come and gone while this one waited for the lock.

    with ExitStack() as held:
        before = team.from_leader(claim)
        ranks.load_kernels(warmup.is_compiled, warmup.compile_kernels)
        survey = Survey(archive, settings)
        plan: Plan = before.plan if before else ranks.gather(survey.solve, survey.plan)
        scene, makers = (
            Scene(archive.head, archive.length, settings, plan),
            with_maker(before.makers if before else (), ranks.versions),
        )
        header = CatalogHeader(
            archive.head, archive.length, fingerprint, settings, plan, scene.windows, room(scene), makers
        )
        store = WindowStore(folder, header)
        tasks = team.from_leader(lambda: _missing_windows(store, header, before, scene))
        if tasks:
            ranks.check_folder_is_shared()
            solve = partial(catalog_window, archive, scene)
            ranks.lead(solve, makers, store.writing, lambda: ranks.compute(tasks, "windows"))
        assembler = Assembler(archive, scene)

        def answer(share: Share) -> str:
            found, used = assembler.assemble(store.windows(), share), store.makers()
            found = replace(found, warnings=(*found.warnings, *map(str, mixed(used, "windows"))))
            publish(folder, lambda stage: write_catalog(stage, found, used, share), provenance)
            return describe_catalog(found, folder)

        return ranks.gather(
            lambda task: task.solve() if isinstance(task, Wording) else assembler.solve(task), answer
        )


def _missing_windows(
    store: WindowStore, header: CatalogHeader, before: CatalogHeader | None, scene: Scene
) -> list[int]:
    if before and (before.windows, before.room) != (header.windows, header.room):
        raise InputError(f"{store.path} was cut into other windows by another release: choose another folder")
    if before is None or before.makers != header.makers:
        store.reserve(event_type(len(scene.site.names), scene.site.rays.dims))
    if torn := store.forget_torn():
        log.warning(
            "%s in %s did not reach the disk whole, and will be computed again",
            counted(torn, "window"),
            CATALOG,
        )
    tasks = np.setdiff1d(np.arange(header.windows), store.finished()).tolist()
    if tasks:
        withdraw(store.path.parent)
        stored = header.windows - len(tasks)
        log.info(
            "Computing %s%s", counted(len(tasks), "window"), f" ({stored} already stored)" if stored else ""
        )
    return tasks


def _check_resumable(
    folder: Path, stored: CatalogHeader, archive: Archive, fingerprint: str, settings: CatalogSettings
) -> None:
    differences = list(setting_changes(settings.values(), stored.settings, settings))
    before, now = stored.head, archive.head
    if (stored.length, stored.fingerprint, before.rate, before.start) != (
        archive.length,
        fingerprint,
        now.rate,
        now.start,
    ):
        differences.append("other records")
    elif not np.array_equal(placement(before.sensors), placement(now.sensors)):
        differences.append("other sensor positions")
    if differences:
        raise InputError(
            f"{folder} was made with {' and '.join(differences)}: repeat that job, or choose another folder"
        )
