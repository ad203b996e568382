"""The axis on which a stretch is a shift: 100 times the logarithm of Q, so that a delay is nearly a percentage."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..data.records import Records
from ..support.errors import InputError

_TWO_THETA = re.compile(r"theta|\u03b8|tth", re.IGNORECASE)
# The axis reaches down to this share of its top: below, a stretch moves nothing, and the samples would be countless.
_LOWEST = 1 / 30
_MOST_GROWTH = 4
_LEAST_SPAN = 0.2  # A stretch differs from a shift where the axis spans this share of its top.
_LEFT_OUT_SHARE = 1e-3  # Of the spectra's variation, which may lie below where the axis begins.


def proportional(records: Records) -> np.ndarray:
    """(M,): for each sample, what a stretch multiplies. By Bragg's law that is sin(theta) for a 2-theta axis."""
    return np.sin(np.radians(records.times / 2)) if _TWO_THETA.search(records.axis or "") else records.times


def can_stretch(records: Records) -> bool:
    """Whether a stretch is worth trying unasked: the axis allows it, and nothing that matters would be left out."""
    try:
        axis = LogAxis.of(records)
    except InputError:
        return False
    squares = np.ma.masked_invalid(records.values / np.nanmax(np.abs(records.values))).var(axis=0).filled(0)
    left_out = squares[axis.given < _LOWEST * axis.given[-1]].sum()
    return bool(
        np.ptp(axis.given) > _LEAST_SPAN * axis.given[-1] and left_out <= _LEFT_OUT_SHARE * squares.sum()
    )


@dataclass(frozen=True)
class LogAxis:
    """The samples `given` (M,) of the proportional axis, and those `fitted` (m,), which are even in its logarithm."""

    given: np.ndarray
    fitted: np.ndarray

    @classmethod
    def of(cls, records: Records) -> "LogAxis":
        """As fine as the records' finest step."""
        given = proportional(records)
        used = given[given >= _LOWEST * given[-1]]
        if not records.rate or len(used) < 8 or not (np.diff(given) > 0).all():
            raise InputError(
                "--stretch needs the spectra's axis, with values above zero (and 2-theta below 180): "
                "give it as a column"
            )
        logs = np.log(used)
        count = min(int(np.ptp(logs) / np.diff(logs).min()) + 1, _MOST_GROWTH * len(logs))
        return cls(given, np.exp(np.linspace(logs[0], logs[-1], count)))

    @property
    def gain(self) -> np.ndarray:
        """(m,): with this factor, least squares weighs the axis as it was given. A stretch leaves its shape alone."""
        return np.sqrt(self.fitted / self.fitted[-1])

    def records(self, given: Records) -> Records:
        """`given` on this axis."""
        logs, errors = 100 * np.log(self.fitted), given.uncertainty
        if errors is not None:
            errors = np.array([np.interp(self.fitted, self.given, row) for row in errors])
        return replace(
            given, values=resampled(given.values, self.given, self.fitted) * self.gain, start=float(logs[0]),
            rate=(len(logs) - 1) / np.ptp(logs), axis="percent", uncertainty=errors,
        )  # fmt: skip

    def marks(self, given: np.ndarray) -> np.ndarray:
        """(N, m): the samples that lie on or beside one that is marked in `given` (N, M)."""
        return np.array([np.interp(self.fitted, self.given, row) > 0 for row in given])

    def restored(self, curves: np.ndarray) -> np.ndarray:
        """(K, m) back on the axis that was given, with zero where it was not fitted."""
        return np.nan_to_num(resampled(curves / self.gain, self.fitted, self.given))


def resampled(rows: np.ndarray, axis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """By cubic splines; NaN beside a missing sample and beyond the `axis`."""
    from scipy.interpolate import CubicSpline

    result = np.full((len(rows), len(wanted)), np.nan)
    inside = np.abs(wanted - np.clip(wanted, axis[0], axis[-1])) < 1e-9 * axis[-1]
    for own, row in zip(result, rows, strict=True):
        if (present := np.isfinite(row)).sum() > 1:
            known = inside & (np.interp(wanted, axis, present * 1.0) > 1 - 1e-6)
            own[known] = CubicSpline(axis[present], row[present])(wanted[known])
    return result
