"""The job of `run` and `identify`."""

import hashlib
import logging
import pickle
from dataclasses import replace

from .. import output, solver
from ..analysis.assess import SparseSearch
from ..analysis.bounds import choose_bound
from ..analysis.models import choose_model, unwrapped
from ..analysis.rounds import first_tasks
from ..data.answer import Result
from ..data.archive import Archive
from ..data.doubts import in_words, worst_first
from ..data.records import Records
from ..events.warmup import FOR_SCANS
from ..features.conditioning import condition
from ..location.warmup import FOR_LOCATION
from ..output.provenance import Provenance
from ..reading.grid import evened
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..solver import is_of_onsets, is_spectral
from ..solver.warmup import FOR_RESTARTS, published_solver, steering_search
from ..sources.onsets import scan_record
from ..sources.result import run_result
from ..sources.runs import RunContext
from ..spectra.spikes import without_spikes
from ..storage.software import about_mixing
from ..storage.solutions import SOLUTIONS, Header, MemoryStore, Store, stored_header
from ..support.errors import InputError
from ..waveforms.reach import as_used
from ..waveforms.warmup import FOR_WAVEFORMS
from .clocks import MODEL_JOURNAL, on_one_clock
from .driver import Job, Journaled
from .folder import publish
from .inputs import Input
from .memory import check_memory
from .resume import as_stored, check_room, claim_run
from .series import run_series
from .shiftnmfk import count_sources, shiftnmfk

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
    records = conditioned(_on_one_clock(job, records, settings, begun), settings)
    if begun:
        records = as_stored(records, begun.records)
    _check_doppler(records, settings)
    model = _model(job, records, settings, begun)
    problem = solver.make_problem(records, model.applied(settings.search), settings.medium)
    job.load_kernels(*FOR_RESTARTS)  # The length of the folds' blocks takes a fit.
    context = RunContext(records, problem, settings)
    store = (
        claim_run(job, context, model, first_tasks(problem, settings, model.expected))
        if job.folder
        else MemoryStore()
    )
    return factorised(job, store, context, model)


def factorised(job: Job, store: Store, context: RunContext, model: Model) -> Result:
    """The answer from the restarts in the `store`, and from those that it lacks. The kind of record is settled here."""
    problem, warmups = context.problem, list(FOR_RESTARTS)
    _check_doppler(context.records, context.settings)
    if problem.settings.solver == "paper":
        warmups.append(published_solver)
    if context.array:
        warmups += [*FOR_LOCATION, steering_search]
    if is_of_onsets(problem) or context.reads_waveforms:
        warmups += FOR_SCANS
    job.load_kernels(*warmups, *(FOR_WAVEFORMS if context.reads_waveforms else ()))
    if solver.is_series(problem.records, problem.settings) and problem.records.channels == 1:
        result = run_series(job, store, context, model)
    elif is_of_onsets(problem):
        scanned = scan_record(context, job.workers)
        search = SparseSearch(scanned.problem, context.settings.analysis.min_evidence, scanned.is_scarce)
        count = count_sources(job, store, search, scanned.context)
        result = run_result(scanned.context, scanned.findings(count, job.workers), count)
    else:
        result = shiftnmfk(job, store, context, model.expected)
    if model.reasons and not context.records.axis and result.n_sources:
        result = replace(result, reason="; ".join([result.reason, "fitted " + " and ".join(model.reasons)]))
    return _with_software(result, store)


def conditioned(records: Records, settings: Settings) -> Records:
    """The records as they are fitted: recordings as power or log odds, and spectra without their spikes."""
    if is_spectral(records, settings.search) or settings.medium.waves > 1:
        records = evened(records)
    if is_spectral(records, settings.search) and not records.prepared:
        records = without_spikes(replace(records, axis=records.axis or "axis"))
    return condition(records, settings.medium)


def _check_doppler(records: Records, settings: Settings) -> None:
    if settings.analysis.doppler and not records.axis:
        raise InputError(
            "--doppler is for spectra, and the records have no axis: give the wavelengths as a column, with "
            "--axis wavelength"
        )


def _with_software(result: Result, store: Store) -> Result:
    """With the software that computed its restarts."""
    software = store.software_of(
        {row.sources: result.settings["restarts"] or row.restarts for row in result.sweep}
    )
    warnings = worst_first(*result.warnings, *in_words(about_mixing(software, "restarts")))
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
    search = settings.search
    if begun:
        is_same = (begun.settings.search, begun.records.axis) == (search, records.axis)
        return begun.model if is_same else NO_CHOICE
    problem = solver.make_problem(records, search, settings.medium)
    is_table = search.solver == "fast" and problem.may_leave_noise
    if not (is_table or (records.axis and solver.is_series(records, search))):
        return unwrapped(records, search)
    wanted = first_tasks(problem, settings)
    job.load_kernels(*FOR_RESTARTS)
    check_room(job, RunContext(records, problem, settings), wanted)
    facts = pickle.dumps(
        (records.values, records.times, records.skew, records.uncertainty, search, settings.sweep.sources)
    )
    compute = Journaled(job, MODEL_JOURNAL, hashlib.sha256(facts).hexdigest()).map
    return (
        choose_bound(records, problem, settings, compute)
        if is_table
        else choose_model(records, settings, compute)
    )
