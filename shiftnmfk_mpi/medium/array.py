"""The array and its medium: all that a stage needs to know of where the sensors are and how well arrivals are timed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..data.events import Shape
from ..data.geodesy import from_user, to_user
from ..data.records import Records, Sensors
from ..data.site import Site
from ..settings.run import MediumSettings
from ..support.errors import InputError
from .rays import Rays, rays_for
from .uniform import Uniform

# A pulse is timed to about this share of its width.
PICK_ERROR = 0.45
# An event's arrivals reach this many errors, and then this many pulse widths, to either side of their predicted times.
_REACH_ERRORS = 1.7
_REACH_WIDTHS = 2.0
_AT_A_PLACE = 0.2  # A sensor is at the place of another if it is within this share of its move from it.


@dataclass(frozen=True, eq=False)
class Array:
    """The sensors as the rows of some records have them. With P and S waves, each sensor has a row for each.

    Points are in the frame of the `rays`, positions in the user's coordinates, and times in samples.

    Attributes
    ----------
    told
        The rays as the settings and the sensor file have them.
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
    site
        How the true rays differ from those that were told, as far as that is known.
    """

    told: Rays
    sensors: Sensors
    names: tuple[str, ...]
    rows: np.ndarray
    size: int
    pulse_width: float = 1.0
    assumed_slowness: float | None = None
    site: Site | None = None

    @classmethod
    def of(cls, head: Records, medium: MediumSettings, live: np.ndarray | None = None) -> "Array":
        """For records whose sensors' positions are known: their `live` rows, or else all."""
        assert head.sensors is not None
        if live is None and head.waves < medium.waves:
            head = replace(head, waves=medium.waves).with_stations(head.names, head.sensors)
        rows = np.arange(len(head.names)) if live is None else live
        rays = rays_for(head, rows, medium)
        assert rays is not None and head.sensors is not None
        return cls(
            rays, head.sensors, tuple(head.names[n] for n in rows), rows, len(head.stations), site=head.site
        )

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

    def with_speed(self, speed: float) -> "Array":
        """In a uniform medium whose `speed` was learnt. A medium that was given stays."""
        if self.told.slowness:
            return self
        return replace(self, told=replace(self.told, medium=Uniform(speed)), assumed_slowness=None)

    def with_roughness(self, roughness: float) -> "Array":
        return replace(self, told=replace(self.told, roughness=roughness))

    @cached_property
    def rays(self) -> Rays:
        """Through the site as it was fitted."""
        if self.site is None or not self.site.values.any():
            return self.told
        factors, rays = np.exp(self.site.fitted.slower), self.to_moved_sensors
        lags = rays.lags * (factors / factors[0])[self.rows // self.size, None, None]
        return replace(rays, medium=rays.medium.slowed(factors.tolist()), lags=lags)

    @cached_property
    def to_moved_sensors(self) -> Rays:
        """As `rays`, but at the speeds that were told. That spares each step of a fit a copy of the tables."""
        if self.site is None:
            return self.told
        told, frame, fitted = self.told, self.told.frame, self.site.fitted
        wind = self.wind_delay * fitted.wind
        moved = frame.sensors + fitted.moves[self.stations, : frame.dims] / frame.radius
        late = fitted.late.ravel()[self.rows] * told.samples_per_unit - frame.sensors[:, :2] @ wind
        return replace(
            told, frame=replace(frame, sensors=moved), corrections=told.corrections + late, wind=tuple(wind)
        )

    def whose_places(self) -> np.ndarray:
        """(size,): the sensor at whose surveyed place each is, which is itself unless channels were swapped."""
        surveyed, own = self.sensors.positions[: self.size], np.arange(self.size)
        moves = self.site.fitted.moves[:, : surveyed.shape[1]] if self.site else 0 * surveyed
        apart, nearest = KDTree(surveyed).query(surveyed + moves)
        is_there = apart < _AT_A_PLACE * np.linalg.norm(moves, axis=1)
        # One sensor may fit another's place by chance. It takes two to swap.
        return np.where(is_there & is_there[nearest], nearest, own)

    @property
    def wind_delay(self) -> float:
        """The samples that a head wind of one adds to each unit of a path. Its square is too small to matter."""
        slowness = self.slowness if self.assumed_slowness or self.told.slowness else 0.0
        return slowness**2 / (self.told.samples_per_unit * self.told.frame.radius)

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
        slowness = self.assumed_slowness or self.told.slowness
        assert slowness is not None
        return slowness * float(np.exp(self.site.fitted.slower[0])) if self.site else slowness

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

    def travel_times(self, points: np.ndarray, heights: np.ndarray | None = None) -> np.ndarray:
        """(..., N) from `points` (..., dims), at any `heights` (...) above a flat array, in the user's unit."""
        return self.rays.times(
            points, self.slowness, None if heights is None else heights / self.told.frame.radius
        )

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
