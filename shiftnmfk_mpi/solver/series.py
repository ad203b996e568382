"""A restart and a fold's fit for a series: spectra, or other records that are fitted as a `Mixture`."""

from dataclasses import replace

import numpy as np

from ..data.solution import Solution
from . import blind
from .band import search_band
from .denoising import denoised
from .factors import to_solution
from .finish import share_floor
from .mixture import Mixer, Mixture
from .problem import Problem
from .resolving import resolved

_PLAINLY_MOVES = 4.0  # As a factor on the cost, before the other factors make up for the shifts.
_BY_CHANCE = 4.0  # What a shift of two standard errors takes off, in variances of the noise.


def free_mixture(mixer: Mixer, count: int, rng: np.random.Generator) -> Mixture:
    """The best fit that one search finds, with amounts and shapes of either sign."""
    if mixer.shifts or mixer.widens:
        return mixer.fitted(Mixture.of(blind.sharpened(blind.search(search_band(mixer.problem), count, rng))))
    return mixer.fitted(mixer.leading_patterns(count))


def solve_series(problem: Problem, count: int, rng: np.random.Generator) -> Solution:
    mixer = Mixer(problem)
    mixture = resolved(mixer, free_mixture(mixer, count, rng)).mixture
    problem, factors = mixer.unblurred(mixture)
    solution = to_solution(problem, share_floor(problem, factors, are_spectra=True), False)
    blur = np.zeros_like(solution.W)
    blur[problem.live] = mixture.blur
    return replace(
        solution, misfit=mixer.cost(mixture) / mixer.cost(None), blur=blur if mixer.widens else None
    )


def with_still_components(mixer: Mixer, mixture: Mixture) -> Mixture:
    """With no shifts for the components whose shifts explain no more than noise does, beside those that move.

    A broad band tells little of its own shift, which then only lines up the noise in its shape. So the fits are
    compared without that noise.
    """
    spectra, count = mixture.W.shape
    still = np.zeros(count, bool)
    for k in range(count if mixer.shifts and count > 1 else 0):
        held = still | (np.arange(count) == k)
        start = replace(mixture, tau=mixture.tau * ~held, still=held)
        if held.all() or mixer.cost(start) > _PLAINLY_MOVES * mixer.cost(mixture):
            continue
        trial = mixer.fitted(start, exact=True)
        moving, standing = (mixer.cost(_denoised(mixer, each)) for each in (mixture, trial))
        if standing < moving * (1 + _BY_CHANCE * spectra / mixer.freedom(count)):
            mixture, still = trial, held
    return mixture


def prediction(mixer: Mixer, fit: Mixture) -> np.ndarray:
    """The model (n, length), without its backgrounds and with the noise taken off its shapes."""
    return np.pad(mixer.model(_denoised(mixer, fit)), [(0, 0), (0, mixer.problem.margin)])


def _denoised(mixer: Mixer, fit: Mixture) -> Mixture:
    left = np.pad(mixer.unexplained(fit), [(0, 0), (0, mixer.problem.margin)])
    return replace(fit, H=denoised(fit.W, fit.H, left, mixer.problem.mask))
