"""The published solver (Morup, Madsen and Hansen, 2007; Iliev et al., 2018).

Each iteration updates H and W multiplicatively and takes a Newton-Raphson step on tau; every twentieth also
re-estimates the delays by cross-correlation. A step that would raise the cost is shortened.
"""

import numpy as np

from ..support.fourier import rfft, transform
from .band import split, whole_band
from .factors import Factors
from .fit import Fit, filling
from .kernels import moves, paper
from .problem import Problem

CORRELATE_EVERY = 20
# Early on, the correlation's whole lags are taken even where they fit worse, which shakes the fit loose.
FORCED_UNTIL = 400
CHECK_EVERY = 100  # Iterations.
TOLERANCE = 1e-4  # It stops when those lower the cost by less than this share.


def search(problem: Problem, count: int, rng: np.random.Generator) -> Factors:
    """One restart from uniform random W and H and small random delays."""
    band = whole_band(problem)
    problem, length, fit = band.problem, band.length, Fit(band, count, np.inf)
    fit.W[:] = rng.random(fit.W.shape)
    fit.tau[:] = min(length / 50, 3.0) * rng.standard_normal(fit.W.shape)
    H = rng.random((count, length)) * 4 * np.abs(problem.data).mean() / count
    fit.H[:] = split(rfft(H), band.bins)
    fit.update()

    state = fit.X, fit.R, fit.W, fit.tau, fit.E, fit.H
    constants, missing = (band.c, band.omega, band.bins, length), filling(problem)
    waves, lags = transform(count, length), transform(len(fit.W), length)
    strides, roots, checked, done = np.ones(len(fit.W)), 1, np.inf, 0
    while steps := min(CORRELATE_EVERY, problem.settings.iterations - done):
        roots = paper.iterate(H, state, constants, waves.handle, missing, strides, roots, steps)
        done += steps
        for k in rng.permutation(count).tolist() if steps == CORRELATE_EVERY else ():
            paper.correlate(state, band.c, band.bins, lags.handle, k, int(fit.reach), done <= FORCED_UNTIL)
        if done % CHECK_EVERY == 0 and done > FORCED_UNTIL:
            cost = moves.total_energy(fit.R, band.c)
            if cost > (1 - TOLERANCE) * checked:
                break
            checked = cost
    return Factors(fit.W, H, fit.tau, np.zeros(len(fit.W)))
