"""Starting points that a caller gives, for sources that sound only at known moments.

Each waveform lives only at those moments. With a free one, a faint source would do better to leave its place and
explain one sensor's echoes.
"""

import numpy as np

from .factors import Factors
from .problem import Starts

# Restarts begin this many pulse widths from the given delays, and with weights off by up to this share.
_DELAY_JITTER, _WEIGHT_JITTER = 0.4, 0.7
# A waveform starts this share of its peak higher, so that all of its moments may grow.
_LIFT = 0.03


def jittered_start(data: np.ndarray, starts: Starts, count: int, rng: np.random.Generator) -> Factors:
    """Random factors for `data` (n, length) around the first `count` of the `starts`."""
    tau = starts.tau[:, :count]
    H = np.array([_aligned(data, own, np.arange(data.shape[1])).mean(axis=0) for own in tau.T]).clip(0)
    H = (H + _LIFT * H.max(axis=1, keepdims=True)) * starts.moments[:count]
    tau = tau + _DELAY_JITTER * starts.width * rng.standard_normal(tau.shape)
    return Factors(rng.uniform(1 - _WEIGHT_JITTER, 1 + _WEIGHT_JITTER, tau.shape), H, tau, np.zeros(len(tau)))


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
