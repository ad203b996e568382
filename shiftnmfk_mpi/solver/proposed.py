"""The start of a restart from the sources that the scan proposes.

Each waveform lives only around its source's events. With a free one, a faint source would do better to leave its
place and explain one sensor's echoes.
"""

import numpy as np

from .factors import Factors
from .problem import Problem
from .sparse import descend_sparse

# Restarts begin this many pulse widths from the scan's delays, and with weights off by up to this share.
_DELAY_JITTER, _WEIGHT_JITTER = 0.4, 0.7
_LIFT = 0.03


def start(problem: Problem, count: int, rng: np.random.Generator) -> Factors:
    """Random factors around the `count` proposals."""
    scanner = problem.scanner
    assert scanner is not None
    proposals = scanner.proposals(count)
    tau = np.column_stack([each.picked for each in proposals])
    tau += _DELAY_JITTER * scanner.width * rng.standard_normal(tau.shape)
    # Each waveform starts as the mean along its arrivals, lifted so that all of its moments may grow.
    H = np.array([_aligned(problem.data, each.picked).mean(axis=0) for each in proposals]).clip(0)
    H = (H + _LIFT * H.max(axis=1, keepdims=True)) * [each.moments for each in proposals]
    W = rng.uniform(1 - _WEIGHT_JITTER, 1 + _WEIGHT_JITTER, tau.shape)
    return Factors(W, H, tau, np.zeros(len(W)))


def separate(problem: Problem, tau: np.ndarray, moments: np.ndarray) -> Factors:
    """The factors nearest to the delays `tau` (n, K), with each waveform kept to its `moments` (K, length).

    Each starts as the median along its arrivals, which the others do not move. So where two pulses merge at a sensor,
    neither takes both.
    """
    H = np.array([np.median(_aligned(problem.data, own), axis=0) for own in tau.T]).clip(0) * moments
    return descend_sparse(
        problem, Factors(np.ones_like(tau), H, tau, np.zeros(len(tau))), moments, in_turn=False
    )


def _aligned(data: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return np.array([np.roll(row, -round(lag)) for row, lag in zip(data, tau, strict=True)])
