"""The exact finish where frequencies do not separate: missing or uneven samples, KL, and an H held at zero."""

from dataclasses import replace

import numpy as np

from ..model import angular_frequencies, bin_weights
from ..support.fourier import irfft, rfft, transform
from .band import join, split
from .factors import Factors, cost, phases, sample_losses, split_phases, synthesise
from .kernels import gradient
from .problem import Problem

STEPS = {"frobenius": 30, "kl": 150}
_SPLINE_STEPS = 60
# This times the usual pull towards zero moves a waveform along a whole flat valley of the fit.
_STRONG_PULL = 30.0
# An arrival with under this share of its source's largest weight may have lost its pulse.
_FAINT = 0.2


def loss_and_gradient(problem: Problem, factors: Factors) -> tuple[float, Factors]:
    """The loss, and its derivative by each of the factors."""
    length, W, bins = problem.length, np.ascontiguousarray(factors.W), problem.length // 2 + 1
    E, H = split_phases(factors.tau, length), split(rfft(factors.H), bins)
    model = problem.sampled(synthesise(W, E, H, length) + factors.offset[:, None])
    loss, slope, _ = sample_losses(problem, model)
    slope = problem.sampling.spread(slope) if problem.sampling else slope
    plan = transform(len(W), length)
    plan.time[:] = slope
    plan.forward()
    c, omega = np.zeros((2, H.shape[2]))
    c[:bins], omega[:bins] = bin_weights(length) / length, angular_frequencies(length)
    by_sensor, by_H, Y = np.empty((len(W), 2 * len(H))), np.zeros_like(H), np.zeros((len(W), *H.shape[1:]))
    gradient.pull_back(by_sensor, by_H, plan.spectrum, Y, np.empty_like(E), W, E, H, c, omega)
    by_W, by_tau = by_sensor[:, : len(H)], by_sensor[:, len(H) :]
    if length % 2 == 0:
        # At Nyquist a delay is the real factor cos(pi tau).
        by_tau -= W * np.pi / length * np.sin(np.pi * factors.tau) * Y[:, :1, bins - 1] * H[:, 0, bins - 1]
    return loss, Factors(by_W, irfft(join(by_H, bins), length), by_tau, slope.sum(axis=1))


def descend_in_band(problem: Problem, start: Factors, passband: np.ndarray) -> Factors:
    """Weights and delays from the `passband` (K, F) of each waveform alone; then the waveforms in full."""
    found = descend(problem, start, passband)
    smooth = np.maximum(_in_band(found, passband).H, problem.lowest)
    return descend(problem, replace(found, H=smooth), hold_mixing=True)


def parted(problem: Problem, start: Factors, knots: list[np.ndarray] | None = None) -> Factors:
    """For uneven samples: with each waveform drawn out of the others.

    Where delays are short beside the pulses, one can take in some of another at almost no cost. The other's weights
    are then too low, so its faint arrivals start again from its usual delay.
    """
    usual = np.average(start.tau, 0, start.W**2 + 1e-300)
    tau = np.where(_FAINT * start.W.max(axis=0) > start.W, usual, start.tau)
    pulled = descend(problem, replace(start, tau=tau), knots=knots, sparsity=_STRONG_PULL)
    return descend(problem, pulled, knots=knots)


def descend(
    problem: Problem, start: Factors, passband: np.ndarray | None = None, hold_mixing: bool = False,
    support: np.ndarray | None = None, knots: list[np.ndarray] | None = None, sparsity: float = 1.0,
) -> Factors:  # fmt: skip
    """L-BFGS-B on the factors, with each source's mean delay held.

    With a `support` (K, length), H moves only there, and that holds the delays instead. Under uneven samples H is a
    spline on the `knots`, by default one for each sample, and `sparsity` times the usual pull draws it towards zero.
    """
    from scipy.optimize import Bounds, minimize

    shape, sizes, splines = start.H.shape, _step_sizes(problem, start), None
    if problem.sampling:
        splines = problem.sampling.splines(knots or problem.sampling.knots(start.W, start.tau))
        price = sparsity * cost(problem, start) / len(problem.sampling.times)
        start = replace(start, H=np.maximum(splines.nearest(start.H), problem.lowest))
        sizes = replace(sizes, H=(splines.adjoint.power(2) @ sizes.H.ravel() ** -2) ** -0.5)
        least = np.sqrt(price) * sizes.H * np.linalg.norm(start.W, axis=0)[splines.sources] + 1e-150

    def on_grid(factors: Factors) -> Factors:
        return replace(factors, H=(splines.basis @ factors.H).reshape(shape)) if splines else factors

    parts = [start.W, start.H, start.tau, start.offset]
    cuts = np.cumsum([0, *(part.size for part in parts)])
    origin = _flat(start)
    scale = _flat(sizes)
    # A common shift of a source's delays is taken back mostly by those that the data hold least.
    slack = scale[cuts[2] : cuts[3]].reshape(start.tau.shape) ** 2
    slack *= (support is None and problem.bound == np.inf) / slack.sum(axis=0)

    mixing = np.full(start.W.shape, not hold_mixing)
    moving = np.full(start.H.shape, True) if support is None else support
    free = np.flatnonzero(_flat(Factors(mixing, moving, mixing, np.full(len(mixing), True))))

    def factors_at(steps: np.ndarray) -> Factors:
        flat = origin.copy()
        flat[free] += scale[free] * steps
        W, H, tau, offset = (
            flat[a:b].reshape(part.shape) for a, b, part in zip(cuts, cuts[1:], parts, strict=False)
        )
        return Factors(
            np.maximum(W, 0.0),
            np.maximum(H, problem.lowest),
            tau - slack * (tau - start.tau).sum(axis=0),
            offset,
        )

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        factors = factors_at(steps)
        loss, by = loss_and_gradient(problem, _in_band(on_grid(factors), passband))
        by = _in_band(by, passband)
        if splines:
            by = replace(by, H=splines.adjoint @ by.H.ravel())
            loss, by = _priced(loss, by, factors, splines.sources, least, price)
        by_tau = by.tau - np.sum(slack * by.tau, axis=0)
        return loss, (scale * _flat(Factors(by.W, by.H, by_tau, by.offset)))[free]

    lower = np.full(len(origin), -np.inf)
    positive = slice(cuts[1] if problem.lowest else cuts[2])
    lower[positive] = -origin[positive] / scale[positive]
    upper, held = np.full(len(origin), np.inf), slice(cuts[2], cuts[3])
    spare = np.maximum(problem.bound - np.ptp(start.tau, axis=0), 0) / 2
    lower[held] = (start.tau.min(axis=0) - spare - start.tau).ravel() / scale[held]
    upper[held] = (start.tau.max(axis=0) + spare - start.tau).ravel() / scale[held]
    most = STEPS[problem.settings.loss] if passband is None else max(STEPS.values())
    options = {"maxiter": _SPLINE_STEPS if splines else most, "ftol": 1e-7, "gtol": 0.0, "maxcor": 5}
    found = minimize(
        objective,
        np.zeros(len(free)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower[free], upper[free]),
        options=options,
    )
    return on_grid(factors_at(found.x))


def _priced(
    loss: float, by: Factors, factors: Factors, sources: np.ndarray, least: np.ndarray, price: float
) -> tuple[float, Factors]:
    """The loss and its derivative with the log-sum penalty of Candes, Wakin and Boyd (2008).

    H holds coefficients, each of one of the `sources`. Times its weights' norm, noise alone gives each the `least`.
    """
    norms = np.linalg.norm(factors.W, axis=0) + 1e-150
    heights = np.abs(factors.H) * norms[sources]
    slope = price / (least + heights)
    by_W = by.W + np.bincount(sources, slope * np.abs(factors.H)) * factors.W / norms
    return loss + price * np.log1p(heights / least).sum(), replace(
        by, W=by_W, H=by.H + np.copysign(slope * norms[sources], factors.H)
    )


def _in_band(factors: Factors, passband: np.ndarray | None) -> Factors:
    if passband is None:
        return factors
    return replace(factors, H=irfft(rfft(factors.H) * passband, factors.H.shape[1]))


def _flat(factors: Factors) -> np.ndarray:
    return np.concatenate([factors.W.ravel(), factors.H.ravel(), factors.tau.ravel(), factors.offset])


def _step_sizes(problem: Problem, factors: Factors) -> Factors:
    """About one standard error of each unknown with the others held, so that all move alike."""
    length, W = problem.length, factors.W
    curvature = sample_losses(problem, problem.sampled(factors.model()))[2]
    curvature = problem.sampling.spread(curvature) if problem.sampling else curvature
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
