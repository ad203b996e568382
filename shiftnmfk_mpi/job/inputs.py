"""What a job is given, from the command line or from Python, and how that becomes its records."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..data.archive import Archive
from ..data.records import Records
from ..features.preparing import Preparation, open_recordings, plan_preparation, prepared, to_memory
from ..reading import paths_in, records_from, sensors_from
from ..reading.files import archive_with_sensors
from ..reading.prepared import holds_prepared, open_archive
from ..recordings import streams
from ..recordings.finding import Found
from ..settings import MediumSettings
from ..settings.declare import build
from ..settings.reading import PrepareSettings, ReadSettings
from ..support.errors import InputError
from ..support.levels import noise_levels
from ..support.signs import is_signed
from .driver import Job
from .prepare import into_folder


@dataclass(frozen=True)
class Input:
    """The `observations` and the `sensors`, each as paths or as an object that the Python interface takes.

    Observations that are the paths of recordings come with the settings for `preparing` them.
    """

    observations: Any
    sensors: Any
    reading: ReadSettings
    preparing: PrepareSettings | None = None

    def records(self, job: Job, medium: MediumSettings, rows: str) -> Records:
        """All of them in memory. A job in a folder prepares its recordings beside its file of `rows`."""
        if not self.preparing:
            return self.as_given(medium)
        if job.folder:
            path = into_folder(job, job.folder / rows, self._planner(job, medium), may_grow=False)
            return records_from(path, None, self.reading)
        return records_from(prepared(self._planner(job, medium)(None), None, job.workers), None, self.reading)

    def archive(
        self, job: Job, medium: MediumSettings, rows: str, check: Callable[[Records, int], None]
    ) -> Archive:
        """As `records`, to be read in windows. `check` may refuse recordings by their head and their length."""
        paths = paths_in(self.observations) or []
        if self.preparing:
            plan = self._planner(job, medium, check)
            if job.folder:
                return open_archive(into_folder(job, job.folder / rows, plan, may_grow=True))
            return to_memory(plan(None), job.workers)
        if job.folder and len(paths) > 1:
            raise InputError(f"{paths[0]}: is no recording; give recordings, or a single file from `prepare`")
        is_whole = replace(self.reading, sensor_unit=None) == ReadSettings()
        if job.folder or (len(paths) == 1 and is_whole and holds_prepared(paths[0])):
            archive = open_archive(paths[0])
            listed = sensors_from(self.sensors, unit=self.reading.sensor_unit)
            return archive_with_sensors(archive, listed) if listed else archive
        records = self.as_given(medium)
        if records.channels > 1 or is_signed(records.values, noise_levels(records.values)):
            raise InputError(
                "a catalogue takes a table's peaks as arrivals, so give waveforms to `prepare` first"
            )
        if not records.rate or records.axis:
            raise InputError(
                "a catalogue counts false events by the hour, so it needs times: give a time column or rate"
            )
        return Archive.holding(records)

    def as_given(self, medium: MediumSettings) -> Records:
        """For observations that are no recordings' paths. A stream gets the default onsets."""
        if not streams.is_stream(self.observations):
            return records_from(self.observations, self.sensors, self.reading)
        shared = {
            name: getattr(self.reading, name) for name in ("rate", "start", "end", "decimal", "sensor_unit")
        }
        if build(ReadSettings, shared) != self.reading:
            raise InputError("a stream is no table: leave out the settings that say how one is read")
        settings = build(PrepareSettings, shared | {"onset": True})
        found = Found(streams.stream_clips(self.observations))
        return prepared(plan_preparation(found, self.sensors, settings, medium=medium), None)

    def _planner(
        self, job: Job, medium: MediumSettings, check: Callable[[Records, int], None] | None = None
    ) -> Callable[[Records | None], Preparation]:
        """Takes the head of the records that were prepared earlier, if any."""

        def plan(earlier: Records | None) -> Preparation:
            assert self.preparing is not None
            files: list[Path] = paths_in(self.observations) or []
            planned = open_recordings(files, self.sensors, self.preparing, job.workers, medium, earlier)
            if check:
                check(planned.head, planned.shape[2])
            return planned

        return plan
