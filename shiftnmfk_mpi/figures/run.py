"""A finished run, read back for drawing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.answer import Result
from ..data.records import Kind, Records
from ..model import delay, mix
from ..output.files import summarise
from ..output.overview import of_result, source_noun
from ..results import Catalog
from ..simulate import Truth, match, read_truth
from ..spectra.axis import proportional, resampled
from ..spectra.results import stretched_mix
from ..storage.answers import RESULT, read_catalog, read_result, read_summary
from ..storage.solutions import SOLUTIONS, stored_header
from ..support.errors import InputError
from .style import literal


@dataclass(frozen=True, repr=False)
class Run:
    """A `result` with its `summary` as in summary.json, its `records`, the software's `versions`, and any `truth`.

    The truth's W, H and tau are in the run's order, scale and timing; NaN marks a found source that has none.
    Its positions are all the planted ones, in their own order.
    """

    summary: dict[str, Any]
    result: Result
    records: Records
    versions: dict[str, str]
    truth: Truth | None

    @classmethod
    def of(cls, result: Result) -> "Run":
        """As if `result` had been saved and loaded."""
        summary = summarise(result)
        return cls(summary, result, result.fitted, summary["versions"], None)

    def __repr__(self) -> str:
        return of_result(self.result).text()

    @property
    def noun(self) -> str:
        return source_noun(self.records)

    @property
    def sensor_noun(self) -> str:
        return "Spectrum" if self.records.axis else "Sensor"

    @property
    def is_stretched(self) -> bool:
        return self.stretches is not None

    @property
    def stretches(self) -> tuple[np.ndarray, np.ndarray] | None:
        """In percent, with their errors."""
        result = self.result
        if result.stretches is not None and result.stretches_std is not None:
            return result.stretches, result.stretches_std
        return (result.tau, result.tau_std) if result.settings["stretch"] else None

    @property
    def time_unit(self) -> str:
        return self.records.axis or ("s" if self.records.rate else "samples")

    def time_axis(self) -> tuple[np.ndarray, str]:
        """(M,): the samples' times as they are drawn, and the axis's label."""
        times = self.records.times
        if self.records.axis:
            return times, literal(self.records.axis, "The spectra's axis")
        # Seconds since 1970 would hide the record's own length in the last digits.
        if abs(times[0]) > 1000 * (times[-1] - times[0]):
            return times - times[0], f"Time from the start ({self.time_unit})"
        return times, f"Time ({self.time_unit})"

    def time_limits(self, spare: float = 0.0) -> np.ndarray:
        """The ends of that axis. Spectra run the way that they were given."""
        ends = self.time_axis()[0][[0, -1]] + [-spare, spare]
        return ends[::-1] if self.records.axis and self.records.falling else ends

    @property
    def value_unit(self) -> str:
        """What the fitted values are."""
        return "input units" if self.records.kind == Kind.AS_GIVEN else self.records.kind.words

    def model(self) -> np.ndarray:
        """(N, M): what the sources and the baseline or background rebuild."""
        result = self.result
        if result.fit is not None:
            return result.fit
        if self.is_stretched:
            signal = stretched_mix(result.W, result.H, result.tau, proportional(self.records))
        else:
            H = np.concatenate([result.H, result.H_margin], axis=-1)
            signal = mix(result.W, H.reshape(len(H), -1), result.tau * self.records.samples_per_unit)
            signal = signal.reshape(-1, *H.shape[1:])[..., : result.H.shape[-1]].reshape(len(signal), -1)
        under = result.baseline[:, None] + (0 if result.background is None else result.background)
        model = signal + under
        if self.records.skew is None:
            return model
        # Each column that holds a sample gets the model at that sample's time.
        grid = np.arange(model.shape[1])
        times = np.clip(grid + np.nan_to_num(self.records.skew), 0, grid[-1])
        return np.vstack([resampled(row[None], grid, own) for row, own in zip(model, times, strict=True)])


def load_run(folder: Path | str, truth: Path | str | None = None) -> Run:
    """Read the output folder of `run`, and the folder of `simulate` that holds its `truth`."""
    folder = Path(folder)
    if not (folder / RESULT).exists():
        stored_header(folder)  # It says what a folder that holds no run lacks.
    summary, result = read_summary(folder), read_result(folder)
    records, versions = result.fitted, summary["versions"] or stored_header(folder).versions
    if not records.values.size:
        raise InputError(
            f"{folder} holds no {SOLUTIONS}, which has the records: put it back, or repeat the run"
        )
    if truth is None:
        return Run(summary, result, records, versions, None)
    planted = read_truth(Path(truth), records.rate)
    if len(planted.H) and (len(planted.W), planted.H.shape[1]) != records.values.shape:
        raise InputError(f"{truth}: its sensors and samples are not this run's: give the folder that was run")
    return Run(summary, result, records, versions, _aligned(planted, result, records.samples_per_unit))


def load_catalog(folder: Path | str) -> Catalog:
    """Read the output folder of `catalog`."""
    return Catalog(**vars(read_catalog(Path(folder))))


def _aligned(truth: Truth, result: Result, samples_per_unit: float) -> Truth:
    W, H, tau = (np.full_like(each, np.nan) for each in (result.W, result.H, result.tau))
    if len(result.H) and len(truth.H):
        pairs = match(result.H, result.tau * samples_per_unit, truth.W, truth.H, truth.tau)
        moved = delay(truth.H[pairs.planted], pairs.lags)
        peaks = moved.max(axis=1)
        H[pairs.found], W[:, pairs.found] = moved / peaks[:, None], truth.W[:, pairs.planted] * peaks
        tau[:, pairs.found] = (truth.tau[:, pairs.planted] - pairs.lags) / samples_per_unit
    return Truth(W, H, tau, truth.positions, truth.speed and truth.speed * samples_per_unit)
