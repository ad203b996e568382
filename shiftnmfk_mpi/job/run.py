"""The job of `run` and `identify`."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from .. import output, solver, workflow
from ..analysis.models import choose_model, unwrapped
from ..clocks.warmup import FOR_CHECKS
from ..data.answer import Result
from ..data.archive import Archive
from ..data.records import Records
from ..data.solution import Restarts
from ..events.warmup import FOR_SCANS
from ..location.warmup import FOR_LOCATION
from ..output.provenance import Provenance
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..solver.warmup import FOR_RESTARTS, for_problem
from ..storage.software import about_mixing
from ..storage.solutions import SOLUTIONS, Header, MemoryStore, Store, missing_tasks, stored_header
from ..support.wording import counted
from ..waveforms.reach import as_used
from ..waveforms.warmup import FOR_WAVEFORMS
from .clocks import on_one_clock
from .driver import Job
from .folder import publish
from .inputs import Input
from .memory import check_memory
from .resume import as_stored, claim_run, make_room

log = logging.getLogger(__name__)


def command(job: Job, given: Input, settings: Settings, provenance: Provenance) -> str:
    """Run or resume the job in its folder, write its files, and return the closing table."""
    assert job.folder is not None
    result = run(job, given, settings)
    with job.undisturbed():
        publish(job.folder, lambda stage: output.write_results(stage, result), provenance)
    return "\n".join([output.describe(result, job.folder), *job.notices])


def run(job: Job, given: Input, settings: Settings) -> Result:
    """A run that was begun in the job's folder keeps its clocks, its model and its restarts."""
    records = given.records(job, settings.medium, SOLUTIONS)
    check_memory(job.nodes, (len(records.values), records.values.shape[1]), {1: 1})
    log.info("%s", output.account(records))
    records, settings = as_used(records, records.values.shape[1], settings)
    begun = stored_header(job.folder) if job.folder and job.holds(job.folder / SOLUTIONS) else None
    records = workflow.conditioned(_on_one_clock(job, records, settings, begun), settings)
    if begun:
        records = as_stored(records, begun.records)
    model = _model(job, records, settings, begun)
    problem = solver.make_problem(records, model.applied(settings.search), settings.medium)
    first_tasks = workflow.first_tasks(problem, settings)
    store = claim_run(job, records, problem, settings, model, first_tasks) if job.folder else MemoryStore()
    job.load_kernels(
        *for_problem(problem),
        *FOR_LOCATION * (records.sensors is not None),
        *(FOR_SCANS + FOR_CHECKS) * (problem.is_sparse or records.prepared),
        *FOR_WAVEFORMS * (records.prepared and settings.waveforms.refine != "none"),
    )
    started = workflow.with_starts(problem, job.workers)

    def restarts_for(wanted: Mapping[int, int]) -> Mapping[int, Restarts]:
        make_room(job, store, problem, wanted)
        if tasks := missing_tasks(store, wanted):
            counts = sorted({task.sources for task in tasks})
            stored = sum(wanted[count] for count in counts) - len(tasks)
            log.info(
                "Computing %s for D = %s sources%s", counted(len(tasks), "restart"), ", ".join(map(str, counts)),
                f" ({stored} already stored)" if stored else "",
            )  # fmt: skip
            job.compute(solver.solve, started, tasks, store, "restarts")
        return {count: store.load(count, restarts) for count, restarts in wanted.items()}

    return signed(workflow.run_stages(records, started, settings, model, restarts_for, job.workers), store)


def signed(result: Result, store: Store) -> Result:
    """With the software that computed its restarts."""
    software = store.software_of(
        {row.sources: result.settings["restarts"] or row.restarts for row in result.sweep}
    )
    warnings = (*result.warnings, *map(str, about_mixing(software, "restarts")))
    return replace(result, warnings=warnings, computed_by=tuple(software))


def _on_one_clock(job: Job, records: Records, settings: Settings, begun: Header | None) -> Records:
    """Other records or settings than those of the run that was `begun` are refused later."""
    clock_error, seed = settings.clocks.clock_error, settings.search.seed
    stored = begun.records.clocks if begun else None
    if begun and not (stored and len(stored.smooth) == len(records.names)):
        clock_error, stored = None, None
    archive = on_one_clock(job, Archive.holding(records), settings.medium, clock_error, seed, stored)
    return archive.read([range(archive.length)]) if archive.head.clocks else records


def _model(job: Job, records: Records, settings: Settings, begun: Header | None) -> Model:
    if begun:
        is_same = (begun.settings.search, begun.records.axis) == (settings.search, records.axis)
        return begun.model if is_same else NO_CHOICE
    if not (records.axis and solver.is_series(records, settings.search)):
        return unwrapped(records, settings.search)
    job.load_kernels(*FOR_RESTARTS)
    log.info("Trying the models for spectra")
    return choose_model(records, settings, job.workers)
