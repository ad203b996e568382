"""The finish for sources that sound only at known moments. It never visits the stretches that hold nothing."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from .factors import Factors
from .kernels.sparse import REACH, refit_source
from .problem import Problem

# Sources that seldom sound together hardly move each other, so a few sweeps settle them.
_SWEEPS = 8


def descend_sparse(problem: Problem, start: Factors, support: np.ndarray, in_turn: bool = True) -> Factors:
    """Least squares by one source at a time, with each waveform kept to its `support` (K, length).

    `in_turn`, each begins with all that the earlier ones leave; else with what all the others of `start` do.
    """
    W, tau, H = start.W.T.copy(), start.tau.T.copy(), np.zeros_like(start.H)
    R, offset, weights = problem.target - start.offset[:, None], start.offset.copy(), problem.weights
    R -= 0 if in_turn else start.model()
    moments = [_around(own) for own in support]
    packed = [own[times] * free for own, (times, free) in zip(start.H, moments, strict=True)]
    for sweep in range(_SWEEPS):
        for k, (times, free) in enumerate(moments):
            refit_source(R, weights, W[k], tau[k], packed[k], times, free, in_turn and sweep == 0)
        if problem.fits_baseline:
            level = np.einsum("nt,nt->n", R, weights) / weights.sum(axis=1)
            R -= level[:, None]
            offset += level
    for own, values, (times, free) in zip(H, packed, moments, strict=True):
        own[times[free]] = values[free]
    return Factors(W.T.copy(), H, tau.T.copy(), offset)


def _around(support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples near `support` (length,), in order around the circle from a gap on, and which of them are in it."""
    near = maximum_filter1d(support, 4 * REACH + 1, mode="wrap")
    times = np.roll(np.arange(len(near)), -int(near.argmin()))
    times = times[near[times]]
    free = support[times]
    free[: 2 * REACH] = free[len(free) - 2 * REACH :] = False  # Where there is no gap, one is made.
    return times, free
