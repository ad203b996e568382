"""The losses, sample by sample."""

import numpy as np

from .problem import Problem

# Counts and model are both lifted by this share of the mean count, as a shifted waveform rings below zero.
LIFT = 0.02


def sample_losses(problem: Problem, model: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss of a `model` (n, length) at the samples' times, and its slope and expected curvature at each sample."""
    weights = problem.precision
    if problem.settings.loss == "frobenius":
        excess = model - problem.target
        if (smooth := problem.backgrounds) is not None:
            excess -= smooth.of(excess)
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
