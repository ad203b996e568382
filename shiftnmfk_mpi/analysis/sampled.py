"""The curvature of a fit where the times are uneven, so that frequencies do not separate.

As in `covariance.py`, the waveforms are free. Here they are projected out sample by sample.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..model import angular_frequencies, delay
from ..solver import Factors, Problem, Sampling, centred, descend, parted, residual, share_floor
from ..support.fourier import irfft, rfft
from ..support.levels import smooth

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Knots = list[np.ndarray]

# The numbers of samples to a knot that are tried for a waveform.
_THINNINGS = 1.5 ** np.arange(-1, 9)
# The knots that suit a waveform best leave a bias as large as its noise, which the delays would inherit. They get more.
_UNDERSMOOTHING = 1.5


def curvature(
    problem: Problem, sampling: Sampling, factors: Factors, sharpen: bool
) -> tuple[Factors, np.ndarray, np.ndarray, np.ndarray]:
    """As `covariance._curvature`.

    To `sharpen`, the weights and delays are fitted with smooth waveforms: noise in those would pass for sharp edges.
    """
    from scipy.sparse.linalg import splu

    knots = sampling.knots(factors.W, factors.tau)
    if sharpen:
        factors, knots = _simplest(problem, sampling, factors)
    # The errors allow for all that the samples could show of a waveform, though it was fitted with less.
    full = [max(pair, key=len) for pair in zip(knots, sampling.knots(factors.W, factors.tau), strict=True)]
    W, rows, left = factors.W, sampling.sensors, residual(problem, factors)[sampling.present]
    # Each knot takes up one sample's noise, mostly where its source is loud.
    spent = W**2 / (np.sum(W**2, axis=0) + 1e-300) @ [len(own) for own in knots] + 2 * len(knots)
    taken = np.bincount(rows)
    noise = np.sqrt(np.bincount(rows, left**2) / np.maximum(taken - spent, taken / len(W)) + 1e-16)

    J, slopes = _jacobian(sampling, factors, noise)
    A = _design(sampling, factors, full, 1 / noise)
    normal, shared, whole = A.T @ A, (A.T @ J).toarray(), (J.T @ J).toarray()
    normal.setdiag(normal.diagonal() + 1e-8)
    information = whole - shared.T @ splu(normal.tocsc()).solve(shared)
    if sharpen:
        factors = share_floor(problem, descend(problem, factors, hold_mixing=True, knots=full, sparsity=0.0))
    local = np.tile(_excess(left / noise[rows], slopes), (len(W), 1))
    return factors, information, np.diag(whole)[: W.size].reshape(W.shape), local


def _simplest(problem: Problem, sampling: Sampling, factors: Factors) -> tuple[Factors, Knots]:
    """The fit whose waveforms are as smooth and as often zero as the samples allow, and its knots."""
    sensors, count = factors.W.shape

    def squares(fit: Factors, knots: Knots) -> float:
        return float(np.sum(_left(problem, sampling, fit, knots, np.ones(sensors)) ** 2))

    variance = squares(factors, sampling.knots(factors.W, factors.tau))
    variance /= len(sampling.times) * (1 - count / sensors)

    def risk(thinning: np.ndarray) -> float:
        """Mallows's Cp."""
        splines = sampling.splines(knots := sampling.knots(factors.W, factors.tau, thinning))
        smoothed = (splines.basis @ np.maximum(splines.nearest(factors.H), problem.lowest)).reshape(
            factors.H.shape
        )
        return squares(replace(factors, H=smoothed), knots) + 2 * variance * len(splines.sources)

    thinning = np.ones(count)
    # Noisy waveforms pull the delays about, and those then ask for more knots. So the choice is made twice.
    for _ in range(2):
        for k in range(count):
            thinning = min((np.where(np.arange(count) == k, each, thinning) for each in _THINNINGS), key=risk)
        knots = sampling.knots(factors.W, factors.tau, thinning / _UNDERSMOOTHING)
        factors = descend(problem, factors, knots=knots)
        purer = parted(problem, factors, knots)
        if squares(purer, knots) < squares(factors, knots) + variance * factors.W.size:
            factors = centred(problem, purer)
    return factors, sampling.knots(factors.W, factors.tau, thinning / _UNDERSMOOTHING)


def _jacobian(sampling: Sampling, factors: Factors, noise: np.ndarray) -> tuple["csr_array", np.ndarray]:
    """(S, 2 n K): how the samples, over their `noise` (n,), follow W and then tau. And the latter again, as (K, S)."""
    from scipy.sparse import csr_array

    (sensors, count), rows, length = factors.W.shape, sampling.sensors, factors.H.shape[1]
    slopes = irfft(-1j * angular_frequencies(length) * rfft(factors.H), length)
    by_W, by_tau = (
        np.array([sampling.reader @ delay(curves[k], factors.tau[:, k]).ravel() for k in range(count)])
        for curves in (factors.H, slopes)
    )
    values = np.array([by_W, by_tau * factors.W[rows].T]) / noise[rows]
    columns = (np.arange(2)[:, None, None] * sensors + rows) * count + np.arange(count)[:, None]
    at = np.tile(np.arange(len(rows)), 2 * count), columns.ravel()
    return csr_array((values.ravel(), at), (len(rows), 2 * factors.W.size)), values[1]


def _excess(left: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(K,): how much stronger than usual the noise `left` (S,) is at the times and frequencies of `slopes` (K, S)."""
    colour = smooth(np.abs(np.fft.rfft(left)) ** 2, max(len(left) // 100, 40))
    by_time, by_frequency = (
        np.maximum(weights @ power / (weights.sum(axis=1) * power.mean() + 1e-300), 1.0)
        for weights, power in ((slopes**2, left**2), (np.abs(np.fft.rfft(slopes)) ** 2, colour))
    )
    return by_time * by_frequency


def _left(
    problem: Problem, sampling: Sampling, factors: Factors, knots: Knots, weights: np.ndarray
) -> np.ndarray:
    """(S,): the residual, times each sensor's one of `weights`, once the waveforms and the baselines are free."""
    from scipy.sparse.linalg import lsmr

    left = (residual(problem, factors) * weights[:, None])[sampling.present]
    A = _design(sampling, factors, knots, weights)
    return left - A @ lsmr(A, left, atol=1e-3, btol=0.0)[0]


def _design(sampling: Sampling, factors: Factors, knots: Knots, weights: np.ndarray) -> "csr_array":
    """(S, unknowns): how the weighted samples follow each baseline and each spline's coefficient, scaled alike."""
    from scipy.sparse import csr_array, hstack

    W, rows = factors.W * weights[:, None], sampling.sensors
    parts = [csr_array((weights[rows] / np.linalg.norm(weights), (np.arange(len(rows)), rows)))]
    for k, own in enumerate(knots):
        basis = sampling.basis(own, sampling.times - factors.tau[rows, k])
        parts.append(basis * (W[rows, k] / (np.linalg.norm(W[:, k]) + 1e-300))[:, None])
    A = csr_array(hstack(parts))
    # A usual column's squares sum to about a half. One that the samples barely touch is not to be blown up.
    return csr_array(A * (A.power(2).sum(axis=0) + 1e-3) ** -0.5)
