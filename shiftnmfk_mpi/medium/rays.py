"""A medium seen from the sensors, in their own frame and in samples."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..data.geodesy import from_user
from ..data.records import METRES, Records, Sensors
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
NEARLY_FLAT = 0.1  # Sensors that leave a line or a plane by less, RMS, may not tell its sides apart.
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
    wind : (2,)
        The samples that it adds to all times, for each unit that a source lies east and north. The sensors' like part
        is in the `corrections`.
    side : (dims,) or None
        For a flat array or a line, the unit vector towards the side on which the sources are said to be.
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
    wind: tuple[float, float] = (0.0, 0.0)
    side: np.ndarray | None = None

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

    def traced(self, points: np.ndarray, heights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The lengths (..., N) from `points` (..., dims), and their gradients (..., N, dims).

        Sources may be at `heights` (...) above sensors that have none.
        """
        lengths, gradients = trace_all(np.ascontiguousarray(points).reshape(-1, self.dims), *self.tables)
        shape = (*points.shape[:-1], len(self.lags))
        lengths, gradients = lengths.reshape(shape), gradients.reshape(*shape, self.dims)
        if heights is None or not np.any(heights):
            return lengths, gradients
        slant = np.hypot(lengths, np.multiply.outer(heights, self.lags[:, 0, 0]))
        return slant, gradients * (lengths / slant)[..., None]

    def times(
        self, points: np.ndarray, slowness: np.ndarray | float, heights: np.ndarray | None = None
    ) -> np.ndarray:
        """(..., N) in samples, from `points` (..., dims) at a `slowness` (...) each."""
        times = self.traced(points, heights)[0] * np.asarray(slowness)[..., None] + self.corrections
        return times + (points[..., :2] @ self.wind)[..., None] if any(self.wind) else times

    def below(self, height: float) -> "Rays":
        """As `traced` has them for a source at this `height`, for a kernel that takes one source."""
        return (
            replace(self, frame=replace(self.frame, heights=self.frame.heights - height)) if height else self
        )

    def within(self, points: np.ndarray) -> np.ndarray:
        """The nearest to `points` (..., dims) that the bounds allow."""
        kept = np.array(points, float, order="C")
        if self.dims == 3:
            keep_all_within(kept.reshape(-1, 3), self.frame.sensors, self.heights_allowed)
        return kept

    def on_their_side(self, points: np.ndarray) -> np.ndarray:
        """`points` (..., dims) mirrored onto the side that was given, or else the upper one of a flat array."""
        flat = self.frame.flat_directions
        if self.side is None and not (len(flat) == 1 and self.straight):
            return points
        side = flat[0] if self.side is None else self.side
        mirrored = points - 2 * np.minimum(points @ side, 0.0)[..., None] * side
        return np.where((self.within(mirrored) == mirrored).all(axis=-1, keepdims=True), mirrored, points)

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
    def in_ground(self) -> bool:
        """Whether the sources are earthquakes."""
        return self.waves > 1 or self.crust < np.inf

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

    side = _side(frame, records.sensors, settings.side) if settings.side else None
    return _bounded(replace(rays, waves=records.waves, side=side), records, settings)


def _side(frame: SensorFrame, sensors: Sensors, position: tuple[float, ...]) -> np.ndarray:
    """The unit vector across the array, towards this `position` in the user's coordinates."""
    across = frame.thin_directions(NEARLY_FLAT)
    if not len(across):
        raise InputError(
            "the sensors lie on no line or plane, so they tell the side themselves: leave out --side"
        )
    whole = np.array([*position, frame.elevations.mean()][: len(sensors.axes)])
    towards = (from_user(sensors, whole)[: frame.dims] - frame.centre) / frame.radius @ across.T @ across
    if np.linalg.norm(towards) <= np.abs(frame.sensors @ across.T).max() + 1e-6:
        raise InputError(
            "--side is in the line or plane of the sensors: give a point that is well to one side"
        )
    return towards / np.linalg.norm(towards)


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
