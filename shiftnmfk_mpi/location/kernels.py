"""The loops that location spends its time in."""

import numpy as np

from ..medium.tracing import Limits, keep_within, trace
from ..support.algebra import solve_small
from ..support.compiled import kernel


@kernel
def cauchy_loss(
    parameters: np.ndarray, gradient: np.ndarray, sensors: np.ndarray, heights: np.ndarray, lags: np.ndarray,
    tau: np.ndarray, scales: np.ndarray,
) -> float:  # fmt: skip
    """``sum(log(1 + (residual / scale)^2))`` and its gradient by the point, the offset and the log slowness.

    The offset is the delay at the array's centre, which stays put as a far source moves.
    """
    dims = sensors.shape[1]
    slowness, centre, loss = np.exp(parameters[dims + 1]), 1.0, 0.0
    for axis in range(dims):
        centre += parameters[axis] ** 2
    centre = np.sqrt(centre)
    for i in range(dims + 2):
        gradient[i] = 0.0
    lengths, slopes = np.empty(len(tau)), np.empty(sensors.shape)
    trace(lengths, slopes, parameters[:dims], sensors, heights, lags)
    for n in range(len(tau)):
        residual = parameters[dims] + slowness * (lengths[n] - centre) - tau[n]
        loss += np.log1p((residual / scales[n]) ** 2)
        slope = 2 * residual / (scales[n] ** 2 + residual**2)
        for axis in range(dims):
            gradient[axis] += slope * slowness * (slopes[n, axis] - parameters[axis] / centre)
        gradient[dims] += slope
        gradient[dims + 1] += slope * slowness * (lengths[n] - centre)
    return loss


@kernel
def equation_f(
    parameters: np.ndarray, gradient: np.ndarray, sensors: np.ndarray, heights: np.ndarray, lags: np.ndarray,
    tau: np.ndarray, first: np.ndarray, weights: np.ndarray,
) -> float:  # fmt: skip
    """F and its gradient by the K points and then the log slownesses, of which there are 1 or K.

    `first` (K,) is the sensor that each source reaches first, and `weights` (n, K) is one over the summed
    variances of each delay and that sensor's.
    """
    (count, dims), total = (tau.shape[1], sensors.shape[1]), 0.0
    lengths, slopes = np.empty(len(tau)), np.empty(sensors.shape)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    for k in range(count):
        at, ahead = count * dims + k % (len(parameters) - count * dims), first[k]
        slowness = np.exp(parameters[at])
        trace(lengths, slopes, parameters[k * dims : (k + 1) * dims], sensors, heights, lags)
        for n in range(len(tau)):
            travel = slowness * (lengths[ahead] - lengths[n])
            miss = tau[ahead, k] - tau[n, k] - travel
            total += weights[n, k] * miss**2
            gradient[at] -= 2 * weights[n, k] * miss * travel
            for axis in range(dims):
                turn = slopes[ahead, axis] - slopes[n, axis]
                gradient[k * dims + axis] -= 2 * weights[n, k] * miss * slowness * turn
    return total


@kernel
def likeliest_point(
    point: np.ndarray, tau: np.ndarray, whiten: np.ndarray, slowness: float, farthest: float, limits: Limits,
    sensors: np.ndarray, heights: np.ndarray, lags: np.ndarray,
) -> None:  # fmt: skip
    """`Likelihood.maximise` for one source at a known `slowness`, in place. `tau` (n,) has no corrections."""
    dims, trial, best = len(point), point.copy(), np.inf
    lengths, slopes, row = np.empty(len(tau)), np.empty(sensors.shape), np.empty(dims + 1)
    # The products of the Jacobian's columns and, last, the residuals: at the trial, and at the best point.
    products, kept = np.empty((dims + 1, dims + 1)), np.empty((dims + 1, dims + 1))
    normal, step, damping = np.empty((dims, dims)), np.empty(dims), 1e-5
    for _ in range(101):
        _keep_in_reach(trial, farthest, sensors, limits)
        trace(lengths, slopes, trial, sensors, heights, lags)
        _set_products(products, row, whiten, tau, lengths, slopes, slowness)
        gain = best - products[dims, dims]
        if gain > 0:
            best = products[dims, dims]
            products, kept = kept, products
            for i in range(dims):
                point[i] = trial[i]
        damping = max(damping / 10, 1e-10) if gain > 0 else damping * 30
        if abs(gain) < 1e-7 * (1 + best) or damping > 1e8 or best == np.inf:
            break
        for i in range(dims):
            trial[i] = point[i] + 1e-6 * np.sign(kept[i, dims])
        # A coordinate that a bound holds must not steer the step of the others.
        downhill, total, longest = trial[dims - 1], 0.0, 1.0
        _keep_in_reach(trial, np.inf, sensors, limits)
        free = dims - (trial[dims - 1] != downhill)
        for i in range(free):
            total += kept[i, i]
        for i in range(dims):
            for j in range(dims):
                normal[i, j] = kept[i, j] * (max(i, j) < free)
            normal[i, i] += damping * (normal[i, i] + 1e-6 * total / dims + 1e-30)
            step[i] = kept[i, dims] * (i < free)
        solve_small(normal, step)
        for i in range(dims):
            longest = max(longest, abs(step[i]) / (1 + abs(point[i]) / 2))
        for i in range(dims):
            trial[i] = point[i] + step[i] / longest


@kernel
def _keep_in_reach(point: np.ndarray, farthest: float, sensors: np.ndarray, limits: Limits) -> None:
    square = 0.0
    for value in point:
        square += value * value
    for i in range(len(point) if square > farthest * farthest else 0):
        point[i] *= farthest / np.sqrt(square)
    if len(point) == 3:
        keep_within(point, sensors, limits)


@kernel
def _set_products(
    products: np.ndarray, row: np.ndarray, whiten: np.ndarray, tau: np.ndarray, lengths: np.ndarray,
    slopes: np.ndarray, slowness: float,
) -> None:  # fmt: skip
    dims = slopes.shape[1]
    for i in range(dims + 1):
        for j in range(dims + 1):
            products[i, j] = 0.0
    for r in range(len(whiten)):
        for i in range(dims + 1):
            total = 0.0
            for n in range(len(tau)):
                total += whiten[r, n] * (
                    slowness * slopes[n, i] if i < dims else tau[n] - slowness * lengths[n]
                )
            row[i] = total
        for i in range(dims + 1):
            for j in range(dims + 1):
                products[i, j] += row[i] * row[j]
