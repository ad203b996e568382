"""The fit of sources that sound only at known moments. It never visits the stretches that hold nothing.

Each waveform lives only at those moments. With a free one, a faint source would do better to leave its place and
explain one sensor's echoes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.solution import Solution
from .descent import descend
from .factors import Factors, by_strength, to_solution
from .finish import recentred
from .kernels.sparse import REACH, heard_from, refit_source, take_off
from .problem import Problem

# Sources that seldom sound together hardly move each other, so a few sweeps settle them.
_SWEEPS = 8
# Restarts begin this many pulse widths from the given delays.
_DELAY_JITTER = 0.4
# Their weights are off by up to this share.
_WEIGHT_JITTER = 0.7
# A waveform starts this share of its peak higher, so that all of its moments may grow.
_LIFT = 0.03
# It stays at zero where it starts below this share of its peak.
_SUPPORT = 0.01


@dataclass(frozen=True, kw_only=True)
class SparseProblem(Problem):
    """With the delays `tau` (n, K) and the `moments` (K, length) of the sources that its restarts begin from.

    A count of D takes the first D. They come in order of their `evidence` (K,), which is left to the count.
    """

    tau: np.ndarray
    moments: np.ndarray
    pulse_width: float
    evidence: np.ndarray


def solve_sparse(problem: SparseProblem, count: int, restart: int) -> Solution:
    """One restart, from random factors around the first `count` sources. The bits depend on the arguments alone."""
    rng = np.random.default_rng([problem.settings.seed, count, restart])
    start = start_at(problem.data, problem.tau[:, :count], problem.moments[:count])
    tau = start.tau + _DELAY_JITTER * problem.pulse_width * rng.standard_normal(start.tau.shape)
    W = rng.uniform(1 - _WEIGHT_JITTER, 1 + _WEIGHT_JITTER, tau.shape)
    factors = finish_sparse(problem, replace(start, W=W, tau=tau))
    return to_solution(problem, factors.of_sources(by_strength(problem, factors)), guided=True)


def finish_sparse(problem: Problem, start: Factors) -> Factors:
    """The fit from `start`, with centred delays."""
    support = start.H > _SUPPORT * start.H.max(axis=1, keepdims=True)
    factors = fit_sparse(
        problem.target, problem.weights, start, support, problem.fits_baseline, in_turn=True
    ).factors
    if problem.settings.loss == "kl":
        factors = descend(problem, factors, support=support)
    factors = recentred(problem, factors)
    return replace(factors, H=np.maximum(factors.H, 0.0))


def start_at(data: np.ndarray, tau: np.ndarray, moments: np.ndarray) -> Factors:
    """Each waveform as the mean of `data` (n, length) along its delays, at its `moments`."""
    H = np.array([_aligned(data, own, np.arange(data.shape[1])).mean(axis=0) for own in tau.T]).clip(0)
    return Factors(
        np.ones_like(tau), (H + _LIFT * H.max(axis=1, keepdims=True)) * moments, tau, np.zeros(len(tau))
    )


def median_start(data: np.ndarray, tau: np.ndarray, moments: np.ndarray) -> Factors:
    """Each waveform as the median along its arrivals, which other sources do not move.

    So where two pulses merge at a sensor, neither takes both.
    """
    H = np.zeros(moments.shape)
    for waveform, own, times in zip(H, tau.T, map(np.flatnonzero, moments), strict=True):
        ordered = np.sort(_aligned(data, own, times), axis=0)
        waveform[times] = np.maximum(ordered[(len(data) - 1) // 2] + ordered[len(data) // 2], 0) / 2
    return Factors(np.ones_like(tau), H, tau, np.zeros(len(tau)))


def _aligned(data: np.ndarray, tau: np.ndarray, times: np.ndarray) -> np.ndarray:
    return data[np.arange(len(data))[:, None], (times + np.rint(tau).astype(int)[:, None]) % data.shape[1]]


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
