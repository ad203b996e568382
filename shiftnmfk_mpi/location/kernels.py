"""The loop that the multistart spends its time in."""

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
