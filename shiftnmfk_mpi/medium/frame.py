"""The sensor array in its own frame, so that no stage depends on the units or offset of the coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.errors import InputError

# Sensors lie on a line or a plane when they leave it by less than this share of the array's radius.
_FLAT = 1e-3


@dataclass(frozen=True)
class SensorFrame:
    """Sensors centred on their mean and scaled so that the farthest lies at radius one.

    Attributes
    ----------
    sensors : (N, dims)
    heights : (N,)
        When 3-D sensors locate in a plane, each one's height above it; the plane is at their mean height.
    elevations : (N,)
        The sensors' own z, in the user's units; zero if they have none.
    centre, radius
        ``position = centre + radius * point``, in the user's Cartesian units.
    """

    sensors: np.ndarray
    heights: np.ndarray
    elevations: np.ndarray
    centre: np.ndarray
    radius: float

    @classmethod
    def from_positions(cls, positions: np.ndarray, dims: int | None) -> "SensorFrame":
        """The frame of sensors at `positions` (N, 2 or 3), for sources in `dims` dimensions."""
        dims = dims or positions.shape[1]
        if dims > positions.shape[1]:
            raise InputError("--dims 3 needs the sensors' heights: add a z column to them, or use --dims 2")
        centre = positions.mean(axis=0)
        offsets = positions - centre
        radius = float(np.linalg.norm(offsets[:, :dims], axis=1).max())
        if not radius > 0:
            raise InputError("the sensors are all at one place: give each its own coordinates, or give none")
        offsets /= radius
        return cls(
            offsets[:, :dims].copy(),
            offsets[:, dims:].sum(axis=1),
            positions[:, 2:].sum(axis=1),
            centre[:dims],
            radius,
        )

    @property
    def dims(self) -> int:
        return self.sensors.shape[1]

    @cached_property
    def diameter(self) -> float:
        """The largest distance between two sensors, in the frame."""
        points = np.column_stack([self.sensors, self.heights])
        return float(np.linalg.norm(points[:, None] - points, axis=2).max())

    @cached_property
    def flat_directions(self) -> np.ndarray:
        """Unit vectors (0 to 2, dims) along which the array has no extent."""
        return self.thin_directions(_FLAT)

    def thin_directions(self, most: float) -> np.ndarray:
        """Those along which the sensors are at `most` so far from its centre, RMS."""
        extents, axes = np.linalg.eigh(self.sensors.T @ self.sensors / len(self.sensors))
        axes = axes.T[extents < most**2]
        return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From `points` (..., dims) to every sensor, as (..., N); never quite zero."""
        offsets = points[..., None] - self.sensors.T
        return np.sqrt((offsets * offsets).sum(axis=-2) + self._squared_heights)

    @cached_property
    def _squared_heights(self) -> np.ndarray:
        return self.heights**2 + 1e-18

    def directions(self, points: np.ndarray) -> np.ndarray:
        """The gradients (..., N, dims) of `distances`; zero on top of a sensor."""
        return (points[..., None, :] - self.sensors) / self.distances(points)[..., None]


def unfold(ball: np.ndarray) -> np.ndarray:
    """Map the unit ball onto all space. Even steps in the ball are even steps in 1 / range far away,
    which is what the curvature of a wavefront measures."""
    return 2 * ball / (1 - (ball * ball).sum(axis=-1, keepdims=True))


def fold(points: np.ndarray) -> np.ndarray:
    """The inverse of `unfold`."""
    return points / (1 + np.sqrt(1 + np.sum(points**2, axis=-1, keepdims=True)))


def random_ball(rng: np.random.Generator, count: int, dims: int, radius: float) -> np.ndarray:
    """`count` points spread evenly in a ball."""
    points = rng.standard_normal((count, dims))
    return points * (radius * rng.random(count) ** (1 / dims) / np.linalg.norm(points, axis=1))[:, None]
