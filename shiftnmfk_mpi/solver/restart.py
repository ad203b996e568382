"""One restart, from its seed to its `Solution`."""

from dataclasses import replace

import numpy as np

from ..data.solution import Solution
from ..support.fourier import irfft, rfft
from . import blind, guided, paper
from .band import join, polish_band, search_band, split
from .descent import descend
from .factors import Factors, by_strength, residual, to_solution
from .finish import finish, share_floor
from .fit import NEGLIGIBLE, Fit
from .mixture import Mixer, Mixture
from .moves import least_missed, refine, relock_sensors, settle
from .problem import Problem, widest_span
from .resolving import resolved

# With sensor positions, one restart in this many is still blind, in case the positions are wrong.
BLIND_EVERY = 4


def solve(problem: Problem, count: int, restart: int) -> Solution:
    """Factorise with `count` sources. The bits depend on the arguments alone."""
    problem.check_count(count)
    rng = np.random.default_rng([problem.settings.seed, count, restart])
    on_geometry = False
    if problem.settings.solver == "paper":
        factors = finish(problem, paper.search(search_band(problem).problem, count, rng))
    else:
        band = search_band(problem)
        if problem.guided and restart % BLIND_EVERY != BLIND_EVERY - 1:
            fit, on_geometry = guided.search(band, count, rng)
        else:
            fit = blind.search(band, count, rng)
        factors = _polish(problem, fit)
    return to_solution(problem, factors.of_sources(by_strength(problem, factors)), on_geometry)


def free_mixture(mixer: Mixer, count: int, rng: np.random.Generator) -> Mixture:
    """The best fit that one search finds, with amounts and shapes of either sign."""
    if mixer.shifts:
        return mixer.fitted(Mixture.of(_sharpened(blind.search(search_band(mixer.problem), count, rng))))
    # Without shifts there is one minimum, which the singular vectors give.
    start = mixer.grown(None)
    for _ in range(1, count):
        start = mixer.grown(start)
    return mixer.fitted(start)


def solve_series(problem: Problem, count: int, restart: int) -> Solution:
    """As `solve`, for a series of spectra or other records that are fitted as a `Mixture`."""
    mixer, rng = Mixer(problem), np.random.default_rng([problem.settings.seed, count, restart])
    mixture = resolved(mixer, free_mixture(mixer, count, rng)).mixture
    problem, factors = mixer.unblurred(mixture)
    solution = to_solution(problem, share_floor(problem, factors, are_spectra=True), False)
    blur = np.zeros_like(solution.W)
    blur[problem.live] = mixture.blur
    return replace(
        solution, misfit=mixer.cost(mixture) / mixer.cost(None), blur=blur if mixer.widens else None
    )


def strongest_source(problem: Problem, on_geometry: bool, rng: np.random.Generator) -> Factors:
    """What the search finds for one source, before any escape or polish. Its waveform may be negative."""
    band = search_band(problem)
    found = _factors(guided.first_source(band, rng) if on_geometry else blind.start(band, 1, rng))
    return descend(problem, found) if problem.sampling else found


def prune(problem: Problem, factors: Factors) -> Factors:
    """The best fit with one source fewer that lies near `factors`, which have two or more."""
    larger = _resume(problem, factors)
    rest = larger.snapshot().without(least_missed(larger))
    fit = Fit(larger.band, larger.count - 1, larger.reach).restore(rest)
    refine(fit, 4, 0.03)
    settle(fit, sweeps=1)
    return _polish(problem, fit)


def loosened(problem: Problem, factors: Factors) -> Factors:
    """`factors` refitted with a little more room than --max-delay gives them."""
    looser = replace(problem, bound=widest_span(problem.bound))
    return _polish(looser, _resume(looser, factors))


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
    return finish(problem, _sharpened(rough), exact=False)


def _sharpened(rough: Fit) -> Factors:
    band = polish_band(rough.band.problem)
    fit = Fit(band, rough.count, rough.reach).restore(rough.snapshot())
    refine(fit, 12, 2e-3, pull=0.03)
    # The search ends once next to nothing is left, when a faint arrival may still lie on a wrong peak.
    if fit.cost < 3 * NEGLIGIBLE * band.total and relock_sensors(fit):
        refine(fit, 6, 2e-3, pull=0.03)
    if band.problem.seeks_purity:  # Amounts that nearly follow each other leave a long, flat valley.
        refine(fit, 16, 3e-4, pull=1e-3)
    return _factors(fit)


def _factors(fit: Fit) -> Factors:
    return Factors(fit.W, irfft(join(fit.H, fit.band.bins), fit.band.length), fit.tau, np.zeros(len(fit.W)))
