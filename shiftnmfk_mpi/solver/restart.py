"""One restart, from its seed to its `Solution`; and one fit of a fold, to its misses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data.solution import Fold, Solution
from ..support.fourier import rfft
from . import blind, guided, paper
from .band import search_band, split
from .denoising import denoised
from .descent import descend
from .factors import Factors, by_strength, residual, to_solution
from .finish import finish, solve_waveforms
from .fit import NEGLIGIBLE, Fit
from .folds import Folds, left_by
from .mixture import Mixer
from .moves import PULL, converge, least_missed, refine, settle
from .problem import Problem, is_series, widest_span
from .series import free_mixture, prediction, solve_series
from .uneven import with_uneven_peaks

# With sensor positions, one restart in this many is still blind, in case the positions are wrong.
BLIND_EVERY = 4
_FEW_SOURCES = 4  # Up to this many, a fresh start costs little.


def solve(problem: Problem, count: int, restart: int) -> Solution:
    """Factorise with `count` sources. The bits depend on the arguments alone."""
    problem.check_count(count)
    rng = np.random.default_rng([problem.settings.seed, count, restart])
    if is_series(problem.records, problem.settings):
        return solve_series(problem, count, rng)
    if problem.settings.solver == "paper":
        factors, on_geometry = finish(problem, paper.search(problem, count, rng)), False
    else:
        fit, on_geometry = _search(problem, count, restart, rng)
        factors = _polish(problem, fit)
    return to_solution(problem, factors.of_sources(by_strength(problem, factors)), on_geometry)


def solve_fold(problem: Problem, folds: Folds, count: int, number: int) -> Fold:
    """As `solve`, without the samples of the fold that this `number` falls to. It is always by the fast solver."""
    seen, rng = folds.seen(problem, number), np.random.default_rng([folds.seed, count, number, 1])
    if not count:
        return folds.scored(number, left_by(problem, seen, None))
    # A source that would only make up for what a bound keeps from another is none, so the bound gets some room.
    seen = replace(seen, bound=seen.bound and widest_span(seen.bound))
    if problem.is_of_spectra:
        mixer = Mixer(seen)
        fit = with_uneven_peaks(mixer, free_mixture(mixer, count, rng))
        return folds.scored(number, left_by(problem, seen, prediction(mixer, fit)))
    factors = blind.sharpened(_search(seen, count, number, rng)[0])
    if seen.sampling:
        factors = descend(seen, finish(seen.bridged, factors, exact=False))
    return folds.scored(number, left_by(problem, seen, _prediction(seen, factors)))


def fold_path(
    problem: Problem, folds: Folds, number: int, counts: Sequence[int]
) -> Iterator[tuple[Fold, np.ndarray]]:
    """As `solve_fold` for rising `counts`, with their waveforms. Each grows from the last, which is quick and rough."""
    seen, rng = folds.seen(problem, number), np.random.default_rng([folds.seed, 0, number, 1])
    band = search_band(seen)
    fit, was_noise = Fit(band, 0, blind.near_reach(band)), False
    for count in counts:
        fit = blind.grown(fit, count, rng)
        if count <= _FEW_SOURCES:
            fit = min(fit, blind.start(band, count, rng), key=lambda each: each.cost)
            blind.escape(fit, rng, patience=1)
        if seen.bound:
            refine(fit, 8, 3e-3)
        else:  # Sources with no delays are much alike, which slows the fit.
            converge(fit, PULL)
        yield (
            folds.scored(number, left_by(problem, seen, _prediction(seen, factors := fit.factors()))),
            factors.H,
        )
        if was_noise:
            break
        was_noise = fit.unexplained() < blind.SIGNAL_LEFT


def series_path(problem: Problem, folds: Folds, number: int, counts: Sequence[int]) -> Iterator[Fold]:
    """As `solve_fold` for each of the `counts`. The peaks move evenly, or a shift could pass for a stretch."""
    mixer, rng = Mixer(seen := folds.seen(problem, number)), np.random.default_rng([folds.seed, 0, number, 1])
    for count in counts:
        fit = with_uneven_peaks(mixer, free_mixture(mixer, count, rng), move_evenly=True)
        yield folds.scored(number, left_by(problem, seen, prediction(mixer, fit)))


def _search(problem: Problem, count: int, restart: int, rng: np.random.Generator) -> tuple[Fit, bool]:
    """Also says whether the delays kept to the geometry."""
    if problem.guided and restart % BLIND_EVERY != BLIND_EVERY - 1:
        return guided.search(search_band(problem), count, rng)
    return blind.search(search_band(problem), count, rng), False


def _prediction(seen: Problem, factors: Factors) -> np.ndarray:
    """(n, length), on the grid."""
    if seen.sampling:  # The waveforms are splines, and hold little noise.
        return factors.model()
    if seen.gain is not None:  # The search faded the quiet stretches. Their noise must keep both its signs.
        factors = solve_waveforms(replace(seen, lowest=-np.inf), factors)
    return replace(factors, H=denoised(factors.W, factors.H, residual(seen, factors), seen.mask)).model()


def prune(problem: Problem, factors: Factors) -> Factors:
    """The best fit with one source fewer that lies near `factors`, which have two or more."""
    larger = _resume(problem, factors)
    rest = larger.snapshot().without(least_missed(larger))
    fit = Fit(larger.band, larger.count - 1, larger.reach).restore(rest)
    refine(fit, 4, 0.03)
    settle(fit, sweeps=1)
    return _polish(problem, fit)


def leaves_noise(problem: Problem, factors: Factors) -> bool:
    """Whether the residual of `factors` looks like white noise."""
    if problem.sampling:
        left = residual(problem, factors)[problem.present]
        alike = left[1:] @ left[:-1] / (left @ left + 1e-300) * np.sqrt(len(left))
        return bool(
            alike < 2 * blind.SIGNAL_LEFT
            or left @ left < NEGLIGIBLE * np.sum(problem.data[problem.present] ** 2)
        )
    fit = _resume(problem, factors)
    refine(fit, 2, 0.01)
    return fit.unexplained() < 2 * blind.SIGNAL_LEFT


def _resume(problem: Problem, factors: Factors) -> Fit:
    band = search_band(problem)
    fit = Fit(band, len(factors.H), max(blind.near_reach(band), np.abs(factors.tau).max() + 1))
    fit.W[:], fit.tau[:], fit.H[:] = factors.W, factors.tau, split(rfft(factors.H), band.bins)
    fit.normalise()
    fit.update()
    fit.impute()
    return fit


def _polish(problem: Problem, rough: Fit) -> Factors:
    return finish(problem, blind.sharpened(rough), exact=False)
