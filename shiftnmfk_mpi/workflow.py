"""The stages joined, for the command line and for `identify` alike."""

from dataclasses import replace

import numpy as np

from .analysis import checks
from .analysis.assess import Candidate, assess, examine, found_from_above
from .analysis.choose import Choice, choose
from .analysis.consensus import consensus, with_factors
from .analysis.eliminate import longest_delay
from .analysis.rounds import FIRST_COUNTS, MOST_COUNTS, RestartsFor, finished, first_round, next_round
from .answer import Answerer, concluded
from .clocks.runs import checked_run
from .data.answer import Result
from .data.doubts import doubt
from .data.records import Records
from .data.sweep import SweepRow
from .events.starts import starts_for
from .features.conditioning import condition
from .medium import Rays, rays_for
from .parallel.workers import Workers
from .reading.grid import evened
from .series import run_series
from .settings import Settings
from .settings.model import Model
from .solver import Problem, is_spectral
from .spectra.results import on_given_axis
from .spectra.spikes import without_spikes
from .waveforms.reach import may_listen


def conditioned(records: Records, settings: Settings) -> Records:
    """The records as they are fitted: recordings as power or log odds, and spectra without their spikes."""
    if is_spectral(records, settings.search) or settings.medium.waves > 1:
        records = evened(records)
    if is_spectral(records, settings.search) and not records.prepared:
        records = without_spikes(replace(records, axis=records.axis or "axis"))
    return condition(records, settings.medium)


def with_starts(problem: Problem, workers: Workers) -> Problem:
    """With the sources that the scan finds, if its restarts begin from those."""
    return replace(problem, starts=starts_for(problem, workers)) if problem.is_sparse else problem


def first_tasks(problem: Problem, settings: Settings) -> dict[int, int]:
    """The restarts of each count that a run starts with; raises `InputError` if a count is impossible."""
    counts = settings.sweep.sources or tuple(range(1, min(FIRST_COUNTS + 1, len(problem.live))))
    problem.check_count(counts[-1])
    return dict.fromkeys(counts, first_round(problem, settings))


def run_stages(
    records: Records,
    problem: Problem,
    settings: Settings,
    model: Model,
    restarts_for: RestartsFor,
    workers: Workers,
) -> Result:
    """Sweep the counts, choose one, measure its delays' errors and locate its sources."""
    if problem.is_series:
        return run_series(
            records, problem, settings, model, first_tasks(problem, settings), restarts_for, workers
        )
    rays = rays_for(records, problem.live, settings.medium)
    if rays and problem.starts:
        rays = replace(rays, roughness=problem.starts.roughness)
    candidates, rows, evidence, choice, wanted = _sweep(problem, rays, settings, restarts_for, workers)
    doubts = [*checks.about_records(problem), *checks.about_progress(rows, wanted)]
    doubts += checks.about_scarcity(problem, settings.analysis.min_evidence) + checks.about_artefacts(problem)
    listens, unread = may_listen(records, settings.waveforms)
    answerer = Answerer(problem, rays, settings, listens and not settings.reading.reverse_time, workers)
    result = answerer.without_count() if choice.count is None else None
    if result and result.n_sources:
        choice = replace(choice, doubts=tuple(each for each in choice.doubts if each.code != "no count"))
    doubts += [*unread, *choice.doubts, *checks.about_residual(problem, rows, choice)]
    if settings.medium.layers and records.sensors and not records.sensors.length_unit:
        doubts.append(doubt("metres"))
    if choice.count is None:
        assert result is not None
        doubts += checks.about_unexplained(problem, None)
    else:
        agreed = consensus(candidates[choice.count], problem)
        if (better := found_from_above(choice.count, candidates, problem)) is not None:
            agreed = with_factors(agreed, better)
            doubts.append(doubt("from above"))
        doubts += checks.about_unexplained(problem, agreed.factors)
        unsure = choice.unstable or any(each.code == "mostly unexplained" for each in doubts)
        result = answerer.answer(agreed, evidence[choice.count], unsure)
    if problem.log_axis:
        result = on_given_axis(result, problem.log_axis)
        doubts += checks.about_log_axis(records, problem.log_axis)
    result = concluded(result, records, settings, rows, choice, doubts)
    return checked_run(result, settings.medium, problem.starts, workers)


def _sweep(
    problem: Problem, rays: Rays | None, settings: Settings, restarts_for: RestartsFor, workers: Workers
) -> tuple[dict[int, Candidate], list[SweepRow], dict[int, np.ndarray], Choice, dict[int, int]]:
    wanted, most, t_max = first_tasks(problem, settings), len(problem.live) - 1, longest_delay(problem, rays)
    scarce = bool(checks.about_scarcity(problem, settings.analysis.min_evidence))
    candidates: dict[int, Candidate] = {}
    rows: dict[int, SweepRow] = {}
    evidence: dict[int, np.ndarray] = {}
    while True:
        stored = finished(restarts_for, wanted)
        grown = {
            count: each
            for count, each in stored.items()
            if count not in rows or len(each.error) > rows[count].restarts
        }
        candidates |= examine(grown, problem, settings.analysis, t_max, workers)
        # A store that has grown is a new file, so the readers of the old one are replaced.
        candidates = {count: replace(candidates[count], restarts=stored[count]) for count in sorted(stored)}
        for count in candidates:
            # A count is judged against the one below, and the one above may have found a better fit for it.
            from_above = count + 1 in grown and found_from_above(count, candidates, problem)
            if count in grown or (count - 1 in grown and not problem.is_sparse) or from_above:
                rows[count], evidence[count] = assess(
                    count, candidates, problem, settings.analysis.min_evidence, workers
                )
        ordered, top = [rows[count] for count in candidates], max(wanted)
        choice = choose(ordered, settings.analysis, len(settings.sweep.sources or ()) == 1, most, scarce)
        if any(count not in rows or rows[count].restarts < restarts for count, restarts in wanted.items()):
            more = {}  # Only `analyze` can be short of restarts.
        elif settings.sweep.sources or choice.clear or top >= min(most, MOST_COUNTS):
            more = next_round(ordered, choice, problem, settings)
        else:
            more = {top + 1: first_round(problem, settings)}
        if not more:
            return candidates, ordered, evidence, choice, wanted
        wanted = wanted | more
