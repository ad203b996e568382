"""The loops of the scan."""

import numpy as np

from ..medium.tracing import trace
from ..support.compiled import allocating_kernel, kernel

# Steps of time that are added up together: the rows' parts then stay in the first cache.
_BLOCK = 768
# Rows are added this many at a time, which saves most of the stores.
ROWS_AT_ONCE = 4


@allocating_kernel
def best_cells(
    table: np.ndarray, lags: np.ndarray, priors: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each of `steps`, the highest sum of the rows of `table` along any cell's `lags` (C, N), and that cell.

    Each sum starts from its cell's `priors` (C,). N is a multiple of `ROWS_AT_ONCE`, and the rows reach
    `steps` beyond every lag.
    """
    highest, cells, sums = np.zeros(steps, np.int16), np.zeros(steps, np.int16), np.empty(_BLOCK, np.int16)
    for first in range(0, steps, _BLOCK):
        count = min(_BLOCK, steps - first)
        tops, owners = highest[first : first + count], cells[first : first + count]
        for cell in range(len(lags)):
            for t in range(count):
                sums[t] = priors[cell]
            for n in range(0, len(table), ROWS_AT_ONCE):
                a, b = np.uint64(first + lags[cell, n]), np.uint64(first + lags[cell, n + 1])
                c, d = np.uint64(first + lags[cell, n + 2]), np.uint64(first + lags[cell, n + 3])
                for t in range(count):
                    u = np.uint64(t)
                    sums[t] += (
                        table[n, a + u] + table[n + 1, b + u] + table[n + 2, c + u] + table[n + 3, d + u]
                    )
            for t in range(count):
                owners[t] = np.int16(cell) if sums[t] > tops[t] else owners[t]
                tops[t] = max(tops[t], sums[t])
    return highest, cells


@kernel
def _solve(matrix: np.ndarray, right: np.ndarray) -> None:
    """In place, for a small positive definite `matrix` of which the upper triangle is set."""
    size = len(right)
    for i in range(size):
        for j in range(i + 1, size):
            factor = matrix[i, j] / matrix[i, i]
            right[j] -= factor * right[i]
            for k in range(j, size):
                matrix[j, k] -= factor * matrix[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            right[i] -= matrix[i, j] * right[j]
        right[i] /= matrix[i, i]


@allocating_kernel
def climb(
    guesses: np.ndarray, strides: np.ndarray, logs: np.ndarray, blur: float, offsets: np.ndarray, box: np.ndarray,
    steps: int, sensors: np.ndarray, heights: np.ndarray, lags: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Move each of `guesses` (G, dims + 2) uphill in the sum of `logs` (N, length) by Gauss-Newton; returns the sums.

    A guess is a point, the log slowness and the mean time of arrival, and stays within `box` (2, dims + 2). A step
    is damped to about `strides`. Peaks are `blur` samples wide, and `offsets` (N,) are added to the arrivals.
    """
    (rows, length), size = logs.shape, guesses.shape[1]
    dims, scores = size - 2, np.full(len(guesses), -np.inf)
    lengths, slopes, middle = np.empty(rows), np.empty(sensors.shape), np.empty(size)
    matrix, pull, jacobian, trial = np.empty((size, size)), np.empty(size), np.ones(size), np.empty(size)
    for g in range(len(guesses)):
        for i in range(size):
            trial[i] = guesses[g, i]
        for _ in range(steps + 1):
            trace(lengths, slopes, trial, sensors, heights, lags)
            slowness, score = np.exp(trial[dims]), 0.0
            for i in range(size):
                pull[i] = middle[i] = 0.0
                for j in range(size):
                    matrix[i, j] = (blur / strides[g, i]) ** 2 if i == j else 0.0
            for n in range(rows):
                middle[dims] += lengths[n] / rows
                for i in range(dims):
                    middle[i] += slopes[n, i] / rows
            for n in range(rows):
                jacobian[dims] = slowness * (lengths[n] - middle[dims])
                time = trial[dims + 1] + jacobian[dims] + offsets[n]
                if not 1 <= time < length - 2:
                    continue
                at = int(time + 0.5)
                past, before, here, after = time - at, logs[n, at - 1], logs[n, at], logs[n, at + 1]
                rise, bend = (after - before) / 2, after - 2 * here + before
                score += here + past * (rise + past * bend / 2)
                # About the chance that this sensor shows the arrival, which is its share in the curvature.
                weight, force = here / (1 + here), (rise + past * bend) * blur * blur
                for i in range(dims):
                    jacobian[i] = slowness * (slopes[n, i] - middle[i])
                for i in range(size):
                    pull[i] += force * jacobian[i]
                    for j in range(i, size):
                        matrix[i, j] += weight * jacobian[i] * jacobian[j]
            if score <= scores[g]:
                break
            scores[g] = score
            _solve(matrix, pull)
            for i in range(size):
                guesses[g, i] = trial[i]
                trial[i] = min(max(trial[i] + pull[i], box[0, i]), box[1, i])
    return scores
