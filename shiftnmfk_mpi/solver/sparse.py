"""The fit of sources that sound only at known moments. It never visits the stretches that hold nothing."""

from typing import NamedTuple

import numpy as np

from .factors import Factors
from .kernels.sparse import REACH, heard_from, refit_source, take_off

# Sources that seldom sound together hardly move each other, so a few sweeps settle them.
_SWEEPS = 8


class SparseFit(NamedTuple):
    """The `factors`, and the `residual` (n, length) that they leave."""

    factors: Factors
    residual: np.ndarray


def fit_sparse(
    data: np.ndarray, weights: np.ndarray, start: Factors, support: np.ndarray, fits_baseline: bool = False,
    in_turn: bool = False,
) -> SparseFit:  # fmt: skip
    """Least squares to `data` (n, length) by one source at a time, each waveform kept to its `support` (K, length).

    Each source begins with what all the others of `start` leave or, `in_turn`, with all that the earlier ones do.
    """
    W, tau, H = start.W.T.copy(), start.tau.T.copy(), np.zeros_like(start.H)
    R, offset = data - start.offset[:, None], start.offset.copy()
    moments = [_around(own) for own in support]
    packed = [own[times] * free for own, (times, free) in zip(start.H, moments, strict=True)]
    for k, (times, _) in enumerate([] if in_turn else moments):
        take_off(R, W[k], tau[k], packed[k], times)
    for sweep in range(_SWEEPS):
        for k, (times, free) in enumerate(moments):
            refit_source(R, weights, W[k], tau[k], packed[k], times, free, in_turn and sweep == 0)
        if fits_baseline:
            level = np.einsum("nt,nt->n", R, weights) / weights.sum(axis=1)
            R -= level[:, None]
            offset += level
    for own, values, (times, free) in zip(H, packed, moments, strict=True):
        own[times[free]] = values[free]
    return SparseFit(Factors(W.T.copy(), H, tau.T.copy(), offset), R)


def heard_at(factors: Factors, source: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """What each `source` (E,) adds to the records at its consecutive `samples` (E, n, S), delayed as in the fit."""
    firsts = np.ascontiguousarray(samples[..., 0])
    return heard_from(
        factors.W.T.copy(), factors.H, factors.tau.T.copy(), source.copy(), firsts, samples.shape[-1]
    )


def _around(support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples near `support` (length,), in order around the circle from a gap on, and which of them are in it."""
    own, near = np.flatnonzero(support), np.zeros(len(support), bool)
    near.put(own[:, None] + np.arange(-2 * REACH, 2 * REACH + 1), True, mode="wrap")
    times, gap = np.flatnonzero(near), near.argmin()
    times = np.concatenate([times[gap:], times[:gap]])
    free = support[times]
    free[: 2 * REACH] = free[len(free) - 2 * REACH :] = False  # Where there is no gap, one is made.
    return times, free
