"""Going on in a job's folder: what is stored there is kept if this job would compute it, and refused if not."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.archive import Archive
from ..data.geodesy import to_user
from ..data.records import Records, Sensors
from ..data.window import stored_type
from ..events import windows
from ..events.network import Network
from ..settings import CatalogSettings, Groups
from ..settings.declare import flag
from ..settings.model import NO_CHOICE, Model
from ..solver import Folds, Problem, is_of_onsets
from ..sources.runs import RunContext
from ..storage.software import versions
from ..storage.solutions import SOLUTIONS, FileStore, Header, Store, missing_tasks, stored_header
from ..storage.windows import CATALOG, CatalogHeader, WindowFile, stored_catalog
from ..support.errors import InputError
from ..support.folders import SUMMARY
from ..support.ledger import Ledger
from ..support.wording import counted
from .clocks import forget_journals
from .driver import Job
from .folder import ANALYSED, keep_analysis, withdraw
from .memory import check_memory

log = logging.getLogger(__name__)


def refuse_other_job(folder: Path, differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"{folder} was made with {' and '.join(differences)}: repeat that job, or choose another folder"
        )


def setting_changes(names: Iterable[str], before: Groups, now: Groups) -> list[str]:
    """Those of the settings with these `names` that differ."""
    then, values = before.values(), now.values()
    return [
        f"{flag(name)} {_shown(then[name])} (now {_shown(values[name])})"
        for name in names
        if then[name] != values[name]
    ]


def check_room(job: Job, context: RunContext, wanted: Mapping[int, int]) -> None:
    """Refuse restarts that the disk or the memory could not hold, before any work that would go before them."""
    if job.folder:
        largest = Folds(
            (len(context.problem.live), context.problem.samples), 1, 0
        )  # Single samples take most room.
        FileStore(job.folder, _header(context, NO_CHOICE, largest)).check_disk(wanted)
    check_memory(job.nodes, context.problem.data.shape, wanted)


def _header(context: RunContext, model: Model, folds: Folds | None = None) -> Header:
    records, problem = context.records, context.problem
    starts = ("waveforms" if context.reads_waveforms else "onsets") if is_of_onsets(problem) else ""

    return Header(
        records, context.settings, problem.guided, problem.margin, versions(), (), problem.samples, model, starts,
        () if starts else (folds or Folds.of(problem)).size,
    )  # fmt: skip


def claim_run(job: Job, context: RunContext, model: Model, wanted: Mapping[int, int]) -> FileStore:
    """Lock the job's folder, and give its store with room for the `wanted` restarts."""
    folder = job.folder
    assert folder is not None
    records, problem, header = context.records, context.problem, _header(context, model)
    starts = header.starts

    def admit(resumes: bool) -> FileStore:
        stored = stored_header(folder) if resumes else None
        if stored:
            check_same_run(folder, stored, header)
        store = FileStore(folder, replace(header, software=job.software(stored.software if stored else ())))
        store.check_disk(wanted)
        check_memory(job.nodes, problem.data.shape, wanted)
        return store

    store = job.claim(folder / SOLUTIONS, admit)
    with job.undisturbed():
        if keep_analysis(folder, records.sensors is not None):
            job.notices.append(
                f"This run replaces the answer and positions from `analyze`, which are kept in {folder / ANALYSED}. "
                "Repeat `shiftnmfk analyze` with its --sensors and settings to renew them."
            )
            log.warning("%s", job.notices[-1])
        if starts and store.path.exists() and stored_header(folder).starts not in ("", starts):
            log.info("The events are now timed by their %s, so the restarts begin anew", starts)
            store.forget_all()
        make_room(job, store, problem, wanted)
        forget_journals(folder)
        _report_torn(store.find_torn(), "restart", SOLUTIONS)
        store.forget_torn()
    return store


def make_room(job: Job, store: Store, problem: Problem, wanted: Mapping[int, int]) -> None:
    """For the `wanted` restarts. A folder's earlier answer no longer holds if that changes what is stored."""
    check_memory(job.nodes, problem.data.shape, wanted, holds_waveforms=not isinstance(store, FileStore))
    if isinstance(store, FileStore):
        with job.undisturbed():
            if not store.is_ready_for(wanted):
                store.check_disk(wanted)
                withdraw(store.path.parent)
                store.reserve(wanted)
            elif missing_tasks(store, wanted):
                withdraw(store.path.parent)


def as_stored(records: Records, stored: Records) -> Records:
    """With the `stored` values, if they differ only as another processor's rounding of a logarithm does."""
    is_close = stored.values.shape == records.values.shape and np.allclose(
        stored.values, records.values, 1e-9, 1e-12 * np.nanmax(stored.values), equal_nan=True
    )
    return replace(records, values=stored.values) if is_close and records.prepared else records


def check_same_run(folder: Path, stored: Header, wanted: Header) -> None:
    """Refuse a folder that another run made, and name the difference."""
    binding = ["reverse_time", "clock_error", *vars(wanted.settings.search)]
    if stored.guided and wanted.guided:
        binding += vars(wanted.settings.medium)
    changes = setting_changes(binding, stored.settings, wanted.settings)
    refuse_other_job(folder, changes or list(_input_differences(stored, wanted))[:1])


def _input_differences(stored: Header, wanted: Header) -> Iterator[str]:
    before, now = stored.records, wanted.records
    if before.kind != now.kind:
        yield f"records that were fitted as {before.kind.words.removeprefix('as ')} (now {now.kind.words})"
    if before.values.shape != now.values.shape:
        yield "other observations, {} sensors x {} samples (now {} x {})".format(
            *before.values.shape, *now.values.shape
        )
    elif (changed := (before.values != now.values) & ~(np.isnan(before.values) & np.isnan(now.values))).any():
        sensor, sample = np.unravel_index(changed.argmax(), changed.shape)
        yield f"other observations (they differ first at sample {sample + 1} of sensor {now.names[sensor]})"
    if before.uncertainty is not None and not np.array_equal(
        before.uncertainty, np.asarray(now.uncertainty, float), equal_nan=True
    ):
        yield "other uncertainties"
    if now.skew is not None and not np.array_equal(np.asarray(before.skew, float), now.skew, equal_nan=True):
        yield "other times of the samples"
    if stored.settings.search.stretch and (before.start, before.axis) != (now.start, now.axis):
        yield "another axis"
    if before.rate != now.rate:
        yield f"--rate {_shown(before.rate)} (now {_shown(now.rate)})"
    if stored.guided and not wanted.guided:
        yield "--sensors guiding the search (now there are none that can)"
    if wanted.guided and not stored.guided:
        yield "no --sensors in the search (`analyze --sensors` locates from its restarts)"
    if wanted.guided and not np.array_equal(_placement(before.sensors), _placement(now.sensors)):
        yield "other sensor positions (`analyze --sensors` locates from its restarts)"
    if before.prepared != now.prepared or stored.margin != wanted.margin:
        yield f"another boundary, a margin of {stored.margin} samples (now {wanted.margin})"


def claim_catalog(
    job: Job,
    archive: Archive,
    settings: CatalogSettings,
    reads_waveforms: bool,
    survey: Callable[[], Network],
) -> tuple[Network, WindowFile]:
    """Lock the job's folder, and give its store with the windows that still hold. The archive may have grown."""
    folder = job.folder
    assert folder is not None
    fingerprint = archive.fingerprint()

    def admit(resumes: bool) -> CatalogHeader | None:
        stored = stored_catalog(folder) if resumes else None
        if stored:
            _check_same_catalog(folder, stored, archive, fingerprint, settings)
        return stored

    before = job.claim(folder / CATALOG, admit)
    has_grown = before is not None and not is_same(before, archive, fingerprint)
    if before and not has_grown:
        network = Network(archive.on_site(before.head.site), settings, before.survey, reads_waveforms)
    else:
        network = survey()
    header = CatalogHeader(
        head=network.head,
        length=archive.length,
        fingerprint=fingerprint,
        settings=settings,
        survey=network.survey,
        windows=len(network.extents),
        capacity=network.capacity,
        software=job.software(before.software if before else ()),
    )
    store = WindowFile(folder, header, stored_type(network.array.shape))
    moves = None
    if before and has_grown:
        moves = _unchanged_windows(job, network, store, before)
    with job.undisturbed():
        if before is None:
            store.reserve()
        elif has_grown:
            # The tables of the earlier archive stay until they are replaced, but no longer pass for the answer.
            Ledger(folder).remove(folder / SUMMARY)
            store.reserve(moves)
        elif not store.migrate(network.extents):
            if (before.windows, before.capacity) != (header.windows, header.capacity):
                raise InputError(
                    f"{store.path} was cut into other windows by another release: choose another folder"
                )
            _report_torn(store.forget_torn(), "window", CATALOG)
            if before.software != header.software:
                store.reserve()
        forget_journals(folder)
        if reads_waveforms and (count := store.forget_unheard()):
            log.info("The recordings can be read now, for %s that lacked them", counted(count, "window"))
        store.fit_rooms()
        if len(store.finished()) < header.windows:
            Ledger(folder).remove(folder / SUMMARY)
    return network, store


def is_same(stored: CatalogHeader, archive: Archive, fingerprint: str) -> bool:
    """Whether the `archive`, which has this `fingerprint`, is the stored job's."""
    same_clock = (stored.head.rate, stored.head.start) == (archive.head.rate, archive.head.start)
    return same_clock and (stored.length, stored.fingerprint) == (archive.length, fingerprint)


def _check_same_catalog(
    folder: Path, stored: CatalogHeader, archive: Archive, fingerprint: str, settings: CatalogSettings
) -> None:
    differences = setting_changes(settings.values(), stored.settings, settings)
    if is_same(stored, archive, fingerprint):
        if not np.array_equal(_placement(stored.head.sensors), _placement(archive.head.sensors)):
            differences.append("other sensor positions")
    elif not _holds_all_of(archive, stored):
        differences.append("other records")
    elif not _keeps_places(stored.head, archive.head):
        differences.append("other sensor positions")
    refuse_other_job(folder, differences)


def _unchanged_windows(job: Job, network: Network, store: WindowFile, before: CatalogHeader) -> np.ndarray:
    """(W, 2): the old and the new numbers of the stored windows that the archive's growth has not touched."""
    stored, tasks = store.numbers_by_key(), [(number,) for number in range(len(network.extents))]
    keys = job.workers.map(windows.window_key, network, tasks, "windows to compare")
    moves = [(stored[key], number) for number, key in enumerate(keys) if key in stored]
    is_larger = network.archive.length > before.length or len(network.head.files) > len(before.head.files)
    if not (is_larger or moves):
        refuse_other_job(store.path.parent, ["other records"])
    log.info(
        "The archive has grown%s", "" if network.survey == before.survey else ", and tells another speed"
    )
    return np.array(moves, int).reshape(-1, 2)


def _holds_all_of(archive: Archive, stored: CatalogHeader) -> bool:
    """Whether it has the stored job's recordings and its time, prepared in the same way."""
    before, now = stored.head, archive.head
    earlier = (before.start - now.start) * now.samples_per_unit
    # The first is the prepared file.
    recordings, all_now = (Counter(Path(name).name for name in head.files[1:]) for head in (before, now))
    is_prepared_alike = (before.rate, before.band, before.kind) == (now.rate, now.band, now.kind)
    has_its_time = -1 < earlier < archive.length - stored.length + 1
    return is_prepared_alike and has_its_time and bool(recordings) and recordings <= all_now


def _keeps_places(before: Records, now: Records) -> bool:
    """Whether the earlier sensors are where they were. Any new ones move the origin of a geographic frame."""
    if not (before.sensors and now.sensors and set(before.names) <= set(now.names)):
        return False
    rows = [now.names.index(name) for name in before.names]
    then, at = (
        _placement(replace(own, positions=to_user(own, own.positions)))
        for own in (before.sensors, now.sensors)
    )
    return then.shape == at[rows].shape and np.allclose(then, at[rows], rtol=1e-9, atol=1e-9)


def _placement(sensors: Sensors | None) -> np.ndarray:
    """All of the sensors that travel times depend on."""
    if sensors is None:
        return np.empty(0)
    if sensors.corrections is None:
        return sensors.positions
    return np.hstack([sensors.positions, sensors.corrections])


def _report_torn(count: int, noun: str, file: str) -> None:
    """Tell of restarts or windows, as `noun` says, that fail their checksums."""
    if count:
        log.warning(
            "%s in %s did not reach the disk whole, and will be computed again", counted(count, noun), file
        )


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple) and isinstance(value[0], tuple):
        return f"of {len(value)} rows"
    return "unset" if value is None else str(value)
