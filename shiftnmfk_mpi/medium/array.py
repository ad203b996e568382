"""The array and its medium: all that a stage needs to know of where the sensors are and how well arrivals are timed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.events import Shape
from ..data.geodesy import from_user, to_user
from ..data.records import Records, Sensors
from ..settings.run import MediumSettings
from ..support.errors import InputError
from .rays import Rays, rays_for
from .uniform import Uniform

# A pulse is timed to about this share of its width.
PICK_ERROR = 0.45
# An event's arrivals reach this many errors, and then this many pulse widths, to either side of their predicted times.
_REACH_ERRORS = 1.7
_REACH_WIDTHS = 2.0


@dataclass(frozen=True, eq=False)
class Array:
    """The sensors as the rows of some records have them. With P and S waves, each sensor has a row for each.

    Points are in the frame of the `rays`, positions in the user's coordinates, and times in samples.

    Attributes
    ----------
    sensors
        As the user gave them.
    names, rows : (N,)
        The name of each row that is used, and its number in the records.
    size
        The number of the records' sensors, used or not.
    pulse_width
        Of an arrival in the records.
    assumed_slowness
        One that is being tried, where the medium's own is not known.
    speed_error
        The share by which the medium's speed may be off, where it was learnt.
    """

    rays: Rays
    sensors: Sensors
    names: tuple[str, ...]
    rows: np.ndarray
    size: int
    pulse_width: float = 1.0
    assumed_slowness: float | None = None
    speed_error: float = 0.0

    @classmethod
    def of(cls, head: Records, medium: MediumSettings, live: np.ndarray | None = None) -> "Array":
        """For records whose sensors' positions are known: their `live` rows, or else all."""
        assert head.sensors is not None
        if live is None and head.waves < medium.waves:
            head = replace(head, waves=medium.waves).with_stations(head.names, head.sensors)
        rows = np.arange(len(head.names)) if live is None else live
        rays = rays_for(head, rows, medium)
        assert rays is not None and head.sensors is not None
        return cls(rays, head.sensors, tuple(head.names[n] for n in rows), rows, len(head.stations))

    @classmethod
    def for_scan(cls, head: Records, medium: MediumSettings) -> "Array":
        """As `of`, but raises `InputError` if no event could be told from chance."""
        if head.sensors is None:
            raise InputError("a catalogue needs the sensors' positions: give --sensors, here or to `prepare`")
        array = cls.of(head, medium)
        needed, cure = array.rays.fewest_rows, ""
        if array.rays.slowness is None:
            needed, cure = needed + 1, ", or give --speed"
        if len(array.rows) < needed:
            raise InputError(
                f"with {len(head.names)} sensors any arrivals fit some place, so no event can be told from chance: use "
                f"{-(-needed // medium.waves)} or more{cure}"
            )
        return array

    def with_speed(self, speed: float, speed_std: float = 0.0) -> "Array":
        """In a uniform medium whose `speed` was learnt. A medium that was given stays."""
        if self.rays.slowness:
            return self
        rays = replace(self.rays, medium=Uniform(speed))
        return replace(self, rays=rays, assumed_slowness=None, speed_error=speed_std / speed)

    def with_roughness(self, roughness: float) -> "Array":
        return replace(self, rays=replace(self.rays, roughness=roughness))

    @property
    def shape(self) -> Shape:
        """Of a table of its events."""
        return Shape(len(self.rows), self.rays.dims, self.size)

    @cached_property
    def stations(self) -> np.ndarray:
        """(N,): the sensor of each row."""
        return self.rows % self.size

    @property
    def slowness(self) -> float:
        """Only for an array that has one, assumed or the medium's own."""
        slowness = self.assumed_slowness or self.rays.slowness
        assert slowness is not None
        return slowness

    @property
    def crossing(self) -> float:
        """The time that the slowest wave takes to cross it."""
        return self.slowness * self.rays.width

    @cached_property
    def error(self) -> float:
        """How far a pick usually is from the time that the medium predicts."""
        return float(np.hypot(self.rays.path_error(self.slowness), PICK_ERROR * self.pulse_width))

    @property
    def reach(self) -> float:
        """How far an event's pulses reach to either side of their predicted times."""
        return _REACH_ERRORS * self.error + _REACH_WIDTHS * self.pulse_width

    def travel_times(self, points: np.ndarray) -> np.ndarray:
        """(..., N) from `points` (..., dims)."""
        return self.rays.times(points, self.slowness)

    def positions(self, points: np.ndarray) -> np.ndarray:
        return to_user(self.sensors, self.rays.frame.centre + self.rays.frame.radius * points)

    def points(self, positions: np.ndarray) -> np.ndarray:
        return (from_user(self.sensors, positions) - self.rays.frame.centre) / self.rays.frame.radius

    def ranges(self, points: np.ndarray) -> np.ndarray:
        """(P, size): from `points` (P, dims) to every sensor, in the user's unit. A plane is at their mean height."""
        frame, sensors = self.rays.frame, self.sensors.positions[: self.size]
        sources = np.tile(sensors.mean(axis=0), (len(points), 1))
        sources[:, : frame.dims] = frame.centre + frame.radius * points
        return np.linalg.norm(sources[:, None] - sensors, axis=2)
