"""The exact finish where frequencies do not separate: missing samples, the KL loss, and an H held hard at zero."""

import numpy as np

from ..model import angular_frequencies, bin_weights
from .factors import Factors, phases
from .fourier import irfft, rfft
from .losses import sample_losses
from .problem import Problem

STEPS = {"frobenius": 30, "kl": 150}


def loss_and_gradient(problem: Problem, factors: Factors) -> tuple[float, Factors]:
    """The loss, and its derivative by each of the factors."""
    length, W = problem.length, factors.W
    E = phases(factors.tau, length)
    arrivals = E * rfft(factors.H)
    model = irfft(np.einsum("nk,nkf->nf", W, arrivals), length) + factors.offset[:, None]
    loss, slope, _ = sample_losses(problem, model)
    spectrum = rfft(slope)
    products = arrivals * (spectrum.conj() * bin_weights(length) / length)[:, None]
    by_tau = W * (products.imag @ angular_frequencies(length))
    if length % 2 == 0:
        by_tau -= W * np.pi * np.sin(np.pi * factors.tau) / length * np.outer(
            spectrum[:, -1].real, factors.H[:, ::2].sum(axis=1) - factors.H[:, 1::2].sum(axis=1)
        )  # fmt: skip
    by_H = irfft(np.einsum("nk,nkf,nf->kf", W, E.conj(), spectrum), length)
    return loss, Factors(products.real.sum(axis=2), by_H, by_tau, slope.sum(axis=1))


def descend(problem: Problem, start: Factors) -> Factors:
    """L-BFGS-B on all the factors, with the delays kept centred."""
    from scipy.optimize import Bounds, minimize

    parts = [start.W, start.H, start.tau, start.offset]
    cuts = np.cumsum([part.size for part in parts])[:-1]
    origin = _flat(start)
    scale = _flat(_step_sizes(problem, start))
    # A common shift of a source's delays is taken back mostly by those that the data hold least.
    slack = np.split(scale, cuts)[2].reshape(start.tau.shape) ** 2
    slack /= slack.sum(axis=0)

    def factors_at(steps: np.ndarray) -> Factors:
        flat = np.split(origin + scale * steps, cuts)
        W, H, tau, offset = (values.reshape(part.shape) for values, part in zip(flat, parts, strict=True))
        return Factors(np.maximum(W, 0.0), np.maximum(H, 0.0), tau - slack * tau.sum(axis=0), offset)

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        loss, by = loss_and_gradient(problem, factors_at(steps))
        by_tau = by.tau - np.sum(slack * by.tau, axis=0)
        return loss, scale * _flat(Factors(by.W, by.H, by_tau, by.offset))

    lower = np.full(len(origin), -np.inf)
    lower[: cuts[1]] = -origin[: cuts[1]] / scale[: cuts[1]]
    options = {"maxiter": STEPS[problem.settings.loss], "ftol": 1e-7, "gtol": 0.0}
    found = minimize(
        objective, 0 * origin, jac=True, method="L-BFGS-B", bounds=Bounds(lower), options=options
    )
    return factors_at(found.x)


def _flat(factors: Factors) -> np.ndarray:
    return np.concatenate([factors.W.ravel(), factors.H.ravel(), factors.tau.ravel(), factors.offset])


def _step_sizes(problem: Problem, factors: Factors) -> Factors:
    """About one standard error of each unknown with the others held, so that all move alike."""
    length, W = problem.length, factors.W
    curvature = sample_losses(problem, factors.model())[2]
    E = phases(factors.tau, length)
    spectrum = rfft(curvature)

    def weighted_sums(signals: np.ndarray) -> np.ndarray:
        return (
            np.einsum("nkf,kf,nf->nk", E, rfft(signals), spectrum.conj() * bin_weights(length)).real / length
        )

    def size(information: np.ndarray, axis: int, least: float) -> np.ndarray:
        information = np.maximum(information, 0.0)
        return 1 / np.sqrt(information + least * information.mean(axis=axis, keepdims=True) + 1e-12)

    return Factors(
        size(weighted_sums(factors.H**2), 0, 0.01),
        size(irfft(np.einsum("nk,nkf,nf->kf", W**2, E.conj(), spectrum), length), 1, 0.02),
        size(W**2 * weighted_sums(np.gradient(factors.H, axis=1) ** 2), 0, 0.01),
        size(curvature.sum(axis=1), 0, 0.0) * problem.fits_baseline,
    )
