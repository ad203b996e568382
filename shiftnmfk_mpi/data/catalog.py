"""The answer of a catalogue."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .calibration import calibration_table
from .events import without_echoes
from .records import Records


@dataclass(frozen=True)
class Excerpt:
    """The log odds, `surprise` (N, m), around the event with this number, from the time `start` on."""

    event: int
    start: float
    surprise: np.ndarray


@dataclass(frozen=True)
class Aligned:
    """The `waveforms` (events, m) of a `source` on one `channel`, at a `rate`, from `start` seconds after a pick."""

    source: int
    channel: str
    rate: float
    start: float
    waveforms: np.ndarray


@dataclass(frozen=True, repr=False)
class Catalog:
    """The events of a long record, and the sources that they come from.

    Attributes
    ----------
    events, sources, arrivals
        NumPy record arrays with the rows and columns of events.csv, sources.csv and arrivals.csv.
    speed, speed_std
        As given, with an error of zero, or as learnt; None under layers.
    warnings
        All that makes the catalogue doubtful, in words.
    head, duration
        The records without their samples, and their length in seconds.
    false_alarms
        The false events that were accepted in an hour.
    availability : (sensors, P)
        The share that each sensor recorded of P equal parts of the time.
    excerpts
        The records of the strongest events.
    settings
        Those that made it, by name.
    families
        The strongest events of the largest families of earthquakes, aligned.
    """

    events: np.recarray
    sources: np.recarray
    arrivals: np.recarray
    speed: float | None
    speed_std: float
    warnings: tuple[str, ...]
    head: Records
    duration: float
    false_alarms: float
    availability: np.ndarray
    excerpts: tuple[Excerpt, ...]
    settings: dict[str, Any]
    families: tuple[Aligned, ...] = ()

    @property
    def calibration(self) -> np.recarray | None:
        """The rows and columns of calibration.csv; None unless clocks or delays were learnt."""
        return calibration_table(self.head)

    @property
    def samples(self) -> int:
        """Of each sensor."""
        return round(self.duration * self.head.samples_per_unit)

    @property
    def n_sources(self) -> int:
        """Echoes are not counted."""
        return len(without_echoes(self.sources))

    @property
    def n_events(self) -> int:
        """Echoes are not counted."""
        return len(without_echoes(self.events))

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates' columns."""
        assert self.head.sensors is not None
        return tuple(axis for axis in self.head.sensors.axes if axis in (self.events.dtype.names or ()))
