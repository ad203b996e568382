"""The job of `run` and `identify`: (D, seed) tasks on all ranks, and the count on rank 0."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from .. import output, solver, workflow
from ..analysis.models import choose_model, unwrapped
from ..clocks.recorders import is_one_recorder
from ..clocks.retiming import retimed
from ..clocks.warmup import FOR_CHECKS
from ..data.archive import Archive
from ..data.records import Records
from ..data.result import Result
from ..data.solution import Restarts
from ..events.warmup import FOR_SCANS
from ..location.warmup import FOR_LOCATION
from ..output.provenance import Provenance
from ..reading import read_records
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..settings.reading import PrepareSettings
from ..solver import Problem
from ..solver.warmup import FOR_RESTARTS, for_problem
from ..storage.header import Header, versions
from ..storage.solutions import SOLUTIONS, FileStore, stored_header
from ..storage.store import MemoryStore, missing_tasks
from ..support.wording import counted
from ..waveforms.reach import as_used
from ..waveforms.warmup import FOR_WAVEFORMS
from .clocks import forget_journals, on_one_clock
from .driver import Job
from .memory import check_memory
from .prepare import into_folder
from .results import ANALYSED, keep_analysis, publish, withdraw
from .resume import check_resumable, conditioned_as_stored, mixed, report_torn

log = logging.getLogger(__name__)


def run_in_memory(job: Job, records: Records, settings: Settings) -> Result:
    records, settings = as_used(records, records.values.shape[1], settings)
    records = workflow.conditioned(_on_one_clock(job, records, settings, None), settings)
    model = _model(job, records, settings, None)
    problem = solver.make_problem(records, model.applied(settings.search), settings.medium)
    return _run(job, records, problem, settings, model, MemoryStore())


def script(
    job: Job, observations: Sequence[Path], sensors: Path | None, folder: Path, settings: Settings,
    preparing: PrepareSettings | None, provenance: Provenance,
) -> str:  # fmt: skip
    """Run or resume the job in `folder`, and return the closing table. Recordings come with their `preparing`."""
    if preparing:
        observations = [
            into_folder(job, observations, sensors, preparing, settings.medium, folder / SOLUTIONS, False)
        ]
        sensors = None
    records = read_records(observations, sensors, settings.reading)
    check_memory(job.nodes, (len(records.values), records.values.shape[1]), {1: 1})
    log.info("%s", output.account(records))
    records, settings = as_used(records, records.values.shape[1], settings)
    records = conditioned_as_stored(_on_one_clock(job, records, settings, folder), settings, folder)
    model = _model(job, records, settings, folder)
    problem = solver.make_problem(records, model.applied(settings.search), settings.medium)
    header = Header(records, settings, problem.guided, problem.margin, versions(), (), problem.samples, model)

    def admit(resumes: bool) -> FileStore:
        wanted, stored = workflow.first_tasks(problem, settings), stored_header(folder) if resumes else None
        if stored:
            check_resumable(folder, stored, header)
        store = FileStore(folder, replace(header, software=job.software(stored.software if stored else ())))
        store.check_disk(wanted)
        check_memory(job.nodes, problem.data.shape, wanted)
        return store

    store, notice = job.claim(folder / SOLUTIONS, admit), ""
    with job.undisturbed():
        if keep_analysis(folder, records.sensors is not None):
            notice = (
                f"This run replaces the answer and positions from `analyze`, which are kept in {folder / ANALYSED}. "
                "Repeat `shiftnmfk analyze` with its --sensors and settings to renew them."
            )
            log.warning("%s", notice)
        _reserve(store, workflow.first_tasks(problem, settings))
        forget_journals(folder)
        report_torn(store.find_torn(), "restart", SOLUTIONS)
        store.forget_torn()
    result = _run(job, records, problem, settings, model, store)
    software = store.software_of({row.sources: row.restarts for row in result.sweep})
    result = replace(result, warnings=(*result.warnings, *map(str, mixed(software, "restarts"))))
    with job.undisturbed():
        publish(folder, lambda stage: output.write_results(stage, result, software), provenance)
    return "\n".join(filter(None, [output.describe(result, folder), notice]))


def _model(job: Job, records: Records, settings: Settings, folder: Path | None) -> Model:
    """A run that was begun in `folder` keeps its model. Other records or settings are refused later."""
    if folder and job.holds(folder / SOLUTIONS):
        stored = stored_header(folder)
        is_same = (stored.settings.search, stored.records.axis) == (settings.search, records.axis)
        return stored.model if is_same else NO_CHOICE
    if not (records.axis and solver.is_series(records, settings.search)):
        return unwrapped(records, settings.search)
    job.load_kernels(*FOR_RESTARTS)
    log.info("Trying the models for spectra")
    return choose_model(records, settings, job.workers)


def _on_one_clock(job: Job, records: Records, settings: Settings, folder: Path | None) -> Records:
    """A run that was begun in `folder` keeps its clocks. Other records or settings are refused later."""
    clock_error, archive = settings.clocks.clock_error, Archive.holding(records)
    if folder and clock_error and not is_one_recorder(records) and job.holds(folder / SOLUTIONS):
        clocks = stored_header(folder).records.clocks
        archive = retimed(archive, clocks) if clocks and len(clocks.smooth) == len(records.names) else archive
    else:
        archive = on_one_clock(job, archive, settings.medium, clock_error, settings.search.seed, folder)
    return archive.read([range(archive.length)]) if archive.head.clocks else records


def _run(
    job: Job,
    records: Records,
    problem: Problem,
    settings: Settings,
    model: Model,
    store: FileStore | MemoryStore,
) -> Result:
    job.load_kernels(
        *for_problem(problem),
        *FOR_LOCATION * (records.sensors is not None),
        *(FOR_SCANS + FOR_CHECKS) * (problem.is_sparse or records.prepared),
        *FOR_WAVEFORMS * (records.prepared and settings.waveforms.refine != "none"),
    )
    started = workflow.with_starts(problem, job.workers)

    def restarts_for(wanted: Mapping[int, int]) -> Mapping[int, Restarts]:
        check_memory(job.nodes, problem.data.shape, wanted, holds_waveforms=isinstance(store, MemoryStore))
        if isinstance(store, FileStore):
            with job.undisturbed():
                _reserve(store, wanted)
        if tasks := missing_tasks(store, wanted):
            counts = sorted({task.sources for task in tasks})
            stored = sum(wanted[count] for count in counts) - len(tasks)
            log.info(
                "Computing %s for D = %s sources%s", counted(len(tasks), "restart"), ", ".join(map(str, counts)),
                f" ({stored} already stored)" if stored else "",
            )  # fmt: skip
            if isinstance(store, FileStore):
                with job.undisturbed():
                    withdraw(store.path.parent)
            job.compute(solver.solve, started, tasks, store, "restarts")
        return {count: store.load(count, restarts) for count, restarts in wanted.items()}

    return workflow.run_stages(records, started, settings, model, restarts_for, job.workers)


def _reserve(store: FileStore, wanted: Mapping[int, int]) -> None:
    if not store.is_ready_for(wanted):
        store.check_disk(wanted)
        withdraw(store.path.parent)
        store.reserve(wanted)
