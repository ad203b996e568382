"""The stages for a series of spectra: the count, and the components with what the data leave open."""

from dataclasses import replace

import numpy as np

from ..analysis import checks
from ..analysis.assess import Count, DenseSearch
from ..analysis.cluster import with_factors
from ..analysis.components import Components
from ..analysis.models import has_narrow_peaks
from ..analysis.spectra import about_spectra
from ..data.answer import Result
from ..data.doubts import Doubt, doubt, in_words
from ..data.records import Records
from ..settings import Settings
from ..settings.model import Model
from ..solver import (
    Factors,
    Mixer,
    Mixture,
    Problem,
    by_strength,
    equally_good,
    resolved,
    share_floor,
    with_still_components,
    with_uneven_peaks,
)
from ..sources.result import result_of_sources, with_count
from ..sources.runs import Findings, RunContext
from ..spectra.results import on_given_axis, peak_widths, shifts_of_stretches
from ..storage.solutions import Store
from ..support.wording import brief_list
from .driver import Job
from .shiftnmfk import count_sources


def run_series(job: Job, store: Store, context: RunContext, model: Model) -> Result:
    records, problem, settings = context.records, context.problem, context.settings
    mixer, doubts = Mixer(problem), checks.about_records(problem)
    counting = settings.analysis
    if counting.count_rule == "paper" and not mixer.shifts:
        counting = replace(counting, count_rule="chance")
        doubts.append(doubt("no silhouettes"))
    is_narrow = not records.axis or has_narrow_peaks(records, settings)
    if not is_narrow:  # Edges and broad bands can hold any part of each other, so their restarts never agree.
        counting = replace(counting, min_silhouette=-1.0)
    search = DenseSearch(problem, counting, job.workers)
    count = count_sources(
        job, store, search, replace(context, settings=replace(settings, analysis=counting)), model.expected
    )
    if count.centroids:
        result = _answer(context, mixer, count)
        is_counted = len(settings.sweep.sources or ()) != 1
        if is_counted and len(mixer.slopes) and not is_narrow:
            doubts.append(doubt("stand-ins"))
    else:
        result = result_of_sources(
            context, Findings(Components.measured(problem, None, np.zeros(0), settings.analysis))
        )
    if problem.log_axis:
        result = on_given_axis(result, problem.log_axis)
        result = replace(result, stretches=result.tau, stretches_std=result.tau_std)
        result = result if settings.search.stretch else shifts_of_stretches(result, records)
        doubts += checks.about_log_axis(records, problem.log_axis)
    count = count._replace(doubts=doubts + count.doubts)
    return replace(with_count(context, result, count), model=_described(problem, model))


def _answer(context: RunContext, mixer: Mixer, count: Count) -> Result:
    """From the best restart, with its factors set free, fitted exactly and resolved again."""
    records, settings, candidate = context.records, context.settings, count.candidate
    assert count.centroids and candidate and candidate.best
    blurs = candidate.restarts.blur
    start = Mixture.of(
        candidate.best, None if blurs is None else blurs[candidate.kept.rows[0], mixer.problem.live]
    )
    free = with_uneven_peaks(mixer, with_still_components(mixer, mixer.fitted(start, exact=True)))
    mixture, mixed = resolved(mixer, mixer.fitted(free, exact=True), exact=True)
    problem, factors = mixer.unblurred(mixture)
    factors = share_floor(problem, factors, are_spectra=True)
    order = by_strength(problem, factors)
    factors, mixed = factors.of_sources(order), mixed[order]
    mixture = mixture.of_components(order).with_factors(factors)
    components = Components.measured(
        problem, with_factors(count.centroids, factors), count.evidence, settings.analysis
    )
    result = result_of_sources(RunContext(records, problem, settings), Findings(components))
    # Uneven peaks would hide that a stretch is wanted.
    even = mixer.unblurred(replace(mixture, uneven=None))[0]
    doubts = _advice(even, factors, settings, mixed) if records.axis else []
    return replace(
        _with_ranges(result, mixer, mixture),
        warnings=(*result.warnings, *in_words(doubts, of_spectra=True)),
        fit=_fit(mixer, mixture),
        widths=_widths(mixer, mixture, records) if mixer.widens else None,
    )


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
