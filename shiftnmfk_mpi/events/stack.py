"""The log odds of an event: each sensor's log odds of an arrival, added along the times that a place predicts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

# A pulse is timed to about this share of its width.
PICK_ERROR = 0.45
# The odds of an arrival where a sensor shows none: about one in four is too faint, or hidden in a coda.
_UNHEARD = 0.3
# This share of the arrivals stray from their predicted times by this many times as much as the rest.
_STRAY, _STRAY_BLUR = 0.15, 2.2
# Steps of a table to its blur; more would show nothing new.
_STEPS_PER_BLUR = 1.4
# Log odds are added as 16-bit integers, of which this many make the largest sum, and no more than that a unit.
_LARGEST_SUM, _FINEST_UNIT = 2**14, 256


def stack_terms(odds: np.ndarray, blur: float) -> np.ndarray:
    """(N, length): what each sensor adds for an arrival predicted at each sample, to within `blur` samples."""
    near, far = (gaussian_filter1d(odds, each * blur, mode="wrap") for each in (1, _STRAY_BLUR))
    return np.log1p(((1 - _STRAY) * near + _STRAY * far) / _UNHEARD)


def arrival_prior(misses: np.ndarray, blur: float) -> np.ndarray:
    """How likely it is, up to a factor, that an arrival misses its time by this many samples."""
    squares = (misses / blur) ** 2 / 2
    return (1 - _STRAY) * np.exp(-squares) + _STRAY / _STRAY_BLUR * np.exp(-squares / _STRAY_BLUR**2)


def in_steps(odds: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
    """The mean `odds` in steps that are as long as `blur` allows, and the samples to a step."""
    length = odds.shape[1]
    steps = max(int(length * _STEPS_PER_BLUR / blur), 4)
    edges, totals = (np.arange(steps + 1) - 0.5) * length / steps, np.cumsum(odds, axis=1)
    sums = np.diff([np.interp(edges, np.arange(length) + 0.5, total) for total in totals])
    return sums * steps / length, length / steps


def as_integers(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """`logs` (N, steps) in 16 bits, such that no sum over the sensors overflows; and the integers to a unit."""
    unit = min(_LARGEST_SUM / (logs.max(axis=1).sum() + 1), _FINEST_UNIT)
    return np.rint(unit * logs).astype(np.int16), unit
