"""The direction of a source from the array's centre. Far away, it is all that the delays tell."""

import numpy as np

from ..data.location import Direction

_MOST_ELEVATION_STD = 15.0  # In degrees. A vaguer angle of elevation is not given.


def direction_of(best: np.ndarray, points: np.ndarray) -> Direction:
    """Of the `best` point (dims,) in the array's frame, with the errors of the posterior's `points` (S, dims)."""
    bearings = np.degrees(np.arctan2(*np.vstack([best, points])[:, :2].T))
    turns = (bearings[1:] - bearings[0] + 180) % 360 - 180
    flat = Direction(float(bearings[0] % 360), float(np.sqrt(np.mean(turns**2))))
    if len(best) == 2:
        return flat
    rises = np.degrees(
        np.arctan2(np.append(best[2], points[:, 2]), np.hypot(*np.vstack([best, points])[:, :2].T))
    )
    std = float(np.sqrt(np.mean((rises[1:] - rises[0]) ** 2)))
    return (
        Direction(flat.bearing, flat.bearing_std, float(rises[0]), std) if std < _MOST_ELEVATION_STD else flat
    )
