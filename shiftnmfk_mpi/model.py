"""The model itself, in plain NumPy: ``V[n, m] = sum_k W[n, k] * H[k, m - tau[n, k]]``, circular in m."""

import numpy as np


def angular_frequencies(length: int) -> np.ndarray:
    """Radians per sample of each bin of a real DFT of `length` samples."""
    return 2 * np.pi * np.arange(length // 2 + 1) / length


def bin_weights(length: int) -> np.ndarray:
    """How often each bin of a real DFT counts in Parseval's sum: once at zero and Nyquist, else twice."""
    weights = np.full(length // 2 + 1, 2.0)
    weights[0] = 1.0
    if length % 2 == 0:
        weights[-1] = 1.0
    return weights


def phases(tau: np.ndarray, length: int) -> np.ndarray:
    """The factors (..., bins) that delay a spectrum by `tau` (...) samples."""
    return np.exp(-1j * np.asarray(tau)[..., None] * angular_frequencies(length))


def delay(signals: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """Delay `signals` (..., M) by `tau` (...) samples, which need not be whole."""
    length = signals.shape[-1]
    return np.fft.irfft(np.fft.rfft(signals) * phases(tau, length), length)


def mix(W: np.ndarray, H: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The records (N, M) that weights (N, K), waveforms (K, M) and delays (N, K) in samples give."""
    return sum(W[:, [k]] * delay(H[k], tau[:, k]) for k in range(len(H)))


def half_lags_within(reach: float, length: int) -> np.ndarray:
    """Those of the lags from 0 up to twice `length`, in half samples around the circle, that are within `reach`."""
    lags = np.arange(2 * length)
    return lags[np.minimum(lags, 2 * length - lags) <= 2 * reach]


def best_lags(
    signals: np.ndarray, references: np.ndarray, reach: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """How much later `signals` are than `references`, and their inner product once aligned.

    Both are (..., M) and broadcast. Lags are finer than a sample, and about within `reach`.
    """
    length = signals.shape[-1]
    cross = np.fft.rfft(signals) * np.fft.rfft(references).conj()
    allowed = half_lags_within(reach, length)
    lags = allowed[np.fft.irfft(cross, 2 * length)[..., allowed].argmax(axis=-1)] / 2
    omega = angular_frequencies(length)
    cross *= bin_weights(length) / length
    for _ in range(2):
        turned = cross * phases(-lags, length)
        curvature = np.maximum(turned.real @ omega**2, np.finfo(float).tiny)
        step = -(turned.imag @ omega)
        step = np.clip(step, -0.25 * curvature, 0.25 * curvature) / curvature
        lags = lags + step
    return (lags + length / 2) % length - length / 2, turned.real.sum(axis=-1) + curvature * step**2 / 2
