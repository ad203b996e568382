"""H for given weights and delays: at each frequency, a K x K linear system ``(A* A + pull) H = A* X + ...``."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from .spectra import add_sensor, energy, from_buffer, set_residual, to_buffer


@kernel
def factor(L: Array, W: Array, E: Array, pull: float) -> None:
    """Cholesky factors L (K, K, 2, F) of ``A* A + pull``, with the diagonal stored as its reciprocal."""
    sensors, sources = W.shape
    bins = L.shape[3]
    for k in range(sources):
        diagonal = pull
        for n in range(sensors):
            diagonal += W[n, k] * W[n, k]
        for j in range(k + 1):
            start = diagonal if j == k else 0.0
            for f in range(bins):
                L[k, j, 0, f], L[k, j, 1, f] = start, 0.0
            for n in range(sensors if j < k else 0):
                weight = W[n, k] * W[n, j]
                for f in range(bins):
                    a, b, p, q = E[n, k, 0, f], E[n, k, 1, f], E[n, j, 0, f], E[n, j, 1, f]
                    L[k, j, 0, f] += weight * (a * p + b * q)
                    L[k, j, 1, f] += weight * (a * q - b * p)
            for i in range(j):
                for f in range(bins):
                    a, b, p, q = L[k, i, 0, f], L[k, i, 1, f], L[j, i, 0, f], L[j, i, 1, f]
                    L[k, j, 0, f] -= a * p + b * q
                    L[k, j, 1, f] -= b * p - a * q
            if j < k:
                _scale(L[k], j, L, j)
        for f in range(bins):
            L[k, k, 0, f] = 1.0 / np.sqrt(L[k, k, 0, f])


@kernel
def _scale(H: Array, k: int, L: Array, j: int) -> None:
    for f in range(H.shape[2]):
        reciprocal = L[j, j, 0, f]
        H[k, 0, f] *= reciprocal
        H[k, 1, f] *= reciprocal


@kernel
def substitute(H: Array, L: Array) -> None:
    """Solve in place: H becomes ``(L L*)^-1 H``."""
    sources, bins = H.shape[0], H.shape[2]
    for k in range(sources):
        for j in range(k):
            for f in range(bins):
                a, b, p, q = L[k, j, 0, f], L[k, j, 1, f], H[j, 0, f], H[j, 1, f]
                H[k, 0, f] -= a * p - b * q
                H[k, 1, f] -= a * q + b * p
        _scale(H, k, L, k)
    for k in range(sources - 1, -1, -1):
        for j in range(k + 1, sources):
            for f in range(bins):
                a, b, p, q = L[j, k, 0, f], L[j, k, 1, f], H[j, 0, f], H[j, 1, f]
                H[k, 0, f] -= a * p + b * q
                H[k, 1, f] -= a * q - b * p
        _scale(H, k, L, k)


@kernel
def solve(H: Array, L: Array, X: Array, W: Array, E: Array, target: Array, pull: float) -> None:
    """The H that minimises ``|X - A H|^2 + pull |H - target|^2``."""
    for k in range(W.shape[1]):
        for f in range(H.shape[2]):
            H[k, 0, f], H[k, 1, f] = pull * target[k, 0, f], pull * target[k, 1, f]
        for n in range(W.shape[0]):
            add_sensor(H, E, X, n, k, W[n, k])
    substitute(H, L)


@kernel
def project(
    H: Array, R: Array, L: Array, X: Array, W: Array, E: Array, c: Array, target: Array, pull: float
) -> float:
    """Set L, H and R for these weights and phases; returns the cost, the pull included."""
    factor(L, W, E, pull)
    return project_factored(H, R, L, X, W, E, c, target, pull)


@kernel
def project_factored(
    H: Array, R: Array, L: Array, X: Array, W: Array, E: Array, c: Array, target: Array, pull: float
) -> float:
    """`project`, where L is set already."""
    solve(H, L, X, W, E, target, pull)
    cost = set_residual(R, X, W, E, H, c)
    for k in range(W.shape[1]):
        for f in range(H.shape[2]):
            re, im = H[k, 0, f] - target[k, 0, f], H[k, 1, f] - target[k, 1, f]
            cost += pull * c[f] * (re * re + im * im)
    return cost


@kernel
def unload(buffer: Array, H: Array, bins: int) -> None:
    """Copy split spectra to FFTW's buffer."""
    for k in range(H.shape[0]):
        to_buffer(buffer, k, H, k, bins)


@kernel
def load(H: Array, buffer: Array, bins: int, scale: float) -> None:
    """Copy FFTW's buffer, scaled, to split spectra."""
    for k in range(H.shape[0]):
        from_buffer(H, k, buffer, k, bins, scale)


@kernel
def energies(R: Array, c: Array) -> Array:
    """The weighted sum of squares of each row."""
    result = np.empty(R.shape[0])
    for n in range(R.shape[0]):
        result[n] = energy(R, n, c)
    return result
