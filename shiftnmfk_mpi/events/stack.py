"""The log odds of an event: each sensor's log odds of an arrival, added along the times that a place predicts."""

from functools import lru_cache

import numpy as np

from .kernels.stack import blurred, step_means

# The odds of an arrival where a sensor shows none: about one in four is too faint, or hidden in a coda.
_UNHEARD = 0.3
STRAY = 0.15  # The share of the arrivals that stray from their predicted times.
STRAY_BLUR = 2.2  # Their error over that of the rest.
# Steps of a table to its blur; more would show nothing new.
_STEPS_PER_BLUR = 1.4
# Log odds are added as 16-bit integers.
_LARGEST_SUM = 2**14
_FINEST_UNIT = 256  # The most integers to one unit of log odds.


def stack_terms(odds: np.ndarray, blur: float) -> np.ndarray:
    """(N, length): what each sensor adds for an arrival predicted at each sample, to within `blur` samples.

    It is in single precision, in which alone NumPy's logarithm is vectorised on most processors.
    """
    ratios = blurred(np.ascontiguousarray(odds, np.float32).reshape(-1, odds.shape[-1]), _taps(float(blur)))
    ratios += 1
    return np.log(ratios, out=ratios).reshape(odds.shape)


@lru_cache(maxsize=64)
def _taps(blur: float) -> np.ndarray:
    """Half of the filter: a Gaussian for most arrivals and a wider one for the strays, each out to four deviations."""
    lags, taps = np.arange(int(4 * STRAY_BLUR * blur + 0.5) + 1), []
    for share, width in ((1 - STRAY, blur), (STRAY, STRAY_BLUR * blur)):
        own = np.exp(-((lags / width) ** 2) / 2) * (lags <= 4 * width + 0.5)
        taps.append(share * own / (2 * own.sum() - own[0]))
    return (np.sum(taps, axis=0) / _UNHEARD).astype(np.float32)


def arrival_prior(misses: np.ndarray, blur: float) -> np.ndarray:
    """How likely it is, up to a factor, that an arrival misses its time by this many samples."""
    squares = (misses / blur) ** 2 / 2
    return (1 - STRAY) * np.exp(-squares) + STRAY / STRAY_BLUR * np.exp(-squares / STRAY_BLUR**2)


def in_steps(odds: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
    """The mean `odds` in steps that are as long as `blur` allows, and the samples to a step."""
    length = odds.shape[1]
    steps = max(int(length * _STEPS_PER_BLUR / blur), 4)
    return step_means(np.ascontiguousarray(odds, np.float32), steps), length / steps


def as_integers(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """`logs` (N, steps) in 16 bits, such that no sum over the sensors overflows; and the integers to a unit."""
    unit = min(_LARGEST_SUM / (float(logs.max(axis=1).sum()) + 1), _FINEST_UNIT)
    return np.rint(unit * logs).astype(np.int16), unit
