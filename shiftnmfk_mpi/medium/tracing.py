"""The one loop that turns a point into path lengths: the distance, times the medium's lag from a table."""

import numpy as np

from ..support.compiled import kernel

# The table's nodes are this far apart in asinh(offset / NEAR), with offsets from the sensor in radii of the array:
# a few percent of the distance. They reach 40 radii out and down, and one up; beyond, the last lag holds.
NEAR, STEP, FIRST_ROW = 0.03, 0.04, -198
RANGES = NEAR * np.sinh(STEP * np.arange(-FIRST_ROW + 1))
RISES = NEAR * np.sinh(STEP * np.arange(FIRST_ROW, 107))

# The lowest and highest z of a source, a reach and a slope. With a finite reach the ceiling is the ground instead: the
# highest of the sensors that are within that of being the nearest. Farther ones count as lower, by the slope.
Limits = tuple[float, float, float, float]


@kernel
def trace(
    lengths: np.ndarray, gradients: np.ndarray, point: np.ndarray, sensors: np.ndarray, heights: np.ndarray,
    lags: np.ndarray,
) -> None:  # fmt: skip
    """Set `lengths` (N,) and their `gradients` (N, dims) at `point`. `lags` is (N, RISES, RANGES) or (N, 1, 1)."""
    dims = sensors.shape[1]
    for n in range(len(sensors)):
        east, north = point[0] - sensors[n, 0], point[1] - sensors[n, 1]
        rise = point[2] - sensors[n, 2] if dims == 3 else -heights[n]
        flat = east * east + north * north + 1e-18
        distance = np.sqrt(flat + rise * rise)
        lag, by_range, by_rise = lags[n, 0, 0], 0.0, 0.0
        if lags.shape[1] > 1:
            row, down, row_slope = _node(rise, FIRST_ROW, lags.shape[1])
            column, out, column_slope = _node(np.sqrt(flat), 0, lags.shape[2])
            a, b = lags[n, row, column], lags[n, row, column + 1]
            c, d = lags[n, row + 1, column], lags[n, row + 1, column + 1]
            lower, upper = a + out * (b - a), c + out * (d - c)
            lag, by_rise = lower + down * (upper - lower), (upper - lower) * row_slope
            by_range = (b - a + down * (d - c - b + a)) * column_slope / np.sqrt(flat)
        lengths[n] = lag * distance
        outward = lag / distance + distance * by_range
        gradients[n, 0], gradients[n, 1] = outward * east, outward * north
        if dims == 3:
            gradients[n, 2] = lag * rise / distance + distance * by_rise


@kernel
def _node(offset: float, first: int, count: int) -> tuple[int, float, float]:
    """The node before `offset`, the share of the way to the next, and that share's derivative."""
    place = np.arcsinh(offset / NEAR) / STEP - first
    if not 0 <= place < count - 1:
        return (0, 0.0, 0.0) if place < 0 else (count - 2, 1.0, 0.0)
    return int(place), place - int(place), 1 / (STEP * np.hypot(NEAR, offset))


@kernel
def keep_within(point: np.ndarray, sensors: np.ndarray, limits: Limits) -> None:
    """Move a `point` in space up or down to the nearest place that the `limits` allow."""
    (lowest, highest, reach, slope), nearest = limits, np.inf
    if reach < np.inf:
        highest = lowest
        for n in range(len(sensors)):
            nearest = min(nearest, _range(point, sensors[n]))
        for n in range(len(sensors)):
            highest = max(
                highest, sensors[n, 2] - slope * max(_range(point, sensors[n]) - nearest - reach, 0.0)
            )
    point[2] = min(max(point[2], lowest), highest)


@kernel
def _range(point: np.ndarray, sensor: np.ndarray) -> float:
    return np.sqrt((point[0] - sensor[0]) ** 2 + (point[1] - sensor[1]) ** 2)


@kernel
def keep_all_within(points: np.ndarray, sensors: np.ndarray, limits: Limits) -> None:
    """`keep_within` for each of `points` (P, 3)."""
    for i in range(len(points)):
        keep_within(points[i], sensors, limits)


@kernel
def trace_all(
    points: np.ndarray, sensors: np.ndarray, heights: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`trace` from each of `points` (P, dims)."""
    lengths, gradients = np.empty((len(points), len(sensors))), np.empty((len(points), *sensors.shape))
    for i in range(len(points)):
        trace(lengths[i], gradients[i], points[i], sensors, heights, lags)
    return lengths, gradients
