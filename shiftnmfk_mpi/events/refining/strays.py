"""The delays of a sound that belongs to no located source, found blind in what a fit leaves. Times are in frames.

Without a component of its own, such a sound is taken in by the others wherever a third of the sensors have it at once.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...support.lags import aligned_lags, correlations

# What a fit leaves counts where it stands well above the model and above its own running mean, as short features do.
_ABOVE_MODEL = 3.0
_RUNNING_MEAN_FRAMES = 33
_KNOWN_LAG_FRAMES = 3.0  # This near to a known source's lags, what is left is that source's own.
# A sound is there if the sensors' remains correlate this well on average, once aligned. On real songs that are all
# located they reach 0.04 to 0.1, and with one left out 0.2 to 0.7.
_ALIKE = 0.1
_FEWEST_SENSORS = 4


def stray_delays(ratios: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray | None:
    """(N,), from the `ratios` (N, T, F) of the power to the model; or None if the sensors have nothing in common.

    No two differ by more than `reach`, and they are unlike those that are `known` (C, N).
    """
    count, lags = len(ratios), np.arange(-reach, reach + 1)
    if count < _FEWEST_SENSORS or reach <= _KNOWN_LAG_FRAMES:
        return None
    left = np.log(np.maximum(ratios / np.float32(_ABOVE_MODEL), 1))
    table = correlations(left - uniform_filter1d(left, _RUNNING_MEAN_FRAMES, axis=1), reach)
    for tau in (np.zeros(count), *known):
        table[np.abs(lags[:, None, None] - (tau[:, None] - tau)) < _KNOWN_LAG_FRAMES] = 0
    likeness, delays = aligned_lags(table)
    is_new = np.std(known - delays, axis=1).min(initial=np.inf) > _KNOWN_LAG_FRAMES
    return delays if likeness >= _ALIKE and is_new else None
