"""Sampling positions and speeds, and finding the other places that fit as well.

The prior is flat in the unit ball that `geometry.unfold` maps onto space: nearly flat among the sensors, and
flat in 1 / range far away, where a flat prior in space would put all its mass at infinity. It is flat in the
logarithm of each speed.
"""

import numpy as np

from ..medium.frame import SensorFrame, fold, unfold
from .fitting import Fitted
from .likelihood import FARTHEST, Likelihood
from .sampler import Chains, diagnose, sample

CHAINS = 8
STEPS_PER_UNKNOWN = 500
# Sensors lie on a line or a plane when they leave it by less than this share of the array's radius.
FLAT = 1e-3
# Another minimum within this much chi2 of the best cannot be ruled out.
RIVAL_CHI2 = 6.0


def flat_directions(frame: SensorFrame) -> np.ndarray:
    """Unit vectors (0 to 2, dims) along which the array has no extent."""
    extents, axes = np.linalg.eigh(frame.sensors.T @ frame.sensors / len(frame.sensors))
    axes = axes.T[extents < FLAT**2]
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]


def on_one_side(likelihood: Likelihood, parameters: np.ndarray) -> np.ndarray:
    """`parameters` (..., P) with every source on the upper side of a flat array, where it may be."""
    parameters = parameters.copy()
    flat = flat_directions(likelihood.rays.frame)
    if len(flat) == 1 and likelihood.rays.straight:
        points = likelihood.points(parameters)
        upper = points - 2 * np.minimum(points @ flat[0], 0.0)[..., None] * flat[0]
        points[:] = np.where(
            (likelihood.rays.within(upper) == upper).all(axis=-1, keepdims=True), upper, points
        )
    return parameters


def sample_posterior(
    likelihood: Likelihood, best: np.ndarray, steps: int | None, rng: np.random.Generator
) -> Chains:
    """Chains from around the maximum `best`, with samples in the likelihood's own parameters."""
    unknowns, size, placed = likelihood.unknowns, len(best), likelihood.unknowns.coordinates
    # The prior's support: each point within the ball's edge, and each other unknown within 5 of its best.
    edge = float(fold(np.array([1.01 * FARTHEST]))[0])
    middle = unknowns.joined(0 * unknowns.points(best), unknowns.others(best))
    groups = np.append(np.arange(placed) // unknowns.dims, np.arange(placed, size))
    radii = np.where(np.arange(size) < placed, edge, 5.0)
    extents = (groups[:, None] == np.unique(groups)) / radii[:, None] ** 2

    def from_ball(walked: np.ndarray) -> np.ndarray:
        return unknowns.joined(unfold(unknowns.points(walked)), unknowns.others(walked))

    def log_density(walked: np.ndarray) -> np.ndarray:
        outside = ((walked - middle) ** 2 @ extents).max(axis=1) >= 1
        if outside.any():
            walked = np.where(outside[:, None], centre, walked)
        parameters = from_ball(walked)
        points = unknowns.points(parameters)
        outside |= np.abs(likelihood.rays.within(points) - points).max(axis=(1, 2)) > 1e-9
        residuals = likelihood.residuals(parameters)
        return np.where(outside, -np.inf, -0.5 * (residuals * residuals).sum(axis=1))

    centre = unknowns.joined(fold(unknowns.points(best)), unknowns.others(best))
    jacobian = (
        likelihood.jacobian(best) @ (from_ball(centre + 1e-8 * np.eye(size)) - from_ball(centre)).T / 1e-8
    )
    _, strengths, axes = np.linalg.svd(np.vstack([jacobian, np.eye(size) / 0.2]), full_matrices=False)
    shape = axes.T / strengths
    # Starts twice as spread as the posterior let R-hat see chains that have not mixed.
    offsets = 2 * rng.standard_normal((CHAINS, size)) @ shape.T
    for _ in range(40):
        # A start beyond a bound comes back onto it.
        points = unknowns.points(centre + offsets)
        points *= edge / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), edge)
        points = unfold(points)
        beyond = (likelihood.rays.within(points) != points).any(axis=-1)
        unknowns.points(offsets)[beyond] = (fold(likelihood.rays.within(points)) - unknowns.points(centre))[
            beyond
        ]
        offsets[log_density(centre + offsets) < log_density(centre[None]) - 8 * size - 10] /= 2
    walked = sample(
        log_density, centre + offsets, shape * 2.38 / np.sqrt(size), steps or STEPS_PER_UNKNOWN * size, rng
    )
    return diagnose(on_one_side(likelihood, from_ball(walked)))


def rival_point(fitted: Fitted, k: int, samples: np.ndarray) -> np.ndarray | None:
    """Another place for source k that fits as well as the best, outside its `samples` (S, dims)."""
    likelihood, best = fitted.likelihood, fitted.parameters
    point, sensors = likelihood.points(best)[k], likelihood.rays.frame.sensors
    thinnest = np.linalg.eigh(sensors.T @ sensors)[1][:, 0]
    trials = [point - 2 * (point @ thinnest) * thinnest]
    for other in fitted.others[k]:
        if len(trials) < 4 and all(
            np.linalg.norm(fold(other) - fold(seen)) > 0.03 for seen in (point, *trials)
        ):
            trials.append(other)
    ball = fold(samples)
    precision = np.linalg.pinv(np.cov(ball.T))
    for trial in trials:
        parameters = best.copy()
        likelihood.points(parameters)[k] = trial
        parameters = likelihood.maximise(parameters)
        found = likelihood.points(parameters)[k]
        offset = fold(found) - ball.mean(axis=0)
        apart = np.linalg.norm(found - point) > 1e-3 and offset @ precision @ offset > 16
        if apart and likelihood.chi2(parameters) < likelihood.chi2(best) + RIVAL_CHI2:
            return found
    return None
