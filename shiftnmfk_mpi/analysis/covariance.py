"""The covariance of the delays, from the noise in the data and the curvature of the fit.

The model has free W and H. The Jacobian is built on a Wiener estimate of H: the raw estimate is full of
noise at high frequencies, which would pass for sharp edges and make the error bars too small.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import angular_frequencies
from ..solver import Factors, Problem, cost, denoised, descend_in_band, finish, residual, share_floor
from ..support.fourier import rfft
from ..support.levels import smooth
from . import sampled
from .noise import Noise, Projection, completed, estimate_noise, inner_bins, mixing, project, where_compared

SCORING_STEPS = 3
CHUNK_VALUES = 2_000_000
# With more weights and delays than this, so many sensors fix H that their errors are taken as independent.
MOST_COUPLED = 1200
# An arrival whose weight is under this many standard errors may be a chance peak of the noise.
HEARD = 3.0


@dataclass(frozen=True)
class Measured:
    """Factors with their errors.

    Attributes
    ----------
    covariance : (n K, n K)
        Of ``tau.ravel()`` in samples, each source centred on the sensors that hear it.
    W_error : (n, K)
        Relative standard error of each weight.
    heard : (n, K)
        Where a sensor hears a source above its noise.
    """

    factors: Factors
    covariance: np.ndarray
    W_error: np.ndarray
    heard: np.ndarray


def measure(problem: Problem, factors: Factors, sharpen: bool) -> Measured:
    """The errors of `factors`; with `sharpen`, after reweighting their fit by the noise that was found."""
    sharpen = sharpen and not problem.seeks_purity
    if problem.sampling:
        factors, information, own, local = sampled.curvature(problem, problem.sampling, factors, sharpen)
    else:
        factors, information, own, local = _curvature(problem, factors, sharpen)
    shape, size = factors.W.shape, factors.W.size
    stretch = np.tile(np.sqrt(local.ravel()), 2)
    prior = np.concatenate([_largest(factors.W), np.full(size, problem.length / 4)])
    if information.ndim == 3:
        stretch = np.sqrt(np.tile(local, 2))
    inverse = _inverse(information / (stretch[..., None] * stretch[..., None, :]), prior, factors.W)
    covariance = inverse[size:, size:] if isinstance(inverse, np.ndarray) else inverse[size:, size:].toarray()
    W_error = np.sqrt(local / np.maximum(own, 1e-300)) / np.maximum(factors.W, 1e-100)
    heard = W_error < 1 / HEARD
    shares = (heard + 1e-12) / (heard + 1e-12).sum(axis=0)
    for _ in range(2):  # Each source's mean delay is taken off the rows, and then off the columns.
        by_row = covariance.reshape(*shape, size)
        covariance = (by_row - np.einsum("nk,nkj->kj", shares, by_row)).reshape(size, size).T
    return Measured(factors, covariance, W_error, heard)


def _curvature(
    problem: Problem, factors: Factors, sharpen: bool
) -> tuple[Factors, np.ndarray, np.ndarray, np.ndarray]:
    """The factors, Fisher's matrix and each weight's own information as in `_information`, and `Noise.local`."""
    compared = where_compared(problem, factors)
    noise, X = estimate_noise(problem, compared), completed(problem, compared)
    if sharpen:
        separable = problem.present is None and problem.settings.loss == "frobenius"
        found = (
            _sharpened(problem, factors, noise, X) if separable else _band_limited(problem, factors, noise)
        )
        # A far worse fit has strayed from H >= 0.
        factors = found if cost(problem, found) < 1.15 * cost(problem, factors) else factors
    information, _, own = _information(problem, factors, where_compared(problem, factors).H, noise, X)
    return factors, information, own, noise.local


def _sharpened(problem: Problem, start: Factors, noise: Noise, X: np.ndarray) -> Factors:
    """A few short Fisher scoring steps."""
    factors, size = start, start.W.size
    for _ in range(SCORING_STEPS):
        information, score, _ = _information(problem, factors, start.H, noise, X)
        prior = np.concatenate([0.05 * _largest(factors.W), np.full(size, 0.5)])
        step = (_inverse(information, prior, factors.W) @ score).reshape(2, *factors.W.shape)
        factors = Factors(np.maximum(factors.W + step[0], 0.0), start.H, factors.tau + step[1], start.offset)
    return finish(problem, factors)


def _band_limited(problem: Problem, start: Factors, noise: Noise) -> Factors:
    """The fit without the frequencies at which H is mere noise, whose chance peaks pull the delays about."""
    own_noise = noise.colour / np.sum((start.W / noise.sensors[:, None]) ** 2 + 1e-300, axis=0)[:, None]
    ratio = np.abs(rfft(start.H)) ** 2 / own_noise
    # The band ends where H stays near its noise. The cap keeps one chance peak beyond it from counting much.
    last = np.cumsum(np.minimum(ratio, 6.0) - 1.5, axis=1).argmax(axis=1)
    return share_floor(problem, descend_in_band(problem, start, np.arange(ratio.shape[1]) <= last[:, None]))


def _information(
    problem: Problem, factors: Factors, H: np.ndarray, noise: Noise, X: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fisher's matrix and the score of (W, tau), with H projected out; and (n, K) each weight's own information.

    Beyond `MOST_COUPLED` the matrix is only its blocks (n, 2K, 2K).
    The noisy `H` is the prior of the Wiener estimate.
    """
    (sensors, count), length = factors.W.shape, factors.H.shape[1]
    fit = project(X, factors.W, factors.tau, length, noise.sensors)
    unit_A = mixing(np.ones_like(factors.W), factors.tau, length, noise.sensors)
    if problem.gain is None:
        waveforms = _wiener(fit, rfft(H).T, noise.colour)
    else:  # A short pulse in a long record stands above the noise at no frequency, but it does at its moment.
        waveforms = rfft(denoised(factors.W, H, residual(problem, factors), problem.mask)).T
    waveforms = waveforms * np.sqrt(2 / noise.colour)[:, None]
    omega, bins = angular_frequencies(length), np.arange(len(X))[inner_bins(length)]
    # Frequencies at which no source stands above the noise add nothing.
    bins = bins[np.abs(waveforms[bins]).max(axis=1) > 1e-4 * np.abs(waveforms[bins]).max(initial=0.0)]
    size = 2 * sensors * count
    is_coupled = size <= MOST_COUPLED
    information, score = np.zeros((size, size) if is_coupled else 0), np.zeros((sensors, 2 * count))
    blocks = np.zeros((sensors, 2 * count, 2 * count))
    for chunk in np.array_split(bins, 1 + len(bins) * (count if is_coupled else 1) * size // CHUNK_VALUES):
        by_W = unit_A[chunk] * waveforms[chunk, None]
        J = np.concatenate([by_W, -1j * omega[chunk, None, None] * factors.W * by_W], axis=2)
        kept = 1.0 if is_coupled else 1 - np.sum(np.abs(fit.basis[chunk]) ** 2, axis=2, keepdims=True)
        blocks += ((kept * J).transpose(1, 2, 0).conj() @ J.transpose(1, 0, 2)).real
        score += np.einsum(
            "fni,fn->ni", J.conj(), fit.R[chunk] * np.sqrt(2 / noise.colour[chunk])[:, None]
        ).real
        if is_coupled:
            shared = (fit.basis[chunk].conj().transpose(0, 2, 1)[..., None] * J[:, None]).reshape(-1, size)
            shared = np.concatenate([shared.real, shared.imag])
            information -= shared.T @ shared
    each, order, own = np.arange(sensors), _by_kind(sensors, count), np.einsum("nii->ni", blocks)[:, :count]
    if not is_coupled:
        return blocks, score.ravel()[order], own
    information.reshape(sensors, 2 * count, sensors, 2 * count)[each, :, each, :] += blocks
    return information[np.ix_(order, order)], score.ravel()[order], own


def _by_kind(sensors: int, count: int) -> np.ndarray:
    """The order that takes each sensor's weights and delays in turn to all the weights and then all the delays."""
    return np.arange(2 * sensors * count).reshape(sensors, 2, count).transpose(1, 0, 2).ravel()


def _wiener(fit: Projection, spectra: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """The posterior mean (F, K) of H, for a prior with the smoothed power that `spectra` have above the noise."""
    adjoint = fit.A.conj().transpose(0, 2, 1)
    gram = adjoint @ fit.A
    own_noise = colour[:, None] / (np.einsum("fkk->fk", gram).real + 1e-300)
    power = np.abs(spectra) ** 2
    power[0] = power[1]
    power = np.maximum(smooth(power.T, max(5, len(power) // 16)).T - 1.2 * own_noise, 1e-9 * own_noise)
    ridge = (colour[:, None] / power + 1e-12 * np.einsum("fkk->fk", gram).real)[:, :, None] * np.eye(
        gram.shape[1]
    )
    return np.linalg.solve(gram + ridge, adjoint @ fit.X[:, :, None])[:, :, 0]


def _inverse(information: np.ndarray, prior: np.ndarray, W: np.ndarray) -> Any:
    """Invert with each source's scale and shift held, and standard deviations `prior` on the rest.

    The inverse of blocks is a sparse array.
    """
    if information.ndim == 3:
        from scipy.sparse import block_diag, csr_array

        precisions = np.hstack(list(prior.reshape(2, *W.shape))) ** -2.0
        inverses = np.linalg.inv(information + precisions[..., None] * np.eye(precisions.shape[1]))
        return csr_array(block_diag(inverses))[np.ix_(*[_by_kind(*W.shape)] * 2)]
    diagonal = np.maximum(np.diag(information), 0.0) + prior**-2.0
    scale = diagonal**-0.5
    matrix = (information + np.diag(prior**-2.0)) * np.outer(scale, scale)
    sources = _same_source(W.shape)[: W.shape[1]]
    zero = np.zeros_like(sources)
    gauges = np.block([[sources * (W.ravel() + 1e-100), zero], [zero, sources]]) / scale
    gauges /= np.linalg.norm(gauges, axis=1, keepdims=True)
    return np.linalg.inv(matrix + gauges.T @ gauges + 1e-12 * np.eye(len(matrix))) * np.outer(scale, scale)


def _same_source(shape: tuple[int, ...]) -> np.ndarray:
    """1 where two entries of a flattened (n, K) array belong to one source."""
    return np.tile(np.eye(shape[1]), (shape[0], shape[0]))


def _largest(W: np.ndarray) -> np.ndarray:
    return np.tile(np.maximum(W.max(axis=0), 1e-50), len(W))
