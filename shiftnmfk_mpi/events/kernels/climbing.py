"""From the coarse grid's guesses uphill to the candidates."""

import numpy as np

from ...medium.tracing import trace
from ...support.algebra import solve_small
from ...support.compiled import kernel

# A point in space, a slowness and a time.
_MOST_UNKNOWNS = 5


@kernel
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
    jacobian, weights, forces = np.ones((_MOST_UNKNOWNS, rows)), np.empty(rows), np.empty(rows)
    matrix, pull, trial = np.empty((size, _MOST_UNKNOWNS)), np.empty(size), np.empty(size)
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
            solve_small(matrix, pull)
            for i in range(size):
                trial[i] = min(max(trial[i] + pull[i], box[0, i]), box[1, i])
    return scores


@kernel
def _normal_equations(
    matrix: np.ndarray, pull: np.ndarray, jacobian: np.ndarray, weights: np.ndarray, forces: np.ndarray
) -> None:
    """Set `pull` and `matrix` for a `jacobian` (unknowns, N). The sums of a row share one loop, as N is small."""
    for i in range(len(pull)):
        total = a = b = c = d = e = 0.0
        for n in range(len(forces)):
            own = weights[n] * jacobian[i, n]
            total += forces[n] * jacobian[i, n]
            a, b, c = a + own * jacobian[0, n], b + own * jacobian[1, n], c + own * jacobian[2, n]
            d, e = d + own * jacobian[3, n], e + own * jacobian[4, n]
        pull[i], matrix[i, 0], matrix[i, 1], matrix[i, 2], matrix[i, 3], matrix[i, 4] = total, a, b, c, d, e
