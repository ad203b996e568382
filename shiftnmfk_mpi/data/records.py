"""The input, as every stage after reading sees it."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ..support.selecting import is_dated
from .clocks import Clocks
from .site import Site

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}


class Kind(StrEnum):
    """What the values are. `prepare` writes envelopes or onsets, which a run turns into power or log odds."""

    AS_GIVEN = "as given"
    ENVELOPE = "envelope"
    ONSETS = "onsets"
    POWER = "power"
    LOG_ODDS = "surprise"

    @property
    def words(self) -> str:
        """For the user. The values are what files store."""
        return "log odds" if self == Kind.LOG_ODDS else self.value

    @property
    def is_of_onsets(self) -> bool:
        """Log odds are made from onsets."""
        return self in (Kind.ONSETS, Kind.LOG_ODDS)


@dataclass(frozen=True)
class Sensors:
    """Where the sensors are.

    Attributes
    ----------
    positions : (N, 2) or (N, 3)
        Cartesian. The user's own numbers, or metres east, north and up from `origin`.
    axes
        The user's name for each coordinate, in the order in which positions are reported.
    origin
        Latitude and longitude of the local frame in degrees; None for Cartesian input.
    corrections : (N, 2), (N, 4), (N, 5) or None
        How much later than the medium predicts P and S reach each sensor, in the time unit; and then any `clocks`.
    unit
        Of Cartesian positions, such as "km", if the user gave one.
    responses
        The path of the StationXML that placed them, if it has the channels' responses.
    """

    positions: np.ndarray
    axes: tuple[str, ...]
    origin: tuple[float, float] | None = None
    corrections: np.ndarray | None = None
    unit: str | None = None
    responses: str | None = None

    @property
    def clocks(self) -> np.ndarray | None:
        """(N, 2 or 3): how late each one's clock is, the share by which it runs fast, and when it was that late.

        With no such time, it was so in the middle of the records.
        """
        return None if self.corrections is None or self.corrections.shape[1] < 4 else self.corrections[:, 2:]

    @property
    def length_unit(self) -> str | None:
        """That of `positions`, if it is known."""
        return "m" if self.origin else self.unit


@dataclass(frozen=True, repr=False)
class Records:
    """What N sensors recorded, on one time grid.

    Attributes
    ----------
    values : (N, M)
        Float64, with NaN for a missing sample. Dead sensors are still here.
    names
        One for each sensor; "1", "2", ... when the input has none, once it has been checked.
    rate
        Samples per second, or None when times are in samples.
    start
        Time of the first sample, in the time unit.
    prepared
        Whether `prepare` made them, which makes the open boundary the default.
    warnings
        What reading noticed, in words for the user.
    axis
        The heading of an axis that is not time, such as "wavenumber". Its unit then stands for the second.
    kind
        What the values are.
    seismic
        Whether they come from seismic files.
    pressure
        Whether those hold only channels of pressure, as from infrasound sensors or hydrophones.
    components : (2, N, M) or None
        Like `values`, from the vertical and the horizontal channels alone; NaN where a station has none.
    waves
        With 2, the rows are every station's for P and then every station's for S.
    files, left_out
        The names of the files that they came from, and what of those was not used, in words.
    uncertainty : (N, M) or None
        The standard deviation of each value, where the input states it.
    falling
        Whether the input ran down its axis. The values here always run up it.
    band, skipped
        The frequencies that `prepare` kept, and the seconds of the recordings before its --start.
    recordings
        The index of the files that `prepare` read, as in `recordings.index`.
    timing, timezone
        How `prepare` found those files' starts, in words, and its --timezone.
    choice, is_band_chosen
        What it chose of the band, the rate and the kind, in words; and whether the band is among that.
    clocks
        The sensors' own, where the values were moved from those to one that all share. The files were not.
    site
        How the medium and the sensors differ from what the job was told, once its events have shown that.
    skew : (N, M) or None
        Where the times are uneven: how many steps after its column's time each sample was taken. The columns
        between a sensor's samples are NaN, here and in `values`.
    channels
        Of three-way records. Each row of `values` then holds that many, one after the other, and each followed
        by a `seam` of missing samples once they are made ready for the solver.
    """

    values: np.ndarray
    names: tuple[str, ...] = ()
    rate: float | None = None
    start: float = 0.0
    prepared: bool = False
    sensors: Sensors | None = None
    warnings: tuple[str, ...] = ()
    axis: str | None = None
    kind: Kind = Kind.AS_GIVEN
    seismic: bool = False
    components: np.ndarray | None = None
    waves: int = 1
    files: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    uncertainty: np.ndarray | None = None
    falling: bool = False
    band: tuple[float, float] | None = None
    skipped: float = 0.0
    recordings: np.ndarray | None = None
    timing: str = ""
    timezone: str | None = None
    pressure: bool = False
    choice: str = ""
    clocks: Clocks | None = None
    site: Site | None = None
    skew: np.ndarray | None = None
    is_band_chosen: bool = False
    channels: int = 1
    seam: int = 0

    def __repr__(self) -> str:
        pace = f" at {self.rate:g} Hz" if self.rate and not self.axis else ""
        placed = "with" if self.sensors else "without"
        size = f"{len(self.names)} x {self.values.shape[1]}"
        return f"<Records: {size} samples{pace} ({self.kind.words}), {placed} positions>"

    @property
    def stations(self) -> tuple[str, ...]:
        """The sensors' own names, whatever the number of rows that each has."""
        own = self.names[: len(self.names) // self.waves]
        return own if self.waves == 1 else tuple(name.removesuffix(" P") for name in own)

    def window(self, first: int, end: int) -> "Records":
        """The samples from `first` up to `end`."""
        components = None if self.components is None else self.components[..., first:end]
        start = self.start + first / self.samples_per_unit
        uncertainty = None if self.uncertainty is None else self.uncertainty[:, first:end]
        return replace(
            self,
            values=self.values[:, first:end],
            uncertainty=uncertainty,
            components=components,
            start=start,
            skew=None if self.skew is None else self.skew[:, first:end],
        )

    def with_stations(self, names: tuple[str, ...], sensors: Sensors) -> "Records":
        """These records at other sensors, each of which has a row for every wave."""
        if self.waves > 1:
            names = tuple(f"{name} {wave}" for wave in "PS" for name in names)
            corrections = None if sensors.corrections is None else np.tile(sensors.corrections, (2, 1))
            sensors = replace(sensors, positions=np.tile(sensors.positions, (2, 1)), corrections=corrections)
        return replace(self, names=names, sensors=sensors)

    def timing_errors(self, sample: float, rows: np.ndarray) -> np.ndarray | None:
        """The covariance in samples, at some `rows` and a `sample`, of any clocks that were learnt."""
        return self.clocks.errors_at(sample, self.samples_per_unit, rows) if self.clocks else None

    @property
    def in_ground(self) -> bool:
        """Whether the waves came through the ground, and not through air or water."""
        return self.seismic and not self.pressure

    @property
    def samples_per_unit(self) -> float:
        """Samples in one time unit: a second when the rate is known, else a sample."""
        return self.rate or 1.0

    @property
    def clock(self) -> int:
        """The number of the first sample, counted from the zero of time."""
        return round(self.start * self.samples_per_unit)

    @property
    def dated(self) -> bool:
        """Whether the times are seconds from 1970."""
        return bool(self.rate) and not self.axis and is_dated(self.start)

    @property
    def time_unit(self) -> str:
        return self.axis or ("second" if self.rate else "sample")

    @property
    def speed_unit(self) -> str:
        """Such as "m/s". Where the sensor file names no unit, its own are "units"."""
        length = self.sensors and self.sensors.length_unit
        return f"{length or 'units'}/{'s' if self.time_unit == 'second' else self.time_unit}"

    def unit_of(self, name: str) -> str:
        """Of a coordinate or the speed."""
        if name in ("latitude", "longitude"):
            return "deg"
        return self.speed_unit if name == "speed" else (self.sensors and self.sensors.length_unit) or "units"

    @property
    def times(self) -> np.ndarray:
        """(M,): the time of each column of one channel, in the time unit."""
        return (
            self.start + np.arange(self.values.shape[1] // self.channels - self.seam) / self.samples_per_unit
        )
