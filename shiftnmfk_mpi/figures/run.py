"""A finished run, read back for drawing."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..model import delay, mix
from ..simulate import Truth, match, read_truth
from ..storage.result_file import StoredResult, read_result
from ..storage.solutions import stored_header
from ..support.errors import InputError
from .style import literal


@dataclass(frozen=True)
class Run:
    """The `summary` as in summary.json, the `result` arrays, the input `records`, the software's
    `versions`, and a `truth` to overlay.

    The truth's W, H and tau are in the run's order, scale and timing; NaN marks a found source that has none.
    Its positions are all the planted ones, in their own order.
    """

    summary: dict[str, Any]
    result: StoredResult
    records: Records
    versions: dict[str, str]
    truth: Truth | None

    @property
    def time_unit(self) -> str:
        return self.records.axis or ("s" if self.records.rate else "samples")

    def time_axis(self) -> tuple[np.ndarray, str]:
        """(M,): the samples' times as they are drawn, and the axis's label."""
        times = self.records.times
        if self.records.axis:
            return times, literal(self.records.axis, 40)
        # Seconds since 1970 would hide the record's own length in the last digits.
        if abs(times[0]) > 1000 * (times[-1] - times[0]):
            return times - times[0], f"Time from the start ({self.time_unit})"
        return times, f"Time ({self.time_unit})"

    @property
    def value_unit(self) -> str:
        """What the fitted values are."""
        return "input units" if self.records.kind == Kind.AS_GIVEN else self.records.kind

    def model(self) -> np.ndarray:
        """(N, M): what the sources and the baseline rebuild."""
        result = self.result
        H = np.hstack([result.H, result.H_margin])
        signal = mix(result.W, H, result.tau * self.records.samples_per_unit)
        return signal[:, : result.H.shape[1]] + result.baseline[:, None]


def load_run(folder: Path | str, truth: Path | str | None = None) -> Run:
    """Read the output folder of `run`, and the folder of `simulate` that holds its `truth`."""
    folder = Path(folder)
    header, path = stored_header(folder), folder / "summary.json"
    records = header.records
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        raise InputError(f"{path}: missing or damaged: finish the run, or use `shiftnmfk analyze`") from None
    result = read_result(folder / "result.h5")
    if truth is None:
        return Run(summary, result, records, header.versions, None)
    planted = read_truth(Path(truth))
    if len(planted.H) and (len(planted.W), planted.H.shape[1]) != records.values.shape:
        raise InputError(f"{truth}: its sensors and samples are not this run's: give the folder that was run")
    return Run(summary, result, records, header.versions, _aligned(planted, result, records.samples_per_unit))


def _aligned(truth: Truth, result: StoredResult, samples_per_unit: float) -> Truth:
    W, H, tau = (np.full_like(each, np.nan) for each in (result.W, result.H, result.tau))
    if len(result.H) and len(truth.H):
        pairs = match(result.H, result.tau * samples_per_unit, truth.W, truth.H, truth.tau)
        moved = delay(truth.H[pairs.planted], pairs.lags)
        peaks = moved.max(axis=1)
        H[pairs.found], W[:, pairs.found] = moved / peaks[:, None], truth.W[:, pairs.planted] * peaks
        tau[:, pairs.found] = (truth.tau[:, pairs.planted] - pairs.lags) / samples_per_unit
    return Truth(W, H, tau, truth.positions, truth.speed and truth.speed * samples_per_unit)
