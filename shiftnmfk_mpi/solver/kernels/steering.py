"""Steered power: how well a place's arrival times explain the correlations between pairs of sensors."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel


@kernel
def steered_power(table: Array, pairs: Array, arrivals: Array) -> Array:
    """For each row of `arrivals` (places, N), the sum over `pairs` (P, 2) of `table` (P, lags) at their lag.

    Times are in columns of the table, whose middle one is lag zero.
    """
    power = np.zeros(len(arrivals))
    middle, last = table.shape[1] // 2 + 0.5, table.shape[1] - 1
    for i in range(len(arrivals)):
        total = 0.0
        for p in range(len(pairs)):
            column = int(arrivals[i, pairs[p, 0]] - arrivals[i, pairs[p, 1]] + middle)
            total += table[p, min(last, max(0, column))]
        power[i] = total
    return power
