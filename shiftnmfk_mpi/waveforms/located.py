"""What separation needs of an answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..data.answer import Answer
from ..data.records import Records
from ..data.tables import without_echoes
from ..medium import Array
from ..settings import MediumSettings
from ..settings.declare import build
from ..support.columns import columns_of, table_of
from ..support.errors import InputError
from .reach import with_recordings


@dataclass(frozen=True)
class Located:
    """The `events` that are no echoes, the `head` of their records, and a `medium` whose speed is known."""

    head: Records
    events: np.ndarray
    medium: MediumSettings

    @classmethod
    def of(cls, found: Answer, recordings: Path | None = None) -> "Located":
        """With the files in the folder `recordings`, if they were moved. Raises `InputError` if any is missing."""
        if not isinstance(found, Answer):
            raise InputError(
                f"a {type(found).__name__} cannot be separated: give what identify or catalog returned"
            )
        head, medium = with_recordings(found.head, recordings), build(MediumSettings, found.settings)
        if head.sensors is None:
            raise InputError("the sources have no places, which separation needs: give the job --sensors")
        if not (medium.speed or medium.layers) and len(found.events):
            medium = replace(medium, speed=float(np.nanmedian(np.array(found.speed, float))))
        return cls(head, np.asarray(without_echoes(found.events)), medium)

    @cached_property
    def array(self) -> Array:
        return Array.of(self.head, self.medium)

    def first_arrivals(self) -> np.ndarray:
        """Each `event` and its `source`, and the `times` (N,) at which it reaches the sensors, on their own clocks."""
        events, head = self.events, self.head
        times = np.zeros((0, len(head.stations)))
        if len(events):
            times = events["time"][:, None] + self.travel_times(events)[:, 0]
            times += head.clocks.late(times.T - head.start).T if head.clocks else 0
        return table_of(event=events["event"], source=events["source"], times=times)

    def travel_times(self, events: np.ndarray) -> np.ndarray:
        """(E, waves, sensors), in seconds."""
        array, rays = self.array, self.array.rays
        positions = np.column_stack([events[axis] for axis in array.sensors.axes[: rays.dims]])
        times = array.travel_times(array.points(positions), columns_of(events).get("height"))
        return times.reshape(len(events), rays.waves, len(self.head.stations)) / rays.samples_per_unit
