"""Phases, residuals, and the moves between split spectra and FFTW's buffers."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from . import BLOCK


@kernel
def set_phase(E: Array, n: int, k: int, angle: float) -> None:
    """E[n, k, f] = exp(-i f angle), by recurrence from one sine and cosine."""
    step_re, step_im = np.cos(angle), -np.sin(angle)
    re, im = 1.0, 0.0
    for f in range(BLOCK):
        E[n, k, 0, f], E[n, k, 1, f] = re, im
        re, im = re * step_re - im * step_im, re * step_im + im * step_re
    # Each pass doubles what is known, so rounding grows with the logarithm of F.
    known = BLOCK
    while known < E.shape[3]:
        for f in range(min(known, E.shape[3] - known)):
            a, b, later = E[n, k, 0, f], E[n, k, 1, f], np.uint64(known + f)
            E[n, k, 0, later] = a * re - b * im
            E[n, k, 1, later] = a * im + b * re
        re, im = re * re - im * im, 2 * re * im
        known *= 2


@kernel
def set_phases(E: Array, tau: Array, length: int) -> None:
    """All of E, for delays in samples of a period of `length`."""
    for n in range(tau.shape[0]):
        for k in range(tau.shape[1]):
            set_phase(E, n, k, 2 * np.pi * tau[n, k] / length)


@kernel
def add_source(R: Array, E: Array, H: Array, n: int, k: int, weight: float) -> None:
    """R[n] += weight * E[n, k] * H[k]."""
    for f in range(R.shape[2]):
        a, b, p, q = E[n, k, 0, f], E[n, k, 1, f], H[k, 0, f], H[k, 1, f]
        R[n, 0, f] += weight * (a * p - b * q)
        R[n, 1, f] += weight * (a * q + b * p)


@kernel
def add_sensor(H: Array, E: Array, R: Array, n: int, k: int, weight: float) -> None:
    """H[k] += weight * conj(E[n, k]) * R[n], the adjoint of `add_source`."""
    for f in range(R.shape[2]):
        a, b, p, q = E[n, k, 0, f], E[n, k, 1, f], R[n, 0, f], R[n, 1, f]
        H[k, 0, f] += weight * (a * p + b * q)
        H[k, 1, f] += weight * (a * q - b * p)


@kernel
def energy(R: Array, n: int, c: Array) -> float:
    """The weighted sum of squares of R[n]."""
    total = 0.0
    for f in range(R.shape[2]):
        total += c[f] * (R[n, 0, f] * R[n, 0, f] + R[n, 1, f] * R[n, 1, f])
    return total


@kernel
def set_sensor_residual(R: Array, X: Array, W: Array, E: Array, H: Array, c: Array, n: int) -> float:
    """R[n] = X[n] - model; returns its cost."""
    for f in range(R.shape[2]):
        R[n, 0, f], R[n, 1, f] = X[n, 0, f], X[n, 1, f]
    for k in range(W.shape[1]):
        add_source(R, E, H, n, k, -W[n, k])
    return energy(R, n, c)


@kernel
def set_residual(R: Array, X: Array, W: Array, E: Array, H: Array, c: Array) -> float:
    """R = X - model; returns the cost."""
    cost = 0.0
    for n in range(W.shape[0]):
        cost += set_sensor_residual(R, X, W, E, H, c, n)
    return cost


@kernel
def to_buffer(buffer: Array, row: int, split: Array, source: int, bins: int) -> None:
    """Copy the first `bins` of split[source] to a row of FFTW's spectrum, and zero the rest."""
    for f in range(bins):
        buffer[row, f] = complex(split[source, 0, f], split[source, 1, f])
    for f in range(bins, buffer.shape[1]):
        buffer[row, f] = 0.0


@kernel
def from_buffer(split: Array, target: int, buffer: Array, row: int, bins: int, scale: float) -> None:
    """Copy the first `bins` of a row of FFTW's spectrum, scaled, to split[target]."""
    for f in range(bins):
        split[target, 0, f], split[target, 1, f] = scale * buffer[row, f].real, scale * buffer[row, f].imag


@kernel
def cross_spectrum(buffer: Array, row: int, R: Array, n: int, H: Array, k: int, c: Array, bins: int) -> None:
    """Fill a row of FFTW's spectrum so that its inverse is <R[n], H[k] delayed by each lag>."""
    for f in range(bins):
        a, b, p, q, half = R[n, 0, f], R[n, 1, f], H[k, 0, f], H[k, 1, f], 0.5 * c[f]
        buffer[row, f] = complex(half * (a * p + b * q), half * (b * p - a * q))
    buffer[row, 0] *= 2.0
    for f in range(bins, buffer.shape[1]):
        buffer[row, f] = 0.0
