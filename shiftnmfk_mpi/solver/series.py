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


def prediction(mixer: Mixer, fit: Mixture) -> np.ndarray:
    """The model (n, length), without its backgrounds and with the noise taken off its shapes."""
    seen, margin = mixer.problem, [(0, 0), (0, mixer.problem.margin)]
    shapes = denoised(fit.W, fit.H, np.pad(mixer.unexplained(fit), margin), seen.mask)

    return np.pad(mixer.model(replace(fit, H=shapes)), margin)
