"""The loops of the scan."""

import numpy as np

from ..medium.tracing import trace
from ..support.compiled import allocating_kernel, kernel
from .lanes import LANES, keep_if_higher

# A filter is run over so many samples at a time, which then stay in the first cache.
_BLOCK = 512


@allocating_kernel
def best_cells(
    table: np.ndarray, lags: np.ndarray, priors: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each of `steps`, the highest sum of the rows of `table` along any cell's `lags` (C, N), and that cell.

    Each sum starts from its cell's `priors` (C,). The rows reach `steps` and `LANES` more beyond every lag.
    """
    offsets, size = np.empty(lags.shape, np.intp), -(-steps // LANES) * LANES
    for cell in range(len(lags)):
        for n in range(len(table)):
            if not 0 <= lags[cell, n] <= table.shape[1] - size:
                raise IndexError
            offsets[cell, n] = n * table.shape[1] + lags[cell, n]
    highest, cells = np.zeros(size, np.int16), np.zeros(size, np.int16)
    for first in range(0, steps, LANES):
        for cell in range(len(lags)):
            keep_if_higher(table, offsets[cell], priors[cell], np.int16(cell), first, highest, cells)
    return highest[:steps], cells[:steps]


@allocating_kernel
def blurred(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """`rows` (R, length) filtered around a circle, in single precision. `taps` are the middle one and one side's."""
    (count, length), reach = rows.shape, len(taps) - 1
    found, padded = np.empty((count, length), np.float32), np.empty(length + 2 * reach, np.float32)
    for r in range(count):
        for t in range(reach):
            padded[t], padded[reach + length + t] = rows[r, (t - reach) % length], rows[r, t % length]
        middle = padded[reach:]
        for t in range(length):
            middle[t] = rows[r, t]
        for first in range(0, length, _BLOCK):
            sums, here = found[r, first : first + _BLOCK], padded[reach + first :]
            for t in range(len(sums)):
                sums[t] = taps[0] * here[t]
            for lag in range(1, reach + 1):
                before, after, tap = padded[reach + first - lag :], padded[reach + first + lag :], taps[lag]
                for t in range(len(sums)):
                    sums[t] += tap * (before[t] + after[t])
    return found


@kernel
def claim(
    claimed: np.ndarray, arrivals: np.ndarray, terms: np.ndarray, other: np.ndarray, reach: float
) -> None:
    """Zero the `terms` (E, N) whose `arrivals` are in `reach` of those `claimed` (N,), on their row or its `other`."""
    for e in range(len(arrivals)):
        for n in range(len(claimed)):
            if min(abs(arrivals[e, n] - claimed[n]), abs(arrivals[e, n] - claimed[other[n]])) < reach:
                terms[e, n] = 0.0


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
    lengths, slopes = np.empty(rows), np.empty(sensors.shape)
    # By unknown and then by row, so that the sums over the rows are vectorised.
    jacobian, weights, forces = np.ones((size, rows)), np.empty(rows), np.empty(rows)
    matrix, pull, trial = np.empty((size, size)), np.empty(size), np.empty(size)
    for g in range(len(guesses)):
        for i in range(size):
            trial[i] = guesses[g, i]
        for step in range(steps + 1):
            trace(lengths, slopes, trial, sensors, heights, lags)
            slowness, score, middle = np.exp(trial[dims]), 0.0, 0.0
            for n in range(rows):
                middle += lengths[n]
            for n in range(rows):
                jacobian[dims, n] = slowness * (lengths[n] - middle / rows)
                time = trial[dims + 1] + jacobian[dims, n] + offsets[n]
                weights[n] = forces[n] = 0.0
                if 1 <= time < length - 2:
                    at = np.uint32(time + 0.5)
                    past, here = time - at, logs[n, at]
                    before, after = logs[n, np.uint32(at - 1)], logs[n, np.uint32(at + 1)]
                    rise, bend = (after - before) / 2, after - 2 * here + before
                    score += here + past * (rise + past * bend / 2)
                    weights[n], forces[n] = here, (rise + past * bend) * blur * blur
            if score <= scores[g]:
                break
            scores[g] = score
            for i in range(size):
                guesses[g, i] = trial[i]
            if step == steps:
                break
            for n in range(rows):
                # About the chance that this sensor shows the arrival, which is its share in the curvature.
                weights[n] /= 1 + weights[n]
            for i in range(dims):
                middle = 0.0
                for n in range(rows):
                    middle += slopes[n, i]
                for n in range(rows):
                    jacobian[i, n] = slowness * (slopes[n, i] - middle / rows)
            _normal_equations(matrix, pull, jacobian, weights, forces)
            for i in range(size):
                matrix[i, i] += (blur / strides[g, i]) ** 2
            _solve(matrix, pull)
            for i in range(size):
                trial[i] = min(max(trial[i] + pull[i], box[0, i]), box[1, i])
    return scores


@kernel
def _normal_equations(
    matrix: np.ndarray, pull: np.ndarray, jacobian: np.ndarray, weights: np.ndarray, forces: np.ndarray
) -> None:
    """Set `pull` and the upper triangle of `matrix`, for a `jacobian` (unknowns, N)."""
    for i in range(len(pull)):
        total = 0.0
        for n in range(len(forces)):
            total += forces[n] * jacobian[i, n]
        pull[i] = total
        for j in range(i, len(pull)):
            total = 0.0
            for n in range(len(forces)):
                total += weights[n] * jacobian[i, n] * jacobian[j, n]
            matrix[i, j] = total
