"""What strikes all the sensors at one instant, such as a spike or a test tone. It did not travel, so it is no event."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..medium import Array
from ..medium.frame import random_ball
from ..support.peaks import find_peaks
from .pick import pick, pulse_extents, samples_around

# An artefact shows within one sample: faintly on most rows, and clearly on enough of them to pass for an event.
_FAINT_LOG_ODDS = 0.4
_CLEAR_LOG_ODDS = 1.0
_STRUCK_SHARE = 0.75  # Of the rows that are recording.
# Its pulses agree to this share of their width, which is closer than real paths allow.
_AT_ONCE = 0.3
# A place near the array is as likely a cause if it misses the picks by little more.
_NEARBY_RADII = 2.0
_MISS_FACTOR = 2.0
# No pulse is timed better than this many samples.
_FINEST = 0.1
_ONE_ARTEFACT_WIDTHS = 30  # Closer moments, in pulse widths, count as one, such as the ends of a short tone.
_TRIAL_PLACES = 200
_FIT_STEPS = 6


def find_artefacts(array: Array, clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their samples in the log odds `clear` (N, length), and the mask (N, length) of their pulses.

    At the centre of a ring, or on an array that a wave crosses within a sample, a real source arrives everywhere at
    once too. Such moments are kept.
    """
    odds, recorded = np.nan_to_num(clear), np.isfinite(clear).sum(axis=0)
    near = maximum_filter1d(odds, 3)
    is_shared = np.sum(near > _FAINT_LOG_ODDS, axis=0) >= np.maximum(
        _STRUCK_SHARE * recorded, array.rays.fewest_rows
    )
    found, struck = [], np.zeros(clear.shape, bool)
    first_wave = np.isin(np.arange(len(array.rows)), np.unique(array.stations, return_index=True)[1])
    for moment in find_peaks(odds.sum(axis=0) * is_shared) if is_shared.any() else ():
        predicted = np.full((1, len(odds)), float(moment))
        at = np.clip(samples_around(predicted, _FINEST, 1.0), 0, odds.shape[1] - 1)
        times = pick(np.take_along_axis(odds, at[0], 1)[None], predicted, _FINEST, 1.0)[0][0]
        rows = (near[:, moment] > _CLEAR_LOG_ODDS) & (np.abs(times - moment) <= 1.5)
        if rows.sum() < array.rays.fewest_rows:
            continue
        spread = max(float(np.std(times[rows])), _FINEST)
        if (
            spread <= _AT_ONCE * array.pulse_width
            and _least_miss(array, times, rows & first_wave) > _MISS_FACTOR * spread
        ):
            found.append(moment)
            for row, (first, end) in enumerate(pulse_extents(odds, predicted, array.pulse_width)[:, 0].T):
                struck[row, first:end] = True
    return np.array(found, int)[
        np.diff(found, prepend=-np.inf) > _ONE_ARTEFACT_WIDTHS * array.pulse_width
    ], struck


def _least_miss(array: Array, times: np.ndarray, rows: np.ndarray) -> float:
    """The RMS by which the best place nearby misses the `times` (N,) of these `rows`."""
    rays = array.rays
    points = rays.within(random_ball(np.random.default_rng(0), _TRIAL_PLACES, rays.dims, _NEARBY_RADII))
    least = np.inf
    for _ in range(_FIT_STEPS if rows.sum() > rays.dims else 0):
        misses = (rays.times(points, array.slowness) - times)[:, rows]
        slopes = rays.traced(points)[1][:, rows]
        misses, slopes = (own - own.mean(axis=1, keepdims=True) for own in (misses, array.slowness * slopes))
        least = min(least, float(misses.std(axis=1).min()))
        points = points - (np.linalg.pinv(slopes) @ misses[..., None])[..., 0]
        points = rays.within(
            points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True) / _NEARBY_RADII, 1)
        )
    return least if np.isfinite(least) else 0.0
