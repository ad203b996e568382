"""Steered power: how well a position and a slowness explain the correlations between pairs of sensors."""

import numpy as np
from numpy import ndarray as Array

from ...compiled import kernel


@kernel
def steered_power(
    table: Array, pairs: Array, sensors: Array, heights: Array, points: Array, slowness: Array
) -> Array:
    """For each point, the sum over `pairs` (P, 2) of `table` (P, lags) at the lag that it predicts.

    Lag zero is the table's middle column, and `slowness` is in columns per unit length.
    """
    power, arrivals = np.empty(len(points)), np.empty(len(sensors))
    middle, last = table.shape[1] // 2 + 0.5, table.shape[1] - 1
    for i in range(len(points)):
        for n in range(len(sensors)):
            squared = heights[n] ** 2
            for axis in range(points.shape[1]):
                squared += (points[i, axis] - sensors[n, axis]) ** 2
            arrivals[n] = slowness[i] * np.sqrt(squared)
        total = 0.0
        for p in range(len(pairs)):
            column = int(arrivals[pairs[p, 0]] - arrivals[pairs[p, 1]] + middle)
            total += table[p, min(last, max(0, column))]
        power[i] = total
    return power
