"""The stages for a series of spectra: the sweep, the count, and the components with what the data leave open."""

from dataclasses import replace

import numpy as np

from .. import solver
from ..analysis import checks
from ..analysis.assess import Candidate, Count, best_of, cluster_recorded
from ..analysis.choose import Choice, choose
from ..analysis.cluster import Consensus, with_factors
from ..analysis.components import Components
from ..analysis.eliminate import eliminate
from ..analysis.ladder import Ladder
from ..analysis.models import has_narrow_peaks
from ..analysis.reshaping import Counted, likeliest_copy, merged, without_copies
from ..analysis.rounds import first_round, first_tasks
from ..analysis.spectra import about_spectra
from ..data.answer import Result
from ..data.doubts import Doubt, Share, doubt
from ..data.records import Records
from ..data.solution import SweepRow
from ..settings import Settings
from ..settings.model import Model
from ..solver import Factors, Mixer, Mixture, Problem, by_strength, equally_good, resolved, share_floor
from ..sources.result import result_of_sources, with_count
from ..sources.runs import Findings, RunContext
from ..spectra.results import on_given_axis, peak_widths, shifts_of_stretches
from ..storage.solutions import Store
from ..support.wording import brief_list, counted
from .driver import Job
from .shiftnmfk import scatter

# A pattern that is left is told of from this size on.
_WORTH_TELLING = 0.05


def run_series(job: Job, store: Store, context: RunContext, model: Model) -> Result:
    records, problem, settings = context.records, context.problem, context.settings

    ladder = Ladder(Mixer(problem), settings.analysis.min_evidence)
    candidates, wanted = _sweep(job, store, ladder, settings)
    is_given = len(settings.sweep.sources or ()) == 1
    compounds = Counted(ladder.highest()) if is_given else without_copies(ladder)
    rows = [_row(ladder, count, each, compounds.count) for count, each in candidates.items()]
    choice, copies = _choice(ladder, rows, compounds.count, settings)
    doubts = [*checks.about_records(problem), *checks.about_progress(rows, wanted), *choice.doubts]
    is_free = ladder.mixer.shifts or ladder.mixer.widens
    if choice.count and is_free and not is_given and not has_narrow_peaks(records, settings):
        doubts.append(doubt("stand-ins"))
    if choice.count:
        fit = (choice.count == compounds.count and compounds.fit) or ladder.rungs[choice.count].fit
        result = _answer(records, ladder, candidates[choice.count], fit, copies, settings)
    else:
        result = result_of_sources(
            context, Findings(Components.measured(problem, None, np.zeros(0), settings.analysis))
        )
    if problem.log_axis:
        result = on_given_axis(result, problem.log_axis)
        result = replace(result, stretches=result.tau, stretches_std=result.tau_std)
        result = result if settings.search.stretch else shifts_of_stretches(result, records)
        doubts += checks.about_log_axis(records, problem.log_axis)
    return replace(with_count(context, result, Count(rows, choice, doubts)), model=_described(problem, model))


def _sweep(
    job: Job, store: Store, ladder: Ladder, settings: Settings
) -> tuple[dict[int, Candidate], dict[int, int]]:
    problem = ladder.mixer.problem
    wanted = first_tasks(problem, settings)
    candidates: dict[int, Candidate] = {}
    while True:
        stored = scatter(job, store, solver.solve, problem, wanted)
        for count, restarts in stored.items():
            if count not in candidates:
                kept = eliminate(restarts, problem, settings.analysis, None)
                clusters = cluster_recorded(restarts, kept.rows, problem)
                candidates[count] = Candidate(restarts, kept, best_of(restarts, kept, problem), clusters)
            # A store that has grown is a new file, so the readers of the old one are replaced.
            candidates[count] = replace(candidates[count], restarts=restarts)
        while (count := len(ladder.rungs) + 1) <= max(stored):
            ladder.climb(_starts(candidates.get(count), problem))
        # Only `analyze` can be short of restarts.
        if settings.sweep.sources or ladder.is_clear or max(wanted) not in stored:
            break
        wanted = wanted | {count: first_round(problem, settings, count)}
    if len(ladder.rungs) == ladder.highest() < len(problem.live) - 1:
        ladder.climb()  # The last one is measured against the next.
    return candidates, wanted


def _starts(candidate: Candidate | None, problem: Problem) -> list[Mixture]:
    if candidate is None or candidate.best is None:
        return []
    blur = candidate.restarts.blur
    return [Mixture.of(candidate.best, None if blur is None else blur[candidate.kept.rows[0], problem.live])]


def _row(ladder: Ladder, count: int, candidate: Candidate, compounds: int) -> SweepRow:
    errors, kept = candidate.restarts.error, candidate.kept
    silhouettes = candidate.clusters.silhouettes if candidate.clusters else None
    error = errors[kept.rows].mean() if len(kept.rows) else errors.min()
    return SweepRow(
        count, len(errors), len(kept.rows), kept.dropped, float(error),
        None if silhouettes is None else float(silhouettes.mean()),
        None if silhouettes is None else float(silhouettes.min()), ladder.rungs[count].evidence,
        count < len(ladder.rungs) and not ladder.leaves_pattern(count),
        max(min(count, ladder.highest()) - compounds, 0),
    )  # fmt: skip


def _choice(ladder: Ladder, rows: list[SweepRow], compounds: int, settings: Settings) -> tuple[Choice, int]:
    """The count to fit, and how many of those components are copies."""
    most, by_count = len(ladder.mixer.weights) - 1, {row.sources: row for row in rows}
    is_given = len(settings.sweep.sources or ()) == 1
    # Without shifts all restarts agree, which leaves the paper's rule nothing to go by.
    if is_given or (settings.analysis.count_rule == "paper" and ladder.mixer.shifts):
        choice = choose(rows, settings.analysis, is_given, most)
        doubts = [each for each in choice.doubts if each.code != "one restart" or ladder.mixer.shifts]
        return replace(choice, doubts=tuple(doubts)), 0
    count = highest = min(max(ladder.highest(), compounds), rows[-1].sources)
    if count < rows[0].sources:
        reason = doubt("fewer", count=rows[0].sources) if count else doubt("all chance")
        return Choice(None, (reason,), (doubt("no count", reason=reason),), True), 0
    count = min(each for each in by_count if each >= min(compounds, count))
    row = by_count[count]
    doubts = [doubt("no silhouettes")] if settings.analysis.count_rule == "paper" else []
    reasons = [doubt("weakest", chance=Share(10 ** -ladder.rungs[count].evidence))]
    if highest > count:
        reasons.append(doubt("more reshape", count=highest - count))
    elif count == most or count == len(ladder.rungs) or compounds > count:
        doubts.append(doubt("top of sensors" if count == most else "top of range", count=count))
    elif ladder.leaves_pattern(count):
        reasons.append(doubt("more are misfit"))
        size = ladder.rungs[count + 1].size
        if size >= _WORTH_TELLING:
            doubts.append(doubt("weak components", size=size, count=count + 1))
    else:
        is_slight = ladder.rungs[count + 1].evidence >= settings.analysis.min_evidence
        reasons.append(doubt("more are slight" if is_slight else "more are chance"))
    if (row.lowest_silhouette or 1.0) < settings.analysis.min_silhouette:
        doubts.append(doubt("unstable", count=count, silhouette=row.lowest_silhouette))
    return Choice(count, tuple(reasons), tuple(doubts), True), row.copies


def _answer(
    records: Records,
    ladder: Ladder,
    candidate: Candidate,
    fit: Mixture,
    copies: int,
    settings: Settings,
) -> Result:
    mixer, count = ladder.mixer, len(fit.H)
    mixture, mixed = resolved(mixer, mixer.fitted(fit, exact=True), exact=True)
    while len(mixed) > count - copies and (pair := likeliest_copy(mixer, mixture)):
        mixture, mixed = merged(mixer, mixture, *pair), np.delete(mixed, pair[0])
    problem, factors = mixer.unblurred(mixture)
    factors = share_floor(problem, factors, are_spectra=True)
    order = by_strength(problem, factors)
    factors, mixed = factors.of_sources(order), mixed[order]
    mixture = mixture.of_components(order).with_factors(factors)
    if candidate.best is None:
        centroids = Consensus.of(factors)
    else:
        centroids = with_factors(candidate.centroids(mixer.problem, None), factors)
    # Each is at least as sure as the rung that added the weakest.
    evidence = np.array(
        [max(ladder.rungs[each].evidence for each in range(k + 1, count + 1)) for k in range(len(order))]
    )
    components = Components.measured(problem, centroids, evidence, settings.analysis)
    result = result_of_sources(RunContext(records, problem, settings), Findings(components))
    doubts = (
        _advice(problem, factors, settings, mixed) if solver.is_spectral(records, problem.settings) else []
    )
    reason = ""
    if count > len(order):
        reason = str(doubt("reshapers merged", count=counted(count - len(order), "component")))
    return replace(
        _with_ranges(result, mixer, mixture), warnings=(*result.warnings, *map(str, doubts)),
        reason=reason,
        fit=_fit(mixer, mixture), widths=_widths(mixer, mixture, records) if mixer.widens else None,
    )  # fmt: skip


def _advice(problem: Problem, factors: Factors, settings: Settings, mixed: np.ndarray) -> list[Doubt]:
    """A model is advised only where a flag kept the run from trying it."""
    search, is_given = settings.search, len(settings.sweep.sources or ()) == 1
    has_moves = search.max_delay is not None or search.stretch
    is_open = {
        "try stretch": has_moves and not mixed.any(), "no shifts": has_moves, "try smooth": search.baseline != "auto",
        "near copies": is_given or (has_moves and not mixed.any()),
    }  # fmt: skip
    doubts = [each for each in about_spectra(problem, factors) if is_open.get(each.code, True)]
    if mixed.any():
        doubts.append(doubt("purest spectra", which=brief_list([str(k + 1) for k in np.flatnonzero(mixed)])))
    return doubts


def _fit(mixer: Mixer, mixture: Mixture) -> np.ndarray:
    problem = mixer.problem
    fit, own = problem.records.values.copy(), problem.data[:, : mixer.samples] - mixer.unexplained(mixture)
    under = problem.floor[:, None] + (0 if problem.background is None else problem.background)
    fit[problem.live] = own * problem.scale[:, None] + under
    return fit


def _widths(mixer: Mixer, mixture: Mixture, records: Records) -> np.ndarray:
    problem, widths = mixer.problem, np.full((len(records.values), len(mixture.H)), np.nan)
    shapes, axis = mixer.shapes(replace(mixture, tau=0 * mixture.tau)), records.times
    if log_axis := problem.log_axis:
        shapes, axis = shapes / log_axis.gain, np.interp(log_axis.fitted, log_axis.given, axis)
    widths[problem.live] = peak_widths(shapes, axis)
    return widths


def _with_ranges(result: Result, mixer: Mixer, mixture: Mixture) -> Result:
    """Every fit's shapes have the areas of the result's, so that their amounts compare."""
    problem, fits = mixer.problem, equally_good(mixer, mixture)
    H = np.array([each.H[:, : mixer.samples] for each in fits])
    factors = result.H.sum(axis=1) / (H.sum(axis=2) + 1e-300)
    H, W = H * factors[..., None], np.zeros((len(fits), *result.W.shape))
    W[:, problem.live] = (
        np.array([each.W for each in fits]) / (factors[:, None] + 1e-300) * problem.scale[:, None]
    )
    W_range, H_range = (np.array([each.min(axis=0), each.max(axis=0)]) for each in (W, H))
    return replace(result, W_range=W_range, H_range=H_range)


def _described(problem: Problem, model: Model) -> dict[str, str]:
    is_free = problem.fits_baseline or problem.background is not None
    return {
        "moves": "none" if problem.bound == 0 else "stretch" if problem.log_axis else "shift",
        "widths": "free" if problem.settings.widths == "free" else "fixed",
        "background": "smooth" if problem.settings.baseline == "smooth" else "flat" if is_free else "none",
        "reason": "; ".join(model.reasons),
    }
