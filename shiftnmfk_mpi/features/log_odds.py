"""The characteristic function of the scan: the logarithm of one plus the odds that a sound arrived directly just then.

Each sensor is measured against its own noise and the logarithm levels the rest, so that no loud or echoing
sensor can carry a source or hide one.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..support.levels import quantiles
from ..support.peaks import running_max

# On surveyed gunshots the odds of a direct arrival grew about as the square of an onset's height above the usual
# peak, in units of the peaks' spread. This is added to that spread, since however steady the noise is, a rise of a
# fifth in amplitude is as likely as not an echo.
_STEADY_SPREAD = 0.2
# Where heights count from zero, this keeps a clear arrival at about the same odds.
_FAINT_SPREAD = 0.3
_FULL_CODA_ODDS = 60.0  # An arrival this clear fills the coda that follows it.
_ECHO_ODDS = 2.5  # How much likelier an onset in a full coda is to be an echo.
# The coda's decay time in pulse widths. Half or twice this counted gunshots as well.
_CODA_WIDTHS = 50
# A first arrival at these odds on the vertical channel halves those of an S wave at the same moment. From 2 to 10,
# four networks' earthquakes were placed about as well.
_TAKEN_FOR_P = 5.0
# After an arrival at these odds, the next on the vertical channel is no first one, and may well be S.
_CLEAR_P = 20.0
# An arrival at these log odds is seldom an echo.
_CLEAR = 3.5


def log_odds(onsets: np.ndarray, waves: int = 1, faint: bool = False) -> np.ndarray:
    """(N, M) from onsets of the same shape; what is missing stays so. With two `waves`, the later rows are for S.

    With `faint`, rises below the noise's usual peak count too. No one of them shows an arrival, but many together do.
    """
    width = pulse_width(onsets)
    result, stations = np.empty_like(onsets), len(onsets) // waves
    every = [arrival_odds(record, round(2 * width), faint) for record in onsets]
    for n, (odds, peaks) in enumerate(every):
        if n >= stations:
            # P shows on the horizontal channels too. A shallow place, whose S is close behind, would count it twice.
            # A whole pulse is lowered by one factor, since flattening its top would move its pick.
            first = running_max(_first_arrivals(*every[n - stations], width), 2 * round(2 * width) + 1)
            odds = odds / (1 + first / _TAKEN_FOR_P)
        result[n] = np.log1p(odds / (1 + _ECHO_ODDS * _coda(peaks, odds / _FULL_CODA_ODDS, width)))
    return result


def coda_damping(odds: np.ndarray, width: float) -> np.ndarray:
    """(N, M): about the logarithm of the factor by which earlier arrivals have lowered these log `odds`."""
    is_peak = (odds == maximum_filter1d(odds, 2 * round(2 * width) + 1)) & (odds > 0)
    codas = [
        _coda(np.flatnonzero(peaks), np.expm1(own) / _FULL_CODA_ODDS, width)
        for peaks, own in zip(is_peak, odds, strict=True)
    ]
    return np.log1p(_ECHO_ODDS * np.array(codas))


def _first_arrivals(odds: np.ndarray, peaks: np.ndarray, width: float) -> np.ndarray:
    """(M,): the `odds` of arrivals that follow no other."""
    odds = np.nan_to_num(odds)
    return odds * (1 - _coda(peaks, odds / _CLEAR_P, width))


def arrival_odds(record: np.ndarray, reach: int, faint: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The odds at each of one sensor's (M,) onsets, and the samples that are highest within `reach`."""
    filled = np.fmax(record, 0)
    highest = running_max(filled, 2 * reach + 1)
    peaks = np.flatnonzero((filled == highest) & (filled > 0))
    if not len(peaks):
        return record, peaks
    # The upper half is left out of the measure of the noise, as sounds may fill it.
    low, middle = quantiles(highest[~np.isnan(record)], (0.25, 0.5))
    spread = np.hypot(2 * (middle - low), _FAINT_SPREAD if faint else _STEADY_SPREAD)
    return (np.maximum(record if faint else record - middle, 0) / spread) ** 2, peaks


def pulse_width(records: np.ndarray) -> float:
    """In samples and at least one: about the standard deviation of a Gaussian pulse as rough as `records` (N, M)."""
    slopes, bends = (np.nansum(np.diff(records, order) ** 2) for order in (1, 2))
    return max(float(np.sqrt(1.5 * slopes / bends)) if bends else 0.0, 1.0)


def _coda(peaks: np.ndarray, sizes: np.ndarray, width: float) -> np.ndarray:
    """(M,) from 0 to 1: how far each sample lies in the coda of earlier `peaks`, which `sizes` (M,) of one fill."""
    struck = np.bincount(peaks + round(4 * width), np.minimum(sizes[peaks], 1), len(sizes)).astype(float)
    return np.minimum(_ringing(struck[: len(sizes)], np.exp(-1 / (_CODA_WIDTHS * width))), 1)


def _ringing(struck: np.ndarray, decay: float) -> np.ndarray:
    """Each sample plus `decay` times the result before it. SciPy's filters take a second to import."""
    shift = 1
    while shift < len(struck) and decay > 1e-17:
        struck[shift:] += decay * struck[:-shift]
        shift, decay = 2 * shift, decay**2
    return struck


def pulse_reach(width: float) -> int:
    """The samples to either side within which a peak is part of a pulse of this `width`."""
    return round(3 * width)


def clear_arrivals(odds: np.ndarray, width: float) -> np.ndarray:
    """(rows, M): the peaks of these log `odds` that are seldom noise or an echo."""
    odds = np.nan_to_num(odds)
    return (odds > _CLEAR) & (odds == maximum_filter1d(odds, 2 * pulse_reach(width) + 1))
