"""The Gaussian likelihood of positions and speeds, given delays and, optionally, weights."""

from dataclasses import dataclass

import numpy as np

from ..geometry import Array

# No source is sought beyond this many radii of the array.
FARTHEST = 200.0


@dataclass(frozen=True)
class Amplitudes:
    """``log W = strength - exponent * log r``, as `whiten` (rows, n K) weighs it; None fits the exponent."""

    log_W: np.ndarray
    whiten: np.ndarray
    exponent: float | None


@dataclass(frozen=True)
class Likelihood:
    """``chi2 = |whiten (tau - slowness * distances)|^2``, for `tau` (n, K) in samples.

    The parameters are the K points in the array's frame, then `speeds` log slownesses (0 when `slowness` is
    known, 1, or K), then the amplitude law's exponent if that is fitted. Any leading axes are a batch.
    """

    array: Array
    tau: np.ndarray
    whiten: np.ndarray
    speeds: int
    slowness: float | None
    amplitudes: Amplitudes | None = None

    def points(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K, dims)"""
        count, dims = self.tau.shape[1], self.array.dims
        return parameters[..., : count * dims].reshape(*parameters.shape[:-1], count, dims)

    def slownesses(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K)"""
        count = self.tau.shape[1]
        first = count * self.array.dims
        if self.slowness:
            return np.full((*parameters.shape[:-1], count), self.slowness)
        return np.exp(parameters[..., first : first + self.speeds]).repeat(count // self.speeds, axis=-1)

    def exponent(self, parameters: np.ndarray) -> np.ndarray:
        """(...,)"""
        assert self.amplitudes is not None
        known = self.amplitudes.exponent
        return parameters[..., -1] if known is None else np.full(parameters.shape[:-1], known)

    def misses(self, parameters: np.ndarray) -> np.ndarray:
        """(n, K): the delays less their prediction, up to a constant for each source."""
        return self.tau - self.array.distances(self.points(parameters)).T * self.slownesses(parameters)

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """(..., rows), independent and of unit variance if the model holds."""
        distances = self.array.distances(self.points(parameters)).swapaxes(-1, -2)
        flat = (*parameters.shape[:-1], -1)
        result = (self.tau - distances * self.slownesses(parameters)[..., None, :]).reshape(
            flat
        ) @ self.whiten.T
        if self.amplitudes is None:
            return result
        logs = self.amplitudes.log_W + self.exponent(parameters)[..., None, None] * np.log(distances)
        return np.concatenate([result, logs.reshape(flat) @ self.amplitudes.whiten.T], axis=-1)

    def chi2(self, parameters: np.ndarray) -> float:
        return float(np.sum(self.residuals(parameters) ** 2))

    def jacobian(self, parameters: np.ndarray) -> np.ndarray:
        """(rows, P) of `residuals`."""
        (sensors, count), dims = self.tau.shape, self.array.dims
        points, slownesses, each = self.points(parameters), self.slownesses(parameters), np.arange(count)
        distances = self.array.distances(points).T
        by_distance = np.zeros((sensors, count, len(parameters)))
        by_distance[:, each[:, None], each[:, None] * dims + np.arange(dims)] = self.array.directions(
            points
        ).swapaxes(0, 1)
        by_delay = by_distance * slownesses[:, None]
        if self.speeds:
            by_delay[:, each, count * dims + each % self.speeds] = distances * slownesses
        result = -self.whiten @ by_delay.reshape(sensors * count, -1)
        if self.amplitudes is None:
            return result
        by_log = by_distance * (self.exponent(parameters) / distances)[:, :, None]
        if self.amplitudes.exponent is None:
            by_log[:, :, -1] = np.log(distances)
        return np.vstack([result, self.amplitudes.whiten @ by_log.reshape(sensors * count, -1)])

    def maximise(self, parameters: np.ndarray) -> np.ndarray:
        """The nearest maximum, by Levenberg-Marquardt."""
        parameters = self._within_reach(parameters)
        damping, chi2 = 1e-6, self.chi2(parameters)
        for _ in range(100):
            jacobian = self.jacobian(parameters)
            normal = jacobian.T @ jacobian
            ridge = damping * (np.diag(normal) + 1e-6 * np.diag(normal).mean() + 1e-30)
            step = np.linalg.solve(normal + np.diag(ridge), -self.residuals(parameters) @ jacobian)
            step /= max(1.0, np.max(np.abs(step) / (1 + np.abs(parameters) / 2)))
            trial = self._within_reach(parameters + step)
            gain = chi2 - self.chi2(trial)
            if gain > 0:
                parameters, chi2 = trial, chi2 - gain
            damping = max(damping / 10, 1e-10) if gain > 0 else damping * 30
            if abs(gain) < 1e-7 * (1 + chi2) or damping > 1e8:
                break
        return parameters

    def _within_reach(self, parameters: np.ndarray) -> np.ndarray:
        parameters = parameters.copy()
        points = self.points(parameters)
        points *= FARTHEST / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), FARTHEST)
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
