"""Waveforms shrunk where they are mere noise, for predicting samples that a fit has not seen.

A waveform has a free value for each sample. In a long quiet record their noise would cost the prediction more than a
faint source gains.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..model import angular_frequencies
from ..support.fourier import irfft, rfft

# A part of a waveform is kept by how far its power exceeds this many times that of its noise.
_ABOVE_NOISE = 2.0
_SCALES_AVERAGED = 6  # That power is a mean over this many times the part's own scale.


def denoised(W: np.ndarray, H: np.ndarray, left: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """H, for a fit that has `left` (n, length) of the samples in the `mask`.

    This is the non-negative garrote (Gao, 1998), on wavelets that are differences of Gaussians.
    """
    (sensors, count), length = W.shape, H.shape[1]
    level = left.sum(axis=1, keepdims=True) / mask.sum(axis=1, keepdims=True)
    noise = np.mean(np.abs(rfft((left - level) * mask)) ** 2, axis=0) / (
        mask.mean() ** 2 * (1 - count / sensors)
    )
    heard = np.sum(W**2, axis=0)[:, None] + 1e-100

    spectra, omega = rfft(H), angular_frequencies(length)
    shrunk, finer, scale = np.zeros_like(H), np.ones_like(omega), 1
    while _SCALES_AVERAGED * scale < length:
        coarser = np.exp(-((omega * scale) ** 2) / 2)
        part = irfft(spectra * (finer - coarser), length)
        of_noise = _ABOVE_NOISE * 2 * noise @ (finer - coarser) ** 2 / length**2 / heard + 1e-100
        power = uniform_filter1d(part**2, _SCALES_AVERAGED * scale + 1, mode="wrap")
        shrunk += part * (1 - of_noise / np.maximum(power, of_noise))
        finer, scale = coarser, 2 * scale
    return shrunk + irfft(spectra * finer, length)
