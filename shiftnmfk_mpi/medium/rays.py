"""A medium seen from the sensors, in their own frame and in samples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.records import Records
from ..settings.run import MediumSettings
from .frame import SensorFrame
from .kinds import Medium, medium_for
from .tracing import RANGES, RISES, trace_all

# Wind, terrain and survey errors leave a real arrival off its predicted time by about this share of the time to
# cross the array: 12 ms on surveyed gunshots, where the sound takes 3 s to cross.
PATH_ERROR = 0.004


@dataclass(frozen=True)
class Rays:
    """The paths to N sensors. A path's time is its length times a slowness, in samples to a unit of the frame.

    A length is the straight distance where the speed is the medium's own, and longer where the wave is slower.
    """

    frame: SensorFrame
    medium: Medium
    lags: np.ndarray
    samples_per_unit: float

    @classmethod
    def through(cls, medium: Medium, frame: SensorFrame, samples_per_unit: float = 1.0) -> "Rays":
        """Tabulate the medium for each sensor."""
        lags = [
            medium.lag(0, height, frame.radius * RANGES, height + frame.radius * RISES)
            for height in frame.elevations
        ]
        return cls(frame, medium, np.array(lags), samples_per_unit)

    @property
    def dims(self) -> int:
        return self.frame.dims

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
        return self.traced(points)[0] * np.asarray(slowness)[..., None]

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

    def path_error(self, slowness: np.ndarray | float) -> np.ndarray:
        """How many samples a real arrival is usually off its predicted time."""
        return PATH_ERROR * self.width * np.asarray(slowness)

    def to(self, wanted: np.ndarray) -> "Rays":
        """The paths to the `wanted` sensors alone, in the same frame."""
        frame = replace(
            self.frame,
            sensors=self.frame.sensors[wanted],
            heights=self.frame.heights[wanted],
            elevations=self.frame.elevations[wanted],
        )
        return replace(self, frame=frame, lags=self.lags[wanted])


def rays_for(records: Records, live: np.ndarray, settings: MediumSettings) -> Rays | None:
    """The paths to the `live` sensors, if their positions are known."""
    if records.sensors is None:
        return None
    frame = SensorFrame.from_positions(records.sensors.positions[live], settings.dims)
    return Rays.through(medium_for(settings), frame, records.samples_per_unit)


def travel_times(sensors: np.ndarray, sources: np.ndarray, medium: Medium) -> np.ndarray:
    """(N, K) from `sources` (K, dims) to `sensors` (N, dims), in the units of a medium whose speed is known."""
    rays = Rays.through(medium, SensorFrame.from_positions(sensors, None))
    assert rays.slowness is not None
    return rays.times((sources - rays.frame.centre) / rays.frame.radius, rays.slowness).T
