"""The answer of a job. `Answer` is what all jobs find, and `Result` and `Catalog` are its views for users."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.columns import table_of
from ..support.errors import InputError
from .calibration import calibration_table
from .location import Location, Place
from .medium import fitted_medium
from .records import Records
from .solution import SweepRow
from .tables import are_far, arrival_columns, axes_of, no_events, without_echoes

# A run fits a delay at every sensor. One whose error is this many times its source's median is of a sensor that hardly
# hears the source, and is no arrival.
_UNHEARD = 5.0


class Answer:
    """What the files, the report and `separate` take from a run or a catalogue alike.

    Attributes
    ----------
    head
        The records without their samples.
    events, arrivals
        The table of events.csv; and a row for each arrival, with its `event`, `sensor`, `wave` and `time`.
    warnings, settings
        All that makes it doubtful, in words; and the settings that made it, by name.
    computed_by
        The software that computed its stored restarts or windows, if it has any.
    """

    events: np.recarray
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    computed_by: tuple[dict[str, str], ...]
    if TYPE_CHECKING:

        @property
        def head(self) -> Records: ...
        @property
        def arrivals(self) -> np.recarray: ...
        @property
        def speed(self) -> float | np.ndarray | None: ...
        @property
        def is_far(self) -> np.ndarray:
            """(events,): those of which only the bearing is known."""

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates' columns."""
        return axes_of(self.events, self.head)

    @property
    def calibration(self) -> np.recarray | None:
        """The rows and columns of calibration.csv; None unless clocks or delays were learnt."""
        return calibration_table(self.head, bool(self.settings.get("calibrate")))

    @property
    def medium(self) -> dict[str, Any] | None:
        """The speeds and the wind that the events show, each with its `_std`; None where they were not fitted."""
        if not (site := self.head.site):
            return None
        speed = None if self.settings["layers"] else self.speed
        return fitted_medium(
            site, (None if speed is None else float(np.nanmedian(speed)), self.settings["s_speed"])
        )


@dataclass(frozen=True, repr=False)
class Result(Answer):
    """How many sources there are, what they emitted and where they are, strongest source first.

    When the data support no count, `n_sources` is None and the arrays hold no source (K = 0).

    Attributes
    ----------
    reason
        Why this count, in words.
    W, H, tau, H_margin, baseline, error
        As in `Solution`.
    tau_std : (N, K)
        Standard error of each delay; infinite at a sensor that was left out.
    H_spread : (K, M)
        Standard deviation of the waveforms over the restarts that agree.
    sweep
        A `SweepRow` for each count tried.
    location
        A `Place` for each source and the `Posterior`; None without sensor positions.
    warnings
        All that makes the answer doubtful, in words.
    chance : (K,)
        Of each source being false.
    events
        A NumPy record array with the rows and columns of events.csv: ``events.time``, ``events[0].source``.
    background : (N, M) or None
        What lies under each spectrum, where that is smooth or the model stretches. With ``stretch=True``, `tau`
        and `tau_std` are percentages.
    records, settings
        What was fitted, and the settings by name, so that the result can be drawn and saved.
    residuals : (events, N) or None
        For a run on onsets, how late each event's arrival is on its predicted time; NaN where it was not heard.
    model
        For spectra, the ``moves``, ``widths`` and ``background`` that were fitted, and the ``reason`` for them.
    fit : (N, M) or None
        The spectra as the model gives them.
    widths, stretches, stretches_std : (N, K) or None
        Where the model has them: the width of each component's highest peak at half its height, in the axis's unit,
        and its stretch in percent.
    W_range, H_range : (2, N, K) and (2, K, M), or None
        The least and the most that the amounts and shapes are in fits that are as good.
    """

    n_sources: int | None
    reason: str
    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    tau_std: np.ndarray
    H_margin: np.ndarray
    H_spread: np.ndarray
    baseline: np.ndarray
    error: float | None
    sweep: tuple[SweepRow, ...]
    location: Location | None
    warnings: tuple[str, ...]
    chance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    events: np.recarray = field(default_factory=no_events)
    background: np.ndarray | None = None
    records: Records | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    residuals: np.ndarray | None = None
    model: dict[str, str] | None = None
    fit: np.ndarray | None = None
    widths: np.ndarray | None = None
    stretches: np.ndarray | None = None
    stretches_std: np.ndarray | None = None
    W_range: np.ndarray | None = None
    H_range: np.ndarray | None = None
    computed_by: tuple[dict[str, str], ...] = ()

    def __repr__(self) -> str:
        return f"<Result: {self.n_sources} sources>"

    @property
    def fitted(self) -> Records:
        """The `records`, which a result that was made by hand lacks."""
        if self.records is None:
            raise InputError("this result holds no records: make it with `identify`")
        return self.records

    @property
    def head(self) -> Records:
        return self.fitted.window(0, 0)

    @property
    def axes(self) -> tuple[str, ...]:
        sensors = self.fitted.sensors
        return sensors.axes[: self.settings["dims"]] if sensors else ()

    @property
    def places(self) -> tuple[Place, ...]:
        """One for each source, which is blank without sensors."""
        return self.location.places if self.location else (Place(),) * len(self.H)

    @property
    def is_far(self) -> np.ndarray:
        return np.array([place.bearing is not None for place in self.places], bool)[self.events["source"] - 1]

    @property
    def arrivals(self) -> np.recarray:
        """Each is its event's origin time, plus its source's travel time and fitted delay."""
        is_heard = np.zeros(self.tau_std.shape, bool)
        for k, errors in enumerate(self.tau_std.T):
            if np.isfinite(errors).any():
                is_heard[:, k] = errors <= _UNHEARD * np.median(errors[np.isfinite(errors)])
        events, rows = np.nonzero(is_heard.T[self.events["source"] - 1])
        sources = self.events["source"][events] - 1
        travel = np.array([place.travel_time for place in self.places], float)
        times = self.events["time"][events] + travel[sources] + self.tau[rows, sources]
        columns = arrival_columns(
            self.head.stations, self.head.waves, self.events["event"][events], rows, times
        )
        return table_of(**columns)[np.isfinite(times)].view(np.recarray)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the posterior's unknowns."""
        return self.location.posterior.names if self.location and self.location.posterior else ()

    @property
    def samples(self) -> np.ndarray:
        """(S, P): the posterior's, with its chains joined."""
        if self.location and self.location.posterior:
            return self.location.posterior.samples.reshape(-1, len(self.names))
        return np.zeros((0, 0))

    @property
    def positions(self) -> np.ndarray | None:
        """(K, dims), with NaN for a source that could not be placed; None if none was."""
        found = [place.position for place in self.location.places] if self.location else []
        placed = [position for position in found if position is not None]
        if not placed:
            return None
        return np.array(
            [np.full_like(placed[0], np.nan) if position is None else position for position in found]
        )

    @property
    def speed(self) -> float | np.ndarray | None:
        """The speed; (K,) where each source has its own; None if no source was placed."""
        speeds = [place.speed for place in self.location.places] if self.location else []
        known = {speed for speed in speeds if speed is not None}
        return np.array(speeds, float) if len(known) > 1 else next(iter(known), None)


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
class Catalog(Answer):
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
    computed_by: tuple[dict[str, str], ...] = ()

    @property
    def is_far(self) -> np.ndarray:
        return are_far(self.events)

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
