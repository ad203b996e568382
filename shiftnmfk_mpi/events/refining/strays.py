"""The delays of a sound that belongs to no located source, found blind in what a fit leaves. Times are in frames.

Without a component of its own, such a sound is taken in by the others wherever a third of the sensors have it at once.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

# What is left counts from so many times the model, above its mean over so many frames. So only short features do.
_LEFT, _FEATURE = 3.0, 33
# Within so many frames of a known source's lags, what is left is that source's own.
_KNOWN = 3.0
# A sound is there if the sensors' remains correlate this well on average, once aligned. On real songs that are all
# located they reach 0.04 to 0.1, and with one left out 0.2 to 0.7.
_ALIKE = 0.1
# The alignment starts from each of so many sensors, and passes over all of them so many times.
_REFERENCES, _PASSES = 3, 2
_FEWEST_SENSORS = 4


def stray_delays(ratios: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray | None:
    """(N,), from the `ratios` (N, T, F) of the power to the model; or None if the sensors have nothing in common.

    No two differ by more than `reach`, and they are unlike those that are `known` (C, N).
    """
    count, lags = len(ratios), np.arange(-reach, reach + 1)
    if count < _FEWEST_SENSORS or reach <= _KNOWN:
        return None
    table = _correlations(np.log(np.maximum(ratios / np.float32(_LEFT), 1)), lags)
    for tau in (np.zeros(count), *known):
        table[np.abs(lags[:, None, None] - (tau[:, None] - tau)) < _KNOWN] = 0
    references = np.argsort(-table.max(axis=0).sum(axis=0), kind="stable")[:_REFERENCES]
    likeness, delays = max((_aligned(table, lags, n) for n in references), key=lambda found: found[0])
    return delays if likeness >= _ALIKE else None


def _correlations(left: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(lags, N, N): how alike two sensors are if the first is so much later."""
    left = left - uniform_filter1d(left, _FEATURE, axis=1)
    left /= np.sqrt(np.einsum("ntf,ntf->n", left, left))[:, None, None] + np.float32(1e-9)
    size = fft.next_fast_len(left.shape[1] + len(lags), real=True)
    spectra = fft.rfft(left, size, axis=1).transpose(1, 0, 2)
    return fft.irfft(spectra @ spectra.conj().transpose(0, 2, 1), size, axis=0)[lags]


def _aligned(table: np.ndarray, lags: np.ndarray, reference: int) -> tuple[float, np.ndarray]:
    """The mean of the pairs' correlations, and the delays at which no sensor alone can raise it."""
    sensors, reach = np.arange(table.shape[1]), int(lags[-1])
    delays = lags[table[:, :, reference].argmax(axis=0)] * (sensors != reference)
    padded = np.pad(table, [(2 * reach, 2 * reach), (0, 0), (0, 0)])
    for n in np.tile(sensors, _PASSES):
        delays[n] = lags[padded[3 * reach + lags[:, None] - delays, n, sensors].sum(axis=1).argmax()]
    pairs = padded[3 * reach + delays[:, None] - delays, sensors[:, None], sensors]
    return float(pairs.sum()) / len(sensors) / (len(sensors) - 1), delays
