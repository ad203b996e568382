"""What weights and delays leave unexplained when the waveforms are free, frequency by frequency.

With H free, each frequency's residual has exactly n - K degrees of freedom, which makes its size a fair
measure of the noise.
"""

from dataclasses import dataclass

import numpy as np

from ..solver import Factors, Problem, phases, residual
from ..support.fourier import rfft


@dataclass(frozen=True)
class Projection:
    """Records X (F, n) and mixing matrices A (F, n, K), both with each sensor divided by its noise.

    `basis` (F, n, K) spans A's columns and R (F, n) is X's part outside them. `freedom` (n,) is the share of
    each sensor's noise that stays in R.
    """

    X: np.ndarray
    A: np.ndarray
    basis: np.ndarray
    R: np.ndarray
    freedom: np.ndarray

    def power(self, bins: slice) -> np.ndarray:
        """(F, n): the residual's power in `bins`."""
        return np.abs(self.R[bins]) ** 2


def completed(problem: Problem, factors: Factors) -> np.ndarray:
    """The spectra (F, n) of the data with the model standing in for missing samples, less the baseline."""
    return rfft(factors.model() + residual(problem, factors) - factors.offset[:, None]).T


def mixing(W: np.ndarray, tau: np.ndarray, length: int, noise: np.ndarray) -> np.ndarray:
    """The matrices A (F, n, K) of `Projection`."""
    return ((W / noise[:, None])[:, :, None] * phases(tau, length)).transpose(2, 0, 1)


def project(X: np.ndarray, W: np.ndarray, tau: np.ndarray, length: int, noise: np.ndarray) -> Projection:
    """Project X (F, n) off what any waveforms could give with these weights and delays (n, K)."""
    X = X / noise
    A = mixing(W, tau, length, noise)
    basis = np.linalg.qr(A)[0] if W.size else A
    R = X - (basis @ (basis.conj().transpose(0, 2, 1) @ X[:, :, None]))[:, :, 0]
    return Projection(
        X, A, basis, R, np.maximum(1 - np.mean(np.sum(np.abs(basis) ** 2, axis=2), axis=0), 1e-3)
    )


def inner_bins(length: int) -> slice:
    """All bins but zero, which a baseline moves, and Nyquist, which has no phase."""
    return slice(1, (length + 1) // 2)
