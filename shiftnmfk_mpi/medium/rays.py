"""A medium seen from the sensors, in their own frame and in samples."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..data.records import METRES, Records
from ..settings.run import MediumSettings
from ..support.errors import InputError
from .frame import SensorFrame, random_ball
from .kinds import Medium, medium_for
from .tracing import RANGES, RISES, Limits, keep_all_within, trace_all

# Wind, terrain and survey errors leave a real arrival off its predicted time by about this share of the time to
# cross the array: 12 ms on surveyed gunshots, where the sound takes 3 s to cross.
# A job starts from it, and measures its own.
PATH_ERROR = 0.004
# In radii of the array.
_NEARBY = 4.0
# The ground is as high as any station that is about the nearest, since a station may be in a valley or a borehole.
_SAME_GROUND = 5000.0  # In metres beyond the nearest station.
_GROUND_SLOPE = 0.1  # A station that is farther says less, by this slope.
_CRUST = 30e3  # In metres. Most earthquakes are shallower.
_DEEPEST = 700e3  # None is known below this.


@dataclass(frozen=True)
class Rays:
    """The paths to N sensors. A path's time is its length times a slowness, in samples to a unit of the frame.

    A length is the straight distance where the speed is the medium's own, and longer where the wave is slower.

    Attributes
    ----------
    corrections : (N,)
        Known extra times, in samples.
    bounds
        The lowest and highest z that a source may have, in the frame.
    waves
        As in `Records`.
    ground_reach
        If finite, sources are below the ground too: that of the stations at most this much farther than the nearest.
    crust
        The depth, in the frame, below which sources in the ground grow rare.
    roughness
        How many times the usual error the paths have.
    """

    frame: SensorFrame
    medium: Medium
    lags: np.ndarray
    samples_per_unit: float
    corrections: np.ndarray
    bounds: tuple[float, float] = (-np.inf, np.inf)
    waves: int = 1
    ground_reach: float = np.inf
    crust: float = np.inf
    roughness: float = 1.0

    @classmethod
    def through(
        cls,
        medium: Medium,
        frame: SensorFrame,
        samples_per_unit: float = 1.0,
        wave_of: np.ndarray | None = None,
    ) -> "Rays":
        """Tabulate the medium for each sensor. `wave_of` (N,) is 1 where the wave is S."""
        waves = np.zeros(len(frame.sensors), int) if wave_of is None else wave_of
        lags = [
            _lags(medium, wave, height, frame.radius)
            for wave, height in zip(waves.tolist(), frame.elevations.tolist(), strict=True)
        ]
        return cls(frame, medium, np.array(lags), samples_per_unit, np.zeros(len(lags)))

    @property
    def dims(self) -> int:
        return self.frame.dims

    @property
    def fewest_rows(self) -> int:
        """With fewer arrivals, any times fit some place."""
        return self.dims + 2

    @property
    def slowness(self) -> float | None:
        """The medium's own, if it is known."""
        return self.medium.speed and self.frame.radius / (self.medium.speed / self.samples_per_unit)

    @property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What a kernel passes on to `tracing.trace`."""
        return self.frame.sensors, self.frame.heights, self.lags

    def traced(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lengths (..., N) from `points` (..., dims), and their gradients (..., N, dims)."""
        lengths, gradients = trace_all(np.ascontiguousarray(points).reshape(-1, self.dims), *self.tables)
        shape = (*points.shape[:-1], len(self.lags))
        return lengths.reshape(shape), gradients.reshape(*shape, self.dims)

    def times(self, points: np.ndarray, slowness: np.ndarray | float) -> np.ndarray:
        """(..., N) in samples, from `points` (..., dims) at a `slowness` (...) each."""
        return self.traced(points)[0] * np.asarray(slowness)[..., None] + self.corrections

    def within(self, points: np.ndarray) -> np.ndarray:
        """The nearest to `points` (..., dims) that the bounds allow."""
        kept = np.array(points, float, order="C")
        if self.dims == 3:
            keep_all_within(kept.reshape(-1, 3), self.frame.sensors, self.heights_allowed)
        return kept

    def clearance(self, point: np.ndarray) -> float:
        """How far a `point` in space is from the nearer bound."""
        return float(min(point[2] - self.bounds[0], self.within(np.append(point[:2], np.inf))[2] - point[2]))

    @cached_property
    def heights_allowed(self) -> Limits:
        """What a kernel passes on to `tracing.keep_within`."""
        reach = self.ground_reach if self.ground_reach < self.frame.diameter else np.inf
        return float(self.bounds[0]), float(self.bounds[1]), float(reach), _GROUND_SLOPE

    def limits(self, farthest: float) -> tuple[np.ndarray, np.ndarray]:
        """The corners (dims,) of the box that reaches `farthest` from the allowed point nearest the centre."""
        corners = self.within(np.zeros(self.dims)) + farthest * np.array([[-1.0], [1.0]])
        corners[:, 2:] = np.clip(corners[:, 2:], *self.bounds)
        return corners[0], corners[1]

    @property
    def straight(self) -> bool:
        """Whether all paths are."""
        return self.lags.shape[1] == 1

    def speeds(self, slownesses: np.ndarray) -> np.ndarray:
        """In the user's units."""
        return self.frame.radius * self.samples_per_unit / slownesses

    @cached_property
    def width(self) -> float:
        """The length of the slowest path across the array."""
        row, column = np.searchsorted(RISES, 0.0), np.searchsorted(RANGES, self.frame.diameter)
        return self.frame.diameter * float(
            self.lags.take(row, 1, mode="clip").take(column, 1, mode="clip").max()
        )

    @cached_property
    def longest(self) -> float:
        """The most by which the lengths of one source differ. S falls ever further behind P, so this is nearby."""
        if self.straight and self.waves == 1:
            return self.width
        points = self.within(random_ball(np.random.default_rng(0), 500, self.dims, _NEARBY))
        return max(float(np.ptp(self.traced(points)[0], axis=1).max()), self.width)

    def longest_delay(self) -> float | None:
        """In samples, if the slowness is known."""
        return self.slowness and self.slowness * self.longest + float(np.ptp(self.corrections))

    def path_error(self, slowness: np.ndarray | float) -> np.ndarray:
        """How many samples a real arrival is usually off its predicted time."""
        return self.roughness * PATH_ERROR * self.width * np.asarray(slowness)

    def to(self, wanted: np.ndarray) -> "Rays":
        """The paths to the `wanted` sensors alone, in the same frame."""
        frame = replace(
            self.frame,
            sensors=self.frame.sensors[wanted],
            heights=self.frame.heights[wanted],
            elevations=self.frame.elevations[wanted],
        )
        return replace(self, frame=frame, lags=self.lags[wanted], corrections=self.corrections[wanted])


@lru_cache(maxsize=256)
def _lags(medium: Medium, wave: int, height: float, radius: float) -> np.ndarray:
    """Kept, as the search and the location ask for the same ones."""
    return medium.lag(wave, height, radius * RANGES, height + radius * RISES)


def with_heights(head: Records, settings: MediumSettings) -> Records:
    """Earthquakes have a depth, so stations that have no heights are taken to stand at zero."""
    sensors, are_quakes = head.sensors, settings.layers or (settings.s_speed and head.in_ground)
    if not sensors or len(sensors.axes) == 3 or settings.dims == 2 or not are_quakes:
        return head
    axes = (*sensors.axes, "z" if sensors.axes[0] == "x" else "elevation")
    return replace(
        head, sensors=replace(sensors, positions=np.pad(sensors.positions, [(0, 0), (0, 1)]), axes=axes)
    )


def rays_for(records: Records, live: np.ndarray, settings: MediumSettings) -> Rays | None:
    """The paths to the `live` sensors, if their positions are known."""
    if records.sensors is None:
        return None
    if settings.waves != records.waves:
        raise InputError(
            "the S wave decides what is fitted, so it cannot be added to a run or taken from it: "
            "use `shiftnmfk run` with a new folder"
        )
    frame = SensorFrame.from_positions(records.sensors.positions[live], settings.dims)
    wave_of = live // len(records.stations)
    if settings.layers and records.sensors.unit:
        metres = METRES[records.sensors.unit]
        settings = replace(
            settings, layers=tuple(tuple(each / metres for each in row) for row in settings.layers)
        )
    rays = Rays.through(medium_for(settings), frame, records.samples_per_unit, wave_of)
    if records.sensors.corrections is not None:
        rays = replace(
            rays, corrections=records.sensors.corrections[live, wave_of] * records.samples_per_unit
        )
    if records.delays:
        rays = replace(
            rays, corrections=rays.corrections + records.delays.late[live] * records.samples_per_unit
        )
    return _bounded(replace(rays, waves=records.waves), records, settings)


def _bounded(rays: Rays, records: Records, settings: MediumSettings) -> Rays:
    """By --elevation, or else by the ground where the waves travel through it."""
    frame, (low, high) = rays.frame, settings.elevation or (None, None)
    if frame.dims == 2:
        if settings.elevation:
            raise InputError(
                "--elevation needs sources in space: give the sensors a z column, and no --dims 2"
            )
        return rays
    assert records.sensors is not None
    low, summit = -np.inf if low is None else low, float(frame.elevations.max())
    if high is None and (records.in_ground or settings.layers or settings.s_speed) and low < summit:
        metres = METRES[records.sensors.length_unit or "m"]
        low, high, unit = max(low, -_DEEPEST / metres), summit, metres * frame.radius
        rays = replace(rays, ground_reach=_SAME_GROUND / unit, crust=_CRUST / unit)
    lowest, highest = (np.array([low, np.inf if high is None else high]) - frame.centre[2]) / frame.radius
    return replace(rays, bounds=(float(lowest), float(highest)))


def travel_times(sensors: np.ndarray, sources: np.ndarray, medium: Medium, wave: int = 0) -> np.ndarray:
    """(N, K) from `sources` (K, dims) to `sensors` (N, dims), in the units of a medium whose speed is known."""
    rays = Rays.through(
        medium, SensorFrame.from_positions(sensors, None), wave_of=np.full(len(sensors), wave)
    )
    assert rays.slowness is not None
    return rays.times((sources - rays.frame.centre) / rays.frame.radius, rays.slowness).T
