"""What all maps draw: a scale bar for axes in degrees, and the wedge of bearings of a source that is far."""

from typing import Any, NamedTuple

import numpy as np

from ..data.geodesy import from_user, to_user
from ..data.records import Sensors

_WEDGE_RADII = 2.0
_DEVIATIONS = 1.96  # To either side, for 95%.


class ScaleBar(NamedTuple):
    """The `longitudes` and `latitudes` of its ends."""

    longitudes: np.ndarray
    latitudes: np.ndarray
    label: str


def scale_bar(sensors: Sensors, view: Any = None) -> ScaleBar | None:
    """A round length of up to half the array's width: at the foot of a `view` of latitudes, or south of the array."""
    corner, width = sensors.positions.min(axis=0), np.ptp(sensors.positions[:, :2], axis=0).max()
    if not (sensors.origin and width):  # The sensors of one borehole have no width.
        return None
    rounds = 10 ** np.floor(np.log10(width / 2)) * np.array([1, 2, 5])
    metres, ends = rounds[rounds <= width / 2].max(initial=rounds[0]), np.tile(corner, (2, 1))
    ends[:, :2] += [[0, -width / 12], [metres, -width / 12]]
    if view:
        ends[:, 1] = from_user(sensors, [view[0] + np.ptp(view) / 30, sensors.origin[1]])[1]
    latitudes, longitudes = to_user(sensors, ends).T[:2]
    return ScaleBar(longitudes, latitudes, f"{metres:g} m" if metres < 1e3 else f"{metres / 1e3:g} km")


def draw_scale_bar(axes: Any, sensors: Sensors, view: Any = None) -> None:
    """On axes of longitude and latitude."""
    if bar := scale_bar(sensors, view):
        axes.plot(bar.longitudes, bar.latitudes, "k", linewidth=2, solid_capstyle="butt")
        end = bar.longitudes[1], bar.latitudes[1]
        axes.annotate(bar.label, end, (3, 0), textcoords="offset points", va="center", size=7)


def wedge(sensors: Sensors, bearing: float, std: float) -> tuple[np.ndarray, np.ndarray]:
    """Its outline (points, axes) from the array's centre, and the middle of its rim, in the user's coordinates."""
    centre = sensors.positions.mean(axis=0)
    reach = _WEDGE_RADII * np.linalg.norm((sensors.positions - centre)[:, :2], axis=1).max()
    turns = np.radians(bearing + min(_DEVIATIONS * std, 180) * np.linspace(-1, 1, 41))
    points = np.tile(centre, (len(turns) + 2, 1))
    points[1:-1, :2] += reach * np.column_stack([np.sin(turns), np.cos(turns)])
    outline = to_user(sensors, points)
    return outline, outline[len(outline) // 2]
