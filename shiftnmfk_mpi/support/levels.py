"""What is estimated from the records before any fit: who is alive, the floors, the noise and the band."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .fourier import rfft

# No model fits a sensor better than this share of its signal, so no sensor's weight grows past it.
MODEL_ACCURACY = 0.05
# In standard deviations. One sample of noise in three million lies further down.
_DEEPEST_NOISE = 5.0
_MEDIAN_OF_HALF_NORMAL = 0.6745
_FINELY_GRADED = 50  # Different values in a record.
_ABOVE_REST = 0.1  # A ceiling lies this share of its record's range above the median.
# Records are mostly quiet if under this share of their time is loud.
_MOSTLY_QUIET = 0.1
_QUIET_SCALES = 200  # Pulses are sought up to the record's length over this.
_RARER = 10  # Noise alone passes for a pulse in under one of this many tables.


def live_sensors(values: np.ndarray) -> np.ndarray:
    """Indices of the sensors whose records vary, with enough samples present to fit."""
    present = np.isfinite(values)
    high = np.max(values, axis=1, where=present, initial=-np.inf)
    low = np.min(values, axis=1, where=present, initial=np.inf)
    return np.flatnonzero((high > low) & (present.sum(axis=1) >= min(8, values.shape[1])))


def bridge_gaps(values: np.ndarray) -> np.ndarray:
    """Fill NaN along straight lines, around the circle."""
    filled = values.copy()
    length, is_present = values.shape[1], np.isfinite(values)
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        known, gaps = np.flatnonzero(is_present[row]), np.flatnonzero(~is_present[row])
        times = np.concatenate([known[-1:] - length, known, known[:1] + length])
        filled[row, gaps] = np.interp(gaps, times, values[row, times % length])
    return filled


def row_quantiles(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each row, NaN left out; zero for a row with nothing else."""
    counts = np.isfinite(values).sum(axis=1)
    picked = np.sort(values, axis=1)[np.arange(len(values)), (share * counts).astype(int)]
    return np.where(counts > 0, picked, 0.0)


def quantiles(values: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """As `numpy.quantile` along the first axis, which takes many times as long on a few thousand values."""
    ordered, at = np.sort(values.T), np.multiply(shares, len(values) - 1)
    below, above = ordered[..., np.floor(at).astype(int)], ordered[..., np.ceil(at).astype(int)]
    return (below + at % 1 * (above - below)).T


def row_medians(values: np.ndarray) -> np.ndarray:
    """(R, 1), as `numpy.nanmedian` along short rows, where that is slow."""
    ordered, counts = np.sort(values, axis=1), np.sum(~np.isnan(values), axis=1, keepdims=True)
    middles = np.take_along_axis(ordered, np.hstack([(counts - 1) // 2, counts // 2]), axis=1)
    return middles.sum(axis=1, keepdims=True) / 2


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The value that has half of the weight on each side; it moves smoothly with the weights."""
    order = np.argsort(np.where(weights > 0, values, np.inf), kind="stable")[
        : max(np.count_nonzero(weights), 1)
    ]
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))


def noise_levels(values: np.ndarray) -> np.ndarray:
    """Each sensor's noise, from the median size of its third differences, which smooth signals hardly have."""
    order = min(3, values.shape[1] - 1)
    levels = row_quantiles(np.abs(np.diff(values, order, axis=1)), 0.5) / (
        _MEDIAN_OF_HALF_NORMAL * np.sqrt(20)
    )
    # Levels that differ by no more than the estimate's own scatter are taken as equal.
    scatter = 1 + 4 / np.sqrt(values.shape[1])
    return np.clip(np.median(levels), levels / scatter, levels * scatter)


def floors(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The level at which each record rests when it is quiet."""
    smooth = (values[:, :-3] + values[:, 1:-2] + values[:, 2:-1] + values[:, 3:]) / 4
    return np.minimum(row_quantiles(smooth, 0.05) + 0.65 * noise, row_quantiles(smooth, 0.15) + 0.1 * noise)


def troughs(values: np.ndarray, floor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """How much further each record dips below its `floor` than noise explains, as a signed one does."""
    return np.maximum(floor - np.nanmin(values, axis=1) - _DEEPEST_NOISE * noise, 0.0)


def has_floor(values: np.ndarray, floor: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the records rest above zero by more than noise explains."""
    excess = np.abs(floor) / (noise + 0.01 * np.sqrt(np.nanmean(values**2, axis=1)))
    return bool(np.median(excess) > 0.5 or excess.max() > 1.5)


def sensor_scales(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What to divide each record by, so that neither a noisy nor a loud sensor rules the fit."""
    return np.sqrt(noise**2 + MODEL_ACCURACY**2 * np.nanmean(signal**2, axis=1))


def smooth(power: np.ndarray, width: int) -> np.ndarray:
    """A running mean along the last axis, over `width` bins or the fewer that there are at the ends."""
    sums = np.concatenate([np.zeros((*power.shape[:-1], 1)), np.cumsum(power, axis=-1)], axis=-1)
    bins = np.arange(power.shape[-1])
    low, high = np.maximum(bins - width // 2, 0), np.minimum(bins + width // 2 + 1, len(bins))
    return np.maximum(sums[..., high] - sums[..., low], 0.0) / (high - low)


def power_spectrum(filled: np.ndarray) -> tuple[np.ndarray, float]:
    """The power at each frequency, summed over the sensors and smoothed, and the noise floor under it."""
    power = np.sum(np.abs(rfft(filled)) ** 2, axis=0)
    power[0] = power[1]
    floor = smooth(power, max(3, len(power) // 4)).min()
    return smooth(power, max(3, len(power) // 16)), max(float(floor), 1e-14 * float(power.max()))


def clipped_samples(values: np.ndarray) -> np.ndarray:
    """(N, M): those at a ceiling, at which three in a row sit in some record that is too finely graded for chance."""
    tops = np.max(values, axis=1, keepdims=True, where=np.isfinite(values), initial=-np.inf)
    is_top = values == tops
    is_flat = np.any(is_top[:, 2:] & is_top[:, 1:-1] & is_top[:, :-2], axis=1)
    # A record that rests at its top, as a continuum does, is not clipped.
    ceilings = [
        row.max()
        for row in (own[np.isfinite(own)] for own in values[is_flat])
        if len(np.unique(row)) > _FINELY_GRADED and row.max() - np.median(row) > _ABOVE_REST * np.ptp(row)
    ]
    return is_top & np.isin(tops, ceilings)


def quiet_gain(data: np.ndarray) -> np.ndarray | None:
    """(M,): a gain that fades the stretches in which no record has more than noise. None unless most are such.

    The noise of a long quiet record would outweigh a short pulse in every correlation. Under this gain it counts as
    much as the noise beside the pulses does.
    """
    length, scale = data.shape[1], 1
    is_loud, threshold = np.zeros(length, bool), np.sqrt(2 * np.log(_RARER * data.size))
    while _QUIET_SCALES * scale < length:
        away = uniform_filter1d(data, scale)
        away = np.abs(away - np.median(away, axis=1, keepdims=True))
        stands_out = away > threshold * np.median(away, axis=1, keepdims=True) / _MEDIAN_OF_HALF_NORMAL
        is_loud |= maximum_filter1d(stands_out.any(axis=0), 4 * scale + 1)
        if is_loud.mean() > _MOSTLY_QUIET:
            return None
        scale *= 2
    if not is_loud.any():
        return None
    return uniform_filter1d(np.where(is_loud, 1.0, is_loud.mean() ** 0.25), max(scale // 8, 1))
