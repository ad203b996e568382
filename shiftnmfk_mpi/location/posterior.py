"""Sampling positions and speeds, and finding the other places that fit as well.

The prior is flat in the unit ball that `geometry.unfold` maps onto space: nearly flat among the sensors, and
flat in 1 / range far away, where a flat prior in space would put all its mass at infinity. It is flat in the
logarithm of each speed.
"""

import numpy as np

from ..medium.frame import fold, unfold
from .fitting import Fitted
from .likelihood import FARTHEST, Likelihood
from .sampler import Chains, by_importance, diagnose, sample

CHAINS = 8
STEPS_PER_UNKNOWN = 500
_SHORT_CHAIN = 300

# Another minimum within this much chi2 of the best cannot be ruled out.
RIVAL_CHI2 = 6.0


def on_one_side(likelihood: Likelihood, parameters: np.ndarray) -> np.ndarray:
    """`parameters` (..., P) with every source on its side of a flat array."""
    parameters = parameters.copy()
    likelihood.points(parameters)[:] = likelihood.rays.on_their_side(likelihood.points(parameters))
    return parameters


class _Ball:
    """The posterior where its prior is flat, with its `centre` and a first guess of its `shape`."""

    def __init__(self, likelihood: Likelihood, best: np.ndarray) -> None:
        self._likelihood, self._unknowns = likelihood, likelihood.unknowns
        unknowns, size, placed = likelihood.unknowns, len(best), likelihood.unknowns.coordinates
        # The prior's support: each point within the ball's edge, and each other unknown within 5 of its best.
        self.edge = float(fold(np.array([1.01 * FARTHEST]))[0])
        self._middle = unknowns.joined(0 * unknowns.points(best), unknowns.others(best))
        groups = np.append(np.arange(placed) // unknowns.dims, np.arange(placed, size))
        radii = np.where(np.arange(size) < placed, self.edge, 5.0)
        self._extents = (groups[:, None] == np.unique(groups)) / radii[:, None] ** 2
        self.centre = unknowns.joined(fold(unknowns.points(best)), unknowns.others(best))
        steps = self.parameters(self.centre + 1e-8 * np.eye(size)) - self.parameters(self.centre)
        jacobian = likelihood.jacobian(best) @ steps.T / 1e-8
        _, strengths, axes = np.linalg.svd(np.vstack([jacobian, np.eye(size) / 0.2]), full_matrices=False)
        self.shape = axes.T / strengths

    def parameters(self, walked: np.ndarray) -> np.ndarray:
        return self._unknowns.joined(unfold(self._unknowns.points(walked)), self._unknowns.others(walked))

    def log_density(self, walked: np.ndarray) -> np.ndarray:
        outside = ((walked - self._middle) ** 2 @ self._extents).max(axis=1) >= 1
        if outside.any():
            walked = np.where(outside[:, None], self.centre, walked)
        parameters = self.parameters(walked)
        points = self._unknowns.points(parameters)
        outside |= np.abs(self._likelihood.rays.within(points) - points).max(axis=(1, 2)) > 1e-9
        residuals = self._likelihood.residuals(parameters)
        return np.where(outside, -np.inf, -0.5 * (residuals * residuals).sum(axis=1))


def sample_posterior(
    likelihood: Likelihood, best: np.ndarray, steps: int | None, rng: np.random.Generator
) -> Chains:
    """Chains from around the maximum `best`, with samples in the likelihood's own parameters."""
    ball, unknowns, size = _Ball(likelihood, best), likelihood.unknowns, len(best)
    centre, edge = ball.centre, ball.edge
    # Starts twice as spread as the posterior let R-hat see chains that have not mixed.
    offsets = 2 * rng.standard_normal((CHAINS, size)) @ ball.shape.T
    for _ in range(40):
        # A start beyond a bound comes back onto it.
        points = unknowns.points(centre + offsets)
        points *= edge / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), edge)
        points = unfold(points)
        beyond = (likelihood.rays.within(points) != points).any(axis=-1)
        unknowns.points(offsets)[beyond] = (fold(likelihood.rays.within(points)) - unknowns.points(centre))[
            beyond
        ]
        offsets[ball.log_density(centre + offsets) < ball.log_density(centre[None]) - 8 * size - 10] /= 2
    shape = ball.shape * 2.38 / np.sqrt(size)
    walked = sample(ball.log_density, centre + offsets, shape, steps or STEPS_PER_UNKNOWN * size, rng)
    return diagnose(on_one_side(likelihood, ball.parameters(walked)))


def quick_samples(likelihood: Likelihood, best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(S, P) from the same posterior, for a single source: by importance where that works, and else by short chains."""
    ball = _Ball(likelihood, best)
    drawn = by_importance(ball.log_density, ball.centre, ball.shape, rng)
    if drawn is None:
        return sample_posterior(likelihood, best, _SHORT_CHAIN, rng).samples.reshape(-1, len(best))
    return on_one_side(likelihood, ball.parameters(drawn))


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
        if likelihood.rays.side is not None and found @ likelihood.rays.side < 0:
            continue
        offset = fold(found) - ball.mean(axis=0)
        apart = np.linalg.norm(found - point) > 1e-3 and offset @ precision @ offset > 16
        if apart and likelihood.chi2(parameters) < likelihood.chi2(best) + RIVAL_CHI2:
            return found
    return None
