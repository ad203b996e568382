"""Between latitude and longitude (WGS84) and the local frame in which sources are located.

The frame is an azimuthal equidistant map about an origin amid the sensors, in metres east and north,
with the elevation as its third axis. Within 300 km of the origin, distances on it are true to 0.04%.
The elevation moves no point on the map, so a plane and space share their first two coordinates.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .records import Sensors

GEOGRAPHIC_AXES = ("latitude", "longitude", "elevation")

_EQUATORIAL_RADIUS = 6378137.0
_POLAR_RADIUS = _EQUATORIAL_RADIUS * (1 - 1 / 298.257223563)
_SEMI_AXES = np.array([_EQUATORIAL_RADIUS, _EQUATORIAL_RADIUS, _POLAR_RADIUS])


def geographic_sensors(coordinates: np.ndarray) -> Sensors:
    """Place sensors given as (N, 2|3) latitude, longitude in degrees and elevation in metres."""
    latitude, longitude = _degrees(_normal(coordinates).mean(axis=0))
    origin = (float(latitude), float(longitude % 360 if coordinates[:, 1].max() > 180 else longitude))
    return Sensors(_project(origin, coordinates), GEOGRAPHIC_AXES[: coordinates.shape[1]], origin)


def from_user(sensors: Sensors, points: ArrayLike) -> np.ndarray:
    """Map (..., d) points in the order of ``sensors.axes[:d]`` to the frame of ``sensors.positions``."""
    copied = np.array(points, dtype=float)
    return copied if sensors.origin is None else _project(sensors.origin, copied)


def to_user(sensors: Sensors, points: ArrayLike) -> np.ndarray:
    """Map (..., d) local points to the user's system, in the order of ``sensors.axes[:d]``.

    Longitudes are from -180 to 180, or from 0 to 360 when that of the origin is above 180.
    """
    mapped = np.array(points, dtype=float)
    if sensors.origin is None:
        return mapped
    basis, centre, radius = _fitting_sphere(sensors.origin)
    offset = mapped[..., :2] / radius
    angle = np.linalg.norm(offset, axis=-1, keepdims=True)
    ray = np.concatenate([offset * np.sinc(angle / np.pi), np.cos(angle)], axis=-1) @ basis

    # Where the ray from the centre meets the ellipsoid, which scaling turns into the unit sphere.
    start, step = centre / _SEMI_AXES, ray / _SEMI_AXES
    square, along = np.sum(step**2, axis=-1), step @ start
    reach = (np.sqrt(along**2 + square * (1 - start @ start)) - along) / square
    latitude, longitude = _degrees((centre + reach[..., None] * ray) / _SEMI_AXES**2)
    mapped[..., 0] = latitude
    mapped[..., 1] = longitude % 360 if sensors.origin[1] > 180 else longitude
    return mapped


def _project(origin: tuple[float, float], coordinates: np.ndarray) -> np.ndarray:
    basis, centre, radius = _fitting_sphere(origin)
    ray = (_surface_point(_normal(coordinates)) - centre) @ basis.T
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    angle = np.arctan2(np.linalg.norm(ray[..., :2], axis=-1, keepdims=True), ray[..., 2:])
    return np.concatenate([radius * ray[..., :2] / np.sinc(angle / np.pi), coordinates[..., 2:]], axis=-1)


@lru_cache(maxsize=8)
def _fitting_sphere(origin: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, float]:
    """East, north and up as rows, and the centre and radius of the sphere that hugs the Earth there."""
    up = _normal(np.array(origin))
    longitude = np.radians(origin[1])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    radius = float(_EQUATORIAL_RADIUS**2 * _POLAR_RADIUS / np.sum((_SEMI_AXES * up) ** 2))
    return np.array([east, np.cross(up, east), up]), _surface_point(up) - radius * up, radius


def _normal(coordinates: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(coordinates[..., 0]), np.radians(coordinates[..., 1])
    outward = np.cos(latitude)
    return np.stack([outward * np.cos(longitude), outward * np.sin(longitude), np.sin(latitude)], axis=-1)


def _surface_point(normal: np.ndarray) -> np.ndarray:
    return _SEMI_AXES**2 * normal / np.linalg.norm(_SEMI_AXES * normal, axis=-1, keepdims=True)


def _degrees(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(normal, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
