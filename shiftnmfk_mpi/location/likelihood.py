"""The Gaussian likelihood of positions and speeds, given delays and, optionally, weights."""

from dataclasses import dataclass

import numpy as np

from ..medium import Rays
from .kernels import likeliest_point

# No source is sought beyond this many radii of the array.
FARTHEST = 200.0


@dataclass(frozen=True)
class Unknowns:
    """A point for each of the `sources`, then `speeds` log slownesses, then perhaps an amplitude law's exponent.

    `speeds` is 0 when the slowness is known, 1 when the sources share it, or else their number. The methods give
    views of `parameters` (..., P).
    """

    sources: int
    dims: int
    speeds: int

    @property
    def coordinates(self) -> int:
        return self.sources * self.dims

    def points(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K, dims)"""
        return parameters[..., : self.coordinates].reshape(*parameters.shape[:-1], self.sources, self.dims)

    def others(self, parameters: np.ndarray) -> np.ndarray:
        """All but the points."""
        return parameters[..., self.coordinates :]

    def log_slownesses(self, parameters: np.ndarray) -> np.ndarray:
        """(..., speeds)"""
        return self.others(parameters)[..., : self.speeds]

    def exponent(self, parameters: np.ndarray) -> np.ndarray:
        """(..., 1), or (..., 0) where it is not fitted."""
        return self.others(parameters)[..., self.speeds :]

    def joined(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The parameters (..., P) with these parts."""
        return np.concatenate([points.reshape(*points.shape[:-2], -1), others], axis=-1)


@dataclass(frozen=True)
class Amplitudes:
    """``log W = strength - exponent * log r``, as `whiten` (rows, n K) weighs it; None fits the exponent."""

    log_W: np.ndarray
    whiten: np.ndarray
    exponent: float | None


@dataclass(frozen=True)
class Likelihood:
    """``chi2 = |whiten (tau - travel times)|^2``, for `tau` (n, K) in samples.

    `unknowns` names the parameters, whose leading axes are a batch. The `heights` are as in `Delays`.
    """

    rays: Rays
    unknowns: Unknowns
    tau: np.ndarray
    whiten: np.ndarray
    amplitudes: Amplitudes | None = None
    heights: np.ndarray | None = None

    def points(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K, dims)"""
        return self.unknowns.points(parameters)

    def slownesses(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K)"""
        count, speeds = self.unknowns.sources, self.unknowns.speeds
        if not speeds:
            return np.full((*parameters.shape[:-1], count), self.rays.slowness)
        return np.exp(self.unknowns.log_slownesses(parameters)).repeat(count // speeds, axis=-1)

    def exponent(self, parameters: np.ndarray) -> np.ndarray:
        """(...,)"""
        assert self.amplitudes is not None
        known = self.amplitudes.exponent
        return (
            self.unknowns.exponent(parameters)[..., 0]
            if known is None
            else np.full(parameters.shape[:-1], known)
        )

    def times(self, parameters: np.ndarray) -> np.ndarray:
        """(..., n, K): how long each source takes to each sensor."""
        return self.rays.times(self.points(parameters), self.slownesses(parameters), self.heights).swapaxes(
            -1, -2
        )

    def misses(self, parameters: np.ndarray) -> np.ndarray:
        """(..., n, K): the delays less their prediction, up to a constant for each source."""
        return self.tau - self.times(parameters)

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """(..., rows), independent and of unit variance if the model holds."""
        flat = (*parameters.shape[:-1], -1)
        result = self.misses(parameters).reshape(flat) @ self.whiten.T
        if self.amplitudes is None:
            return result
        distances = self.rays.frame.distances(self.points(parameters)).swapaxes(-1, -2)
        logs = self.amplitudes.log_W + self.exponent(parameters)[..., None, None] * np.log(distances)
        return np.concatenate([result, logs.reshape(flat) @ self.amplitudes.whiten.T], axis=-1)

    def chi2(self, parameters: np.ndarray) -> float:
        return float(np.sum(self.residuals(parameters) ** 2))

    def jacobian(self, parameters: np.ndarray) -> np.ndarray:
        """(rows, P) of `residuals`."""
        unknowns, frame, each = self.unknowns, self.rays.frame, np.arange(self.unknowns.sources)
        points, slownesses = self.points(parameters), self.slownesses(parameters)
        lengths, gradients = self.rays.traced(points, self.heights)
        by_delay = np.zeros((*self.tau.shape, len(parameters)))
        unknowns.points(by_delay)[:, each, each] = gradients.swapaxes(0, 1) * slownesses[:, None]
        if unknowns.speeds:
            unknowns.log_slownesses(by_delay)[:, each, each % unknowns.speeds] = lengths.T * slownesses
        result = -self.whiten @ by_delay.reshape(self.tau.size, -1)
        if self.amplitudes is None:
            return result
        distances, by_log = frame.distances(points).T[:, :, None], np.zeros_like(by_delay)
        outward = frame.directions(points).swapaxes(0, 1)
        unknowns.points(by_log)[:, each, each] = outward * self.exponent(parameters) / distances
        unknowns.exponent(by_log)[:] = np.log(distances)
        return np.vstack([result, self.amplitudes.whiten @ by_log.reshape(self.tau.size, -1)])

    def maximise(self, parameters: np.ndarray) -> np.ndarray:
        """The nearest maximum, by Levenberg-Marquardt."""
        if self.amplitudes or len(parameters) > self.rays.dims:
            return self.maximise_jointly(parameters)
        # A catalogue does this several times for each event, so that case is compiled.
        rays, point = (
            self.rays.below(0.0 if self.heights is None else self.heights[0]),
            np.array(parameters, float),
        )
        fitted = self.tau[:, 0] - rays.corrections, np.ascontiguousarray(self.whiten)
        likeliest_point(point, *fitted, rays.slowness, FARTHEST, rays.heights_allowed, *rays.tables)
        return point

    def maximise_jointly(self, parameters: np.ndarray) -> np.ndarray:
        """As `maximise`, for any unknowns."""
        parameters = self._within_reach(parameters)
        damping, residuals = 1e-6, self.residuals(parameters)
        for _ in range(100):
            jacobian, chi2 = self.jacobian(parameters), residuals @ residuals
            # A coordinate that a bound holds must not steer the step of the others.
            downhill = self.points(parameters - 1e-6 * np.sign(residuals @ jacobian))
            self.points(jacobian)[:, self.rays.within(downhill) != downhill] = 0.0
            normal = jacobian.T @ jacobian
            diagonal = np.einsum("ii->i", normal)
            diagonal += damping * (diagonal + (1e-6 * diagonal.sum() / len(normal) + 1e-30))
            step = np.linalg.solve(normal, -residuals @ jacobian)
            step /= max(1.0, (np.abs(step) / (1 + np.abs(parameters) / 2)).max())
            trial = self._within_reach(parameters + step)
            left = self.residuals(trial)
            if (gain := chi2 - left @ left) > 0:
                parameters, residuals, chi2 = trial, left, chi2 - gain
            damping = max(damping / 10, 1e-10) if gain > 0 else damping * 30
            if abs(gain) < 1e-7 * (1 + chi2) or damping > 1e8:
                break
        return parameters

    def _within_reach(self, parameters: np.ndarray) -> np.ndarray:
        parameters = parameters.copy()
        points = self.points(parameters)
        points *= FARTHEST / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), FARTHEST)
        points[:] = self.rays.within(points)
        return parameters


def whitener(covariance: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rows (rows, n K) that make the `used` (n, K) entries independent and of unit variance.

    They are differences within a source, so each source's unknown constant drops out, and the correlations
    that this brings are kept.
    """
    sensors, count = used.shape
    variances = np.where(used, np.diag(covariance).reshape(used.shape), np.inf)
    differences = pair_rows(used, variances.argmin(axis=0))
    reduced = differences @ covariance @ differences.T
    reduced += np.diag(1e-9 * np.diag(reduced) + 1e-18)
    return np.linalg.solve(np.linalg.cholesky(reduced), differences).reshape(-1, sensors * count)


def pair_rows(used: np.ndarray, references: np.ndarray) -> np.ndarray:
    """A row for each used entry but its source's reference sensor (K,): the one less the other."""
    sensor, source = np.nonzero(used & (np.arange(len(used))[:, None] != references))
    rows = np.zeros((len(sensor), *used.shape))
    rows[np.arange(len(sensor)), sensor, source] = 1.0
    rows[np.arange(len(sensor)), references[source], source] = -1.0
    return rows.reshape(len(sensor), used.size)
