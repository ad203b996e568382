"""The events of a run or a catalogue with their arrivals, in the one form that the report's parts share."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from ..data.catalog import Catalog
from ..data.events import are_far
from ..data.records import Records
from ..output.traces import in_files, recorded_times
from ..storage.result_file import saved_head
from ..support.columns import table_of
from ..support.selecting import zone_of
from .run import Run
from .space import is_far

# A run fits a delay at every sensor. One with this many times the source's median error is of a sensor that hardly
# hears it, and is no arrival.
_UNHEARD = 5.0


@dataclass(frozen=True)
class Picked:
    """The `events`, whose coordinates are the `axes`, and their `arrivals`: an `event`, `sensor`, `wave` and `time`.

    Of an event that `is_far`, only the bearing is known.
    """

    head: Records
    axes: tuple[str, ...]
    events: np.ndarray
    arrivals: np.ndarray
    is_far: np.ndarray

    @classmethod
    def of_catalog(cls, found: Catalog) -> "Picked":
        events = np.asarray(found.events)
        return cls(found.head, found.axes, events, np.asarray(found.arrivals), are_far(events))

    @classmethod
    def of_run(cls, run: Run, folder: Path) -> "Picked":
        """An arrival is the event's origin time, plus its source's travel time and fitted delay."""
        head = saved_head(folder / "result.h5") or run.records.window(0, 0)
        events, errors = np.asarray(run.result.events), run.result.tau_std
        travel = np.array([source.get("travel_time") for source in run.summary["sources"]], float)
        is_heard = np.zeros(errors.shape, bool)
        for k, own in enumerate(errors.T):
            if np.isfinite(own).any():
                is_heard[:, k] = own <= _UNHEARD * np.median(own[np.isfinite(own)])
        numbers, rows = np.nonzero(is_heard.T[events["source"] - 1])
        sources, stations = events["source"][numbers] - 1, np.array(run.records.stations)
        arrivals = table_of(
            event=events["event"][numbers], sensor=stations[rows % len(stations)],
            wave=np.array(["P", "S"] if run.records.waves > 1 else [""])[rows // len(stations)],
            time=events["time"][numbers] + travel[sources] + run.result.tau[rows, sources],
        )  # fmt: skip
        far = np.array([is_far(run, source - 1) for source in events["source"]], bool)
        return cls(
            head, tuple(run.summary["axes"] or ()), events, arrivals[np.isfinite(arrivals["time"])], far
        )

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
