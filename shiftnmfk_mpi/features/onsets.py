"""The sudden rises of a recording's power. They mark the direct arrival, however loud its echoes are."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import correlate1d

from ..support.peaks import running_max
from .log_odds import arrival_odds

# A sound stands out in the part of the band where the noise or an earlier sound is weak, so each part is
# compared with its own past. On gunshots, nine parts did little better than four, and each costs a filter.
_MOST_PARTS = 8
# The long window over the short one: enough for the past to be known far better than the present.
_LONG_OVER_SHORT = 8
# The short windows that the data choose from, in samples.
_SHORT_CHOICES = (3, 5, 8, 13, 21)
SHORTEST_WINDOWS = _SHORT_CHOICES[0], _LONG_OVER_SHORT * _SHORT_CHOICES[0]
LONGEST_WINDOW = _LONG_OVER_SHORT * _SHORT_CHOICES[-1]
# Shorter windows time an arrival better and tell close ones apart, which is worth this much of the contrast.
_NEARLY_AS_WELL = 0.75
# The filters ring this many samples ahead of an arrival, which must not count as its past.
_GUARD = 1
_LEAST_HISTORY = 5
# Just after a gap the past is short, and noise would rise higher at all the sensors at once. This power of the ratio of
# the variances levels its highest hundredth, in white noise and under windows of 3 to 21 samples.
_SHORT_PAST = 0.75
# A floor under the past, as a share of the power nearby. Without it, the faint start of that ringing
# would make loud arrivals peak earlier than weak ones.
_FLOOR_NEARBY = 3e-4
_FLOOR_OVERALL = 1e-8


def band_parts(band: tuple[float, float], rate: float) -> list[tuple[float, float]]:
    """Equal parts of `band`, none narrower than the output's `rate`, as that would blur the arrivals."""
    count = int(np.clip((band[1] - band[0]) // rate, 1, _MOST_PARTS))
    edges = np.linspace(*band, count + 1).tolist()
    return list(pairwise(edges))


def contrasts(powers: Sequence[np.ndarray]) -> np.ndarray:
    """How well onsets stand out in the sensors' `powers`, under each of the windows to choose from."""

    def contrast(short: int) -> float:
        odds = np.array(
            [arrival_odds(onsets(each, short, _LONG_OVER_SHORT * short), short)[0] for each in powers]
        )
        stretches = np.arange(0, odds.shape[1], LONGEST_WINDOW)
        return float(np.log1p(np.maximum.reduceat(np.nan_to_num(odds), stretches, axis=1)).sum())

    return np.array([contrast(short) for short in _SHORT_CHOICES])


def best_windows(contrasts: np.ndarray) -> tuple[int, int]:
    """The short and long window, in samples: the shortest under which onsets stand out about as well as any."""
    short = _SHORT_CHOICES[np.argmax(contrasts >= _NEARLY_AS_WELL * contrasts.max())]
    return short, _LONG_OVER_SHORT * short


def onsets(power: np.ndarray, short: int, long: int) -> np.ndarray:
    """The log ratio of the amplitude in `short` samples from each one on to that in the `long` before, from 0 up.

    `power` is (..., parts, M), and the parts' ratios of power are averaged. The result is NaN where either window
    is unknown, so the end of a gap is never taken for an arrival.
    """
    present = ~np.isnan(power).any(axis=-2, keepdims=True)
    filled = np.where(present, power, 0)

    def behind(totals: np.ndarray, count: int) -> np.ndarray:
        sums = np.zeros_like(totals)
        sums[..., _GUARD + 1 :] = totals[..., : -_GUARD - 1]
        sums[..., count + _GUARD + 1 :] -= totals[..., : -count - _GUARD - 1]
        return sums

    # Falling weights match a sound that starts suddenly and decays, so the peak is at its start.
    weights, counts = np.arange(short, 0, -1) / (short * (short + 1) / 2), np.cumsum(present, axis=-1)
    now = correlate1d(power, weights, mode="nearest", origin=-(short // 2))
    history = np.maximum(behind(counts, long), 1)
    before = behind(np.cumsum(filled, axis=-1), long) / history
    nearby, highest = running_max(filled, long + 1), filled.max(axis=(-2, -1), keepdims=True)
    floor = np.maximum(_FLOOR_NEARBY * nearby, _FLOOR_OVERALL * np.where(highest > 0, highest, 1))
    ratio = np.mean(now / (before + floor), axis=-2, keepdims=True)
    unbroken = behind(counts, _LEAST_HISTORY) == _LEAST_HISTORY
    variances = weights @ weights + 1 / np.arange(1, long + 1)
    trust = ((variances[-1] / variances) ** _SHORT_PAST)[history - 1]
    found = np.where(unbroken, trust * np.log(np.maximum(ratio, 1)) / 2, np.nan)
    return np.where(highest > 0, found, np.where(present, 0.0, np.nan))[..., 0, :]
