"""The settings of a run, in groups by the stage that reads them."""

import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from .declare import choice, non_negative, positive, setting, share, switch, whole

AMPLITUDE_EXPONENTS = {"1/sqrt(r)": 0.5, "1/r": 1.0, "1/r^2": 2.0}


def _counts(value: Any) -> tuple[int, ...]:
    count = whole(1, 1000)
    try:
        if isinstance(value, str):
            first, colon, last = value.partition(":")
            value = range(count(first), count(last if colon else first) + 1)
        counts = sorted({count(each) for each in ([value] if isinstance(value, Integral) else value)})
    except (TypeError, ValueError):
        counts = []
    if not counts:
        raise ValueError("a count such as 3, or a rising range such as 1:6")
    return tuple(counts)


Layers = tuple[tuple[float, ...], ...]


def checked_layers(rows: Any) -> Layers:
    """Rows of depth, P speed and optionally S speed; raises ValueError with what they should be."""
    try:
        layers = tuple(tuple(map(float, row)) for row in rows)
    except (TypeError, ValueError):
        layers = ()
    if {len(row) for row in layers} not in ({2}, {3}) or not all(map(math.isfinite, sum(layers, ()))):
        raise ValueError("a table with a depth, a P speed and optionally an S speed in every row")
    if any(upper[0] > lower[0] for upper, lower in pairwise(layers)):
        raise ValueError("depths that grow from row to row")
    if any(row[1] <= 0 or (len(row) == 3 and not 0 <= row[2] < row[1]) for row in layers):
        raise ValueError("speeds above 0, with S slower than P; in water S may be 0")
    return layers


def _layers(value: Any) -> Layers | Path:
    """The numbers themselves are the setting, which `with_layers` reads, so that a stored run needs no file."""
    return Path(value) if isinstance(value, str | PathLike) else checked_layers(value)


def _folder(value: Any) -> Path:
    if not isinstance(value, str | PathLike) or not str(value):
        raise ValueError("the path of a folder")
    return Path(value)


RECORDINGS = None, _folder, "where the recordings are now, if they were moved", "FOLDER"


def _bounds(value: Any) -> tuple[float | None, float | None]:
    expected = ValueError(
        "two rising elevations such as --elevation=-3000:0, of which either may be left out"
    )
    try:
        ends = value.split(":") if isinstance(value, str) else value
        low, high = (None if end is None or end == "" else float(end) for end in ends)
    except (TypeError, ValueError):
        raise expected from None
    given = [end for end in (low, high) if end is not None]
    if not all(map(math.isfinite, given)) or (len(given) == 2 and given[0] >= given[1]):
        raise expected
    return low, high


def _point(value: Any) -> tuple[float, ...]:
    try:
        point = tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(map(math.isfinite, point)):
        raise ValueError("two or three coordinates as in the sensor file, such as --side=-5,20,3")
    return point


@dataclass(frozen=True)
class SweepSettings:
    """Which restarts to run. A resumed run may change these."""

    sources: tuple[int, ...] | None = setting(
        None,
        _counts,
        "number of sources, or a range to try (default: 1, 2, 3 and so on until it is clear)",
        "K|LOW:HIGH",
    )
    restarts: int | None = setting(
        None,
        whole(1),
        "fits from random starts for each number of sources (default: as many as the answer needs)",
        "P",
    )


@dataclass(frozen=True)
class SearchSettings:
    """How one restart is computed."""

    seed: int = setting(0, whole(0), "seed of every random choice", "S")
    solver: str = choice("fast", ("fast", "paper"), "ours, or the published multiplicative one")
    loss: str = choice("frobenius", ("frobenius", "kl"), "least squares, or Kullback-Leibler for counts")
    boundary: str = choice(
        "auto",
        ("auto", "circular", "open"),
        "whether signals wrap around; auto is open for prepared files and spectra",
    )
    baseline: str = choice(
        "auto",
        ("auto", "fit", "none", "smooth"),
        "a constant floor for each sensor, or a smooth background for each spectrum",
    )
    weights: str = choice("noise", ("noise", "equal"), "how much each sensor counts in the fit")
    signed: bool | None = setting(
        None,
        switch,
        "whether waveforms may be negative (default: if a table goes further below zero than noise)",
    )
    blind: bool = setting(False, switch, "keep the sensor positions out of the factorisation")
    max_delay: float | None = setting(
        None,
        non_negative,
        "most by which one source's delays may differ; 0 is plain NMF (default: from the speed)",
        "TIME",
    )
    iterations: int = setting(50_000, whole(1), "most iterations of the paper's solver", "N")
    stretch: bool = setting(
        False, switch, "peaks move in proportion to Q or 1/d; delays are then percentages"
    )
    widths: str = choice(
        "auto", ("auto", "fixed", "free"), "whether a component's peaks may widen from spectrum to spectrum"
    )

    def __post_init__(self) -> None:
        given = {
            "--baseline smooth": self.baseline == "smooth",
            "--widths free": self.widths == "free",
            "--signed": self.signed,
        }
        asked = [flag for flag, is_given in given.items() if is_given]
        if asked and (self.solver == "paper" or self.loss == "kl"):
            raise InputError(f"{asked[0]} is fitted by least squares: leave out --solver paper and --loss kl")


@dataclass(frozen=True)
class MediumSettings:
    """What is known of the space. Both the search and the analysis read it."""

    speed: float | None = setting(
        None,
        positive,
        "of the signal, in the sensor file's unit per second: 343 for air at 20 C (default: fitted)",
        "V",
    )
    dims: int | None = setting(
        None,
        whole(2, 3),
        "2 locates on a level plane, 3 with height or depth (default: as the sensor file)",
        "2|3",
    )
    s_speed: float | None = setting(
        None, positive, "speed of a slower wave (S) from the same place and moment; --speed is then P's", "V"
    )
    layers: Layers | None = setting(  # noqa: RUF009 (it is a tuple)
        None, _layers, "table of depth, P speed and optionally S speed, in place of the speeds", "FILE"
    )
    elevation: tuple[float | None, float | None] | None = setting(
        None,
        _bounds,
        "where sources may lie in z (default for seismic input: not above the ground)",
        "LOW:HIGH",
    )
    exact_speed: bool = setting(
        False,
        switch,
        "take the given speeds as exact and the air as still (default: the events correct them)",
    )
    side: tuple[float, ...] | None = setting(
        None, _point, "any point on the side of a flat array or a line where the sources are", "X,Y,Z"
    )

    def __post_init__(self) -> None:
        if self.exact_speed and not (self.speed or self.layers):
            raise InputError("--exact-speed needs the speed: give --speed or --layers")
        if self.layers and (self.speed or self.s_speed):
            raise InputError("--layers gives the speeds: leave out --speed and --s-speed")
        if self.s_speed and not self.s_speed < (self.speed or 0):
            raise InputError("--s-speed needs the faster wave's speed too: give a larger --speed")

    @property
    def waves(self) -> int:
        """How many waves an event sends."""
        return len(self.layers[0]) - 1 if self.layers else 2 if self.s_speed else 1


@dataclass(frozen=True)
class AnalysisSettings:
    """How stored restarts become an answer. `analyze` may change these."""

    drop_worst: float = setting(0.1, share, "share of the restarts dropped for their error", "SHARE")
    max_variation: float | None = setting(
        None, positive, "drop restarts whose |delays| have this std/mean (the paper: 0.8; default: off)", "CV"
    )
    near_best: float = setting(
        1.5, non_negative, "drop restarts worse than the best by X times what a source gains from noise", "X"
    )
    min_silhouette: float = setting(
        0.65, share, "how well the restarts must agree on every source, up to 1", "S"
    )
    min_evidence: float = setting(
        1.5, positive, "keep a source whose chance of being false is below 10^-X", "X"
    )
    count_rule: str = choice(
        "chance",
        ("chance", "paper"),
        "count the sources that stand out from noise, or use the paper's silhouette and error",
    )
    errors: str = choice("noise", ("noise", "restarts"), "error bars from the noise, or as in the paper")
    doppler: bool = setting(
        False, switch, "for spectra by wavelength: also give each move as a velocity in km/s"
    )
    speed_per_source: bool = setting(False, switch, "fit a speed for each source")
    amplitude_law: str = choice(
        "none", ("none", *AMPLITUDE_EXPONENTS, "fit"), "how weights fall with distance; gives strengths"
    )
    location_starts: int = setting(1000, whole(1, 10**6), "random starts of the location", "N")
    chain_steps: int | None = setting(
        None, whole(20, 10**7), "steps of each Markov chain (default: 500 for each unknown)", "N"
    )


@dataclass(frozen=True)
class DetectionSettings:
    """What a catalogue takes for an event."""

    false_alarms: float = setting(
        1.0,
        positive,
        "false events to allow per hour of recording; a higher rate finds fainter events",
        "PER_HOUR",
    )
    seed: int = setting(0, whole(0), "seed of every random choice", "S")
    calibrate: bool = setting(
        False, switch, "learn each station's delay for P and S, and catalogue with those"
    )


@dataclass(frozen=True)
class WaveformSettings:
    """Whether a job goes back to its recordings."""

    refine: str = choice(
        "auto",
        ("auto", "none"),
        "auto cross-correlates the waveforms for finer positions and fainter sources; none is quicker",
    )


@dataclass(frozen=True)
class ClockSettings:
    """What is known of the recorders' clocks."""

    clock_error: float | None = setting(
        None,
        non_negative,
        "for unsynchronised recorders: how far a clock may be off; offsets and drifts are then learnt",
        "SECONDS",
    )


@dataclass(frozen=True)
class ReportSettings:
    """What the command does once its job is done. No job sees this."""

    plot: bool = setting(
        False, switch, "then draw the map and the rest of report.html, as `shiftnmfk plot` does"
    )


@dataclass(frozen=True)
class JobSettings:
    """How the job uses the machine. No result depends on these."""

    max_time: float | None = setting(None, positive, "stop after this long, ready to resume", "SECONDS")
    recordings: Path | None = setting(*RECORDINGS)  # noqa: RUF009 (a path cannot change)
