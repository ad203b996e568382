"""The three loops of one source's update in a sweep, in the order in which they run."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from .spectra import add_sensor, add_source, cross_spectrum, energy, from_buffer, set_phase, to_buffer


@kernel
def release(buffer: Array, R: Array, W: Array, E: Array, H: Array, c: Array, k: int, bins: int) -> None:
    """Give source k's part back to the residual, and set up their cross-correlation at each sensor."""
    for n in range(W.shape[0]):
        add_source(R, E, H, n, k, W[n, k])
        cross_spectrum(buffer, n, R, n, H, k, c, bins)


@kernel
def parabola(left: float, middle: float, right: float) -> tuple[float, float]:
    """Offset and height of the peak through three evenly spaced points."""
    curvature = 2 * middle - left - right
    offset = min(0.5, max(-0.5, 0.5 * (right - left) / curvature)) if curvature > 0 else 0.0
    return offset, middle + 0.25 * (right - left) * offset


@kernel
def align(
    buffer: Array,
    correlation: Array,
    R: Array,
    W: Array,
    tau: Array,
    E: Array,
    H: Array,
    c: Array,
    k: int,
    bins: int,
    length: int,
    around: Array,
    max_lag: float,
) -> None:
    """Take source k's delays and weights from the correlation peaks, and average the aligned residuals.

    Peaks are sought within `max_lag` samples of `around` (N, K).
    """
    lags = correlation.shape[1]
    reach = min(int(max_lag * lags / length), lags // 2)
    norm = energy(H, k, c) + 1e-300
    total = 1e-300
    for n in range(W.shape[0]):
        best = middle = round(around[n, k] * lags / length)
        column, height = (middle - reach) % lags, correlation[n, middle % lags]
        for lag in range(middle - reach, middle + reach + 1):
            if correlation[n, column] > height:
                best, height = lag, correlation[n, column]
            column = column + 1 if column + 1 < lags else 0
        offset, height = parabola(
            correlation[n, (best - 1) % lags], height, correlation[n, (best + 1) % lags]
        )
        tau[n, k] = (best + offset) * length / lags
        W[n, k] = max(height, 0.0) / norm
        total += W[n, k] ** 2
        set_phase(E, n, k, 2 * np.pi * tau[n, k] / length)
    for f in range(H.shape[2]):
        H[k, 0, f] = H[k, 1, f] = 0.0
    for n in range(W.shape[0]):
        W[n, k] /= np.sqrt(total)
        add_sensor(H, E, R, n, k, W[n, k])
    to_buffer(buffer, 0, H, k, bins)


@kernel
def restore(buffer: Array, R: Array, W: Array, E: Array, H: Array, k: int, bins: int, scale: float) -> None:
    """Take source k's new waveform from FFTW's spectrum, and its part out of the residual."""
    from_buffer(H, k, buffer, 0, bins, scale)
    for n in range(W.shape[0]):
        add_source(R, E, H, n, k, -W[n, k])
