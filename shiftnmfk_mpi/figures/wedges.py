"""A source that is too far for its range to be known is drawn as the wedge of its bearings."""

import numpy as np

from ..data.geodesy import to_user
from ..data.records import Sensors

_WEDGE_RADII = 2.0
_DEVIATIONS = 1.96  # To either side, for 95%.


def wedge(sensors: Sensors, bearing: float, std: float) -> tuple[np.ndarray, np.ndarray]:
    """Its outline (points, axes) from the array's centre, and the middle of its rim, in the user's coordinates."""
    centre = sensors.positions.mean(axis=0)
    reach = _WEDGE_RADII * np.linalg.norm((sensors.positions - centre)[:, :2], axis=1).max()
    turns = np.radians(bearing + min(_DEVIATIONS * std, 180) * np.linspace(-1, 1, 41))
    points = np.tile(centre, (len(turns) + 2, 1))
    points[1:-1, :2] += reach * np.column_stack([np.sin(turns), np.cos(turns)])
    outline = to_user(sensors, points)
    return outline, outline[len(outline) // 2]
