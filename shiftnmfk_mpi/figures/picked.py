"""The events of a run or a catalogue with their arrivals, in the one form that the report's parts share."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from ..data.answer import Answer
from ..data.records import Records
from ..output.traces import in_files, recorded_times
from ..support.selecting import zone_of


@dataclass(frozen=True)
class Picked:
    """The parts of an `Answer` that the report lists, as plain arrays."""

    head: Records
    axes: tuple[str, ...]
    events: np.ndarray
    arrivals: np.ndarray
    is_far: np.ndarray

    @classmethod
    def of(cls, found: Answer) -> "Picked":
        return cls(found.head, found.axes, np.asarray(found.events), np.asarray(found.arrivals), found.is_far)

    @property
    def zone_name(self) -> str:
        """Times are shown in the job's --timezone, which is that of the files' names."""
        return self.head.timezone or "UTC"

    def dates(self, times: np.ndarray) -> list[str]:
        """To the millisecond, in that zone."""
        zone = zone_of(self.head.timezone) or UTC
        return [
            datetime.fromtimestamp(time + 5e-4, zone).isoformat(" ", "milliseconds")[:23] for time in times
        ]

    @cached_property
    def recorded(self) -> np.ndarray:
        """The arrivals that the recordings hold, in order of event and time, with the columns of `in_files`."""
        found = in_files(self.head, self.arrivals, recorded_times(self.head, self.arrivals))
        found = found[found["is_recorded"]]
        return found[np.lexsort((found["time"], found["event"]))]
