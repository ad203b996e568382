"""Factors in the time domain, in a problem's own scale, and their loss: what every solver ends with."""

from dataclasses import dataclass

import numpy as np

from ..data.solution import Solution
from ..support.fourier import rfft, transform
from .band import join, split
from .kernels import BLOCK, gradient, spectra
from .problem import Problem

# Counts and model are both lifted by this share of the mean count, as a shifted waveform rings below zero.
LIFT = 0.02


@dataclass(frozen=True)
class Factors:
    """``problem.data ~ offset + mix(W, H, tau)``: W and tau (n, K), H (K, length), offset (n,), in samples."""

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    offset: np.ndarray

    def of_sources(self, sources: np.ndarray) -> "Factors":
        return Factors(self.W[:, sources], self.H[sources], self.tau[:, sources], self.offset)

    def model(self) -> np.ndarray:
        length = self.H.shape[1]
        H = split(rfft(self.H), length // 2 + 1) if len(self.H) else np.zeros((0, 2, 0))
        return synthesise(self.W, split_phases(self.tau, length), H, length) + self.offset[:, None]


def synthesise(W: np.ndarray, E: np.ndarray, H: np.ndarray, length: int) -> np.ndarray:
    """The model (n, length), from phases and waveforms in the kernels' layout."""
    plan = transform(len(W), length)
    gradient.synthesise(plan.spectrum, np.empty((len(W), 2, E.shape[3])), np.ascontiguousarray(W), E, H)
    plan.inverse()
    return plan.time * (1 / length)


def split_phases(tau: np.ndarray, length: int) -> np.ndarray:
    """The phases of (N, K) delays in the kernels' layout, real at Nyquist as a real signal's are."""
    bins = length // 2 + 1
    E = np.empty((*tau.shape, 2, -(-bins // BLOCK) * BLOCK))
    spectra.set_phases(E, np.ascontiguousarray(tau), length)
    if length % 2 == 0:
        E[:, :, 1, bins - 1] = 0.0
    return E


def phases(tau: np.ndarray, length: int) -> np.ndarray:
    """`split_phases` as complex numbers (N, K, bins)."""
    return join(split_phases(tau, length), length // 2 + 1)


def residual(problem: Problem, factors: Factors) -> np.ndarray:
    """(n, length), zero where nothing was recorded."""
    return problem.recorded(problem.data - problem.sampled(factors.model()))


def cost(problem: Problem, factors: Factors) -> float:
    """The weighted sum of squares that `factors` leave."""
    return float(np.sum(residual(problem, factors) ** 2))


def unwrapped(tau: np.ndarray, W: np.ndarray, length: int) -> np.ndarray:
    """The same circular delays, each within half a period of its source's typical one."""
    turn = np.sum(W**2 * np.exp(2j * np.pi * tau / length), axis=0)
    return tau - length * np.round((tau - np.angle(turn) * length / (2 * np.pi)) / length)


def lag_between(W: np.ndarray, tau: np.ndarray, k: int, j: int) -> np.ndarray:
    """How much later source j usually is than source k, where that is strong."""
    return np.average(tau[:, j] - tau[:, k], weights=W[:, k] ** 2 + 1e-300)


def by_strength(problem: Problem, factors: Factors) -> np.ndarray:
    """The sources in order of the energy that they bring to the records, largest first."""
    weights = np.linalg.norm(factors.W * (problem.scale / problem.scale.max())[:, None], axis=0)
    return np.argsort(-weights * np.linalg.norm(factors.H, axis=1), kind="stable")


def to_solution(problem: Problem, factors: Factors, guided: bool) -> Solution:
    """Return to the records' units and sensors."""
    values, live, scale = problem.records.values, problem.live, problem.scale
    unit = scale.max()
    model = problem.sampled(factors.model())
    error = np.linalg.norm(problem.recorded(problem.data - model) * (scale / unit)[:, None])
    error /= np.sqrt(np.nansum((values[live] / unit) ** 2))
    peaks = np.abs(factors.H).max(axis=1) if problem.is_signed else factors.H.max(axis=1)
    H = factors.H / np.where(peaks > 0, peaks, 1.0)[:, None]
    W, tau = np.zeros((2, len(values), len(H)))
    W[live] = factors.W * peaks * scale[:, None]
    tau[live] = factors.tau / problem.records.samples_per_unit
    # A dead sensor's record is all baseline.
    baseline = np.max(values, axis=1, where=np.isfinite(values), initial=-np.inf)
    baseline[live] = (problem.floor / scale + factors.offset) * scale  # Exactly zero where the two cancel.
    inside, margin = np.split(H, [values.shape[1]], axis=1)
    return Solution(
        W,
        inside.copy(),
        tau,
        margin.copy(),
        np.nan_to_num(baseline, neginf=0.0),
        float(error),
        misfit(problem, model),
        guided,
    )


def fitted_background(problem: Problem, factors: Factors) -> np.ndarray | None:
    """(N, M) in the records' units, under --baseline smooth."""
    if problem.backgrounds is None:
        return None
    curves = np.zeros_like(problem.records.values)
    rest = problem.backgrounds.of(problem.data - factors.model())[:, : curves.shape[1]]
    curves[problem.live] = problem.background + rest * problem.scale[:, None]
    return curves


def from_stored(
    problem: Problem, W: np.ndarray, H: np.ndarray, tau: np.ndarray, baseline: np.ndarray
) -> Factors:
    """The inverse of `to_solution`, for one row of `Restarts`."""
    live = problem.live
    return Factors(
        W[live] / problem.scale[:, None],
        H,
        tau[live] * problem.records.samples_per_unit,
        (baseline[live] - problem.floor) / problem.scale,
    )


def sample_losses(problem: Problem, model: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss of a `model` (n, length) at the samples' times, and its slope and expected curvature at each sample."""
    weights = problem.precision
    if problem.settings.loss == "frobenius":
        excess = model - problem.target
        if (smooth := problem.backgrounds) is not None:
            excess -= smooth.of(excess)
        if problem.clipped is not None:
            weights = np.where(problem.clipped, excess < 0, weights)
        slope = excess * weights
        if smooth is not None:  # The adjoint of taking the background off.
            slope_by_curve = (smooth.inverses @ (slope @ smooth.basis.T)[..., None])[..., 0] @ smooth.basis
            return float(np.vdot(slope, excess)) / 2, slope - smooth.weights * slope_by_curve, weights
        return float(np.vdot(slope, excess)) / 2, slope, weights
    floor = (problem.floor / problem.scale)[:, None]
    lift = LIFT * np.mean(problem.target + floor)
    counts, mean = np.maximum(problem.target + floor, 0.0) + lift, model + floor + lift
    # Below half the lift the divergence goes on as a parabola, so that it is finite everywhere.
    safe = np.maximum(mean, lift / 2)
    below, slope, curve = mean - safe, 1 - counts / safe, counts / safe**2
    loss = counts * np.log(counts / safe) - counts + safe + below * (slope + below * curve / 2)
    return float(np.sum(loss * weights)), (slope + below * curve) * weights, weights / safe


def misfit(problem: Problem, model: np.ndarray) -> float:
    """The loss of `model`, as a share of the loss of each sensor's mean."""
    means = np.broadcast_to(problem.target.mean(axis=1, keepdims=True), model.shape)
    return sample_losses(problem, model)[0] / sample_losses(problem, means)[0]
