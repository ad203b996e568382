"""What separation needs of a run or a catalogue, whether that is in memory or in a folder."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..data.catalog import Catalog
from ..data.events import without_echoes
from ..data.records import Records
from ..data.result import Result
from ..events.network import every_path
from ..location.describe import Site
from ..output.files import read_summary
from ..settings import MediumSettings
from ..settings.declare import build
from ..storage.catalog_tables import TABLES, holds_catalog, read_tables
from ..storage.result_file import read_result, saved_head
from ..storage.solutions import SOLUTIONS
from ..support.columns import table_of
from ..support.errors import InputError
from .reach import with_recordings


@dataclass(frozen=True)
class Located:
    """The `events` that are no echoes, the `head` of their records, and a `medium` whose speed is known."""

    head: Records
    events: np.ndarray
    medium: MediumSettings

    @classmethod
    def of(cls, found: Result | Catalog, recordings: Path | None = None) -> "Located":
        """With the files in the folder `recordings`, if they were moved. Raises `InputError` if any is missing."""
        if not isinstance(found, Result | Catalog):
            raise InputError(
                f"a {type(found).__name__} cannot be separated: give what identify or catalog returned"
            )
        head = found.head if isinstance(found, Catalog) else found.fitted.window(0, 0)
        return cls._checked(
            head, found.events, found.settings, np.atleast_1d(np.array(found.speed, float)), recordings
        )

    @classmethod
    def in_folder(cls, folder: Path, recordings: Path | None = None) -> "Located":
        if not (holds_catalog(folder) or any((folder / name).exists() for name in (SOLUTIONS, "result.h5"))):
            raise InputError(
                f"{folder}: holds no job; name the folder that `run -o` or `catalog -o` was given"
            )
        if holds_catalog(folder):
            return cls.of(read_tables(folder / TABLES), recordings)
        summary, events = read_summary(folder), read_result(folder / "result.h5").events
        if (head := saved_head(folder / "result.h5")) is None:
            raise InputError(
                f"{folder}: its answer leads to no recordings; repeat the run, on recordings or a prepared file"
            )
        speeds = np.array([source["speed"] for source in summary["sources"]], float)
        return cls._checked(head, events, summary["settings"], speeds, recordings)

    @classmethod
    def _checked(
        cls,
        head: Records,
        events: np.ndarray,
        settings: dict[str, Any],
        speeds: np.ndarray,
        recordings: Path | None,
    ) -> "Located":
        head, medium = with_recordings(head, recordings), build(MediumSettings, settings)
        if head.sensors is None:
            raise InputError("the sources have no places, which separation needs: give the job --sensors")
        if not (medium.speed or medium.layers) and len(events):
            medium = replace(medium, speed=float(np.nanmedian(speeds)))
        return cls(head, np.asarray(without_echoes(events)), medium)

    @cached_property
    def site(self) -> Site:
        return every_path(self.head, self.medium)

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
        rays, axes = self.site.rays, self.site.sensors.axes
        points = self.site.points(np.column_stack([events[axis] for axis in axes[: rays.dims]]))
        times = rays.times(points, rays.slowness or 0.0)
        return times.reshape(len(events), rays.waves, len(self.head.stations)) / rays.samples_per_unit
