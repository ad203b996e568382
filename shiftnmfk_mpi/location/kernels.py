"""The loops that the multistarts spend their time in."""

import numpy as np

from ..medium.tracing import trace
from ..support.compiled import allocating_kernel


@allocating_kernel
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


@allocating_kernel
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
