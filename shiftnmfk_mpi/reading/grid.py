"""Samples at any times, onto one even grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..support.errors import InputError
from ..support.limits import check_size

_LONG_GAP = 4.01  # In a sensor's usual intervals.
_ON_GRID = 1e-3  # In steps.
_SAME_RATE = 1e-3
_MOST_RATE_CHANGE = 4
_FEWEST_TO_JUDGE, _STRAY_SHARE = 8, 100  # Of so many times, one more may be a stray.
_MOST_GROWTH = 100  # Grid points for each sample of the longest record.


@dataclass(frozen=True)
class Clock:
    """The (M,) times of some samples, counted from `epoch`, and where in the input each one stands."""

    times: np.ndarray
    places: Sequence[str]
    unit: Literal["seconds", "samples", "unstated"] = "seconds"
    epoch: float = 0.0

    @property
    def falls(self) -> bool:
        """Whether the input runs down it."""
        return bool(np.nansum(np.sign(np.diff(self.times))) < 0)


def onto_grid(
    source: str, series: Sequence[tuple[Clock, np.ndarray]], rate: float | None
) -> tuple[np.ndarray, float | None, float]:
    """Put each sensor's values on one grid, by cubic splines where they are not on it already.

    Parameters
    ----------
    source
        The input's name, for messages.
    series
        The clock and the values of each sensor.
    rate
        The user's, in Hz, if given.

    Returns
    -------
    values : (N, M)
        NaN in long gaps, at missing values and outside a sensor's own times.
    rate, start
        As in `Records`.
    """
    epoch = series[0][0].epoch
    for clock in {id(clock): clock for clock, _ in series}.values():
        _check_strays(clock)
    samples = [_in_order(clock, values, epoch) for clock, values in series]
    timed = [times for times, _ in samples if len(times) > 1]
    if not timed:
        raise InputError(f"{source}: no sensor has two samples with times; check the time column")
    first, last = min(times[0] for times in timed), max(times[-1] for times in timed)
    usual_step = float(np.median([_mean_step(times) for times in timed]))
    if (last - first) / (_MOST_GROWTH * max(map(len, timed))) > usual_step:
        raise InputError(
            f"{source}: times span {last - first:g} in steps of {usual_step:g}, so nearly all would be "
            "missing; correct the stray time, or split the file"
        )
    every_time = np.unique(np.concatenate(timed))
    even = _even_step(every_time, usual_step)
    step = even or usual_step

    unit = series[0][0].unit
    counted = unit == "samples" or (unit == "unstated" and rate is not None and even == 1)
    if rate is not None and not counted:
        change = abs(np.log(rate * step))
        if change > (_SAME_RATE if even else np.log(_MOST_RATE_CHANGE)):
            raise InputError(f"{source}: its times give {1 / step:g} Hz, not {rate:g}; leave out --rate")
        step = step if even else 1 / rate

    def slots(times: np.ndarray) -> np.ndarray:
        return np.round((times - first) / step) if even else (times - first) / step

    count = int(slots(np.array(last)) + _ON_GRID) + 1
    check_size(source, len(samples), count, "correct any stray time, or split the file")
    values = np.array([_resample(slots(times), each, count) for times, each in samples])
    if counted:
        return values, rate and rate / step, first / (rate or step)
    return values, rate or _plainest(1 / step, 1e-12), epoch + first


def _check_strays(clock: Clock) -> None:
    """Refuse a few times that lie further from all the others than those span, and one that is far out of its turn."""
    rows = np.flatnonzero(~np.isnan(clock.times))
    times, ordered = clock.times[rows], np.unique(clock.times[rows])
    if len(ordered) < _FEWEST_TO_JUDGE:
        return
    few, steps = 1 + len(ordered) // _STRAY_SHARE, np.diff(ordered)
    low, high, usual = ordered[few], ordered[-1 - few], np.median(steps)
    stray = (times < 2 * low - high - few * _LONG_GAP * usual) | (
        times > 2 * high - low + few * _LONG_GAP * usual
    )
    gaps = np.pad(steps, 1, constant_values=np.inf)
    alone = (np.minimum(gaps[:-1], gaps[1:]) > _LONG_GAP * usual)[np.searchsorted(ordered, times)]
    turns = np.sign(np.diff(times))
    if np.sum(turns * np.sign(turns.sum()) < 0) <= few:  # The rows are in order otherwise.
        stray[1:-1] |= alone[1:-1] & (turns[1:] * turns[:-1] < 0)
    for row in rows[stray][:1]:
        raise InputError(
            f"{clock.places[row]}: is a stray time, far from all the others; correct it, or delete the row"
        )


def _in_order(clock: Clock, values: np.ndarray, epoch: float) -> tuple[np.ndarray, np.ndarray]:
    timed = ~np.isnan(clock.times)
    for row in np.flatnonzero(~timed & ~np.isnan(values))[:1]:
        raise InputError(f"{clock.places[row]}: a value has no time; fill the time in, or delete the value")
    rows = np.flatnonzero(timed)
    rows = rows[np.argsort(clock.times[rows], kind="stable")]
    present = ~np.isnan(values[rows])
    # When nearly every value stands alone, the empty cells are at the times of other sensors.
    if present.sum() > 2 and np.sum(present[1:] & present[:-1]) < 0.2 * present.sum():
        rows = rows[present]
    times, ordered = clock.times[rows] + (clock.epoch - epoch), values[rows]
    repeats = np.flatnonzero(np.diff(times) == 0) + 1
    for repeat in repeats[~np.isclose(ordered[repeats], ordered[repeats - 1], 0, 0, equal_nan=True)][:1]:
        raise InputError(
            f"{clock.places[rows[repeat]]}: repeats an earlier time with another value; delete one, or "
            "write times with more digits"
        )
    return np.delete(times, repeats), np.delete(ordered, repeats)


def _mean_step(times: np.ndarray) -> float:
    steps = np.diff(times)
    return float(steps[steps <= _LONG_GAP * np.median(steps)].mean())


def _even_step(times: np.ndarray, usual_step: float) -> float | None:
    """The step of the even grid that the times are on, to within their rounding, if there is one."""
    steps = np.diff(times)
    middle = np.quantile(steps, 0.5, method="lower")
    if middle < usual_step / 2 / _MOST_RATE_CHANGE:
        return None
    strides = np.round(steps / steps[np.abs(steps - middle) < 0.4 * middle].mean())
    if strides.min() < 1:
        return None
    slots = np.concatenate([[0], np.cumsum(strides)])
    step = (times[-1] - times[0]) / slots[-1]
    error = np.abs(times - times[0] - slots * step).max()
    if error > max(_ON_GRID * step, 1.01 * _rounding(times, step)):
        return None
    # 0.01 s is meant rather than 0.010000000003, and 3 Hz rather than 0.333 s.
    slack = 2 * (error + np.spacing(np.abs(times).max())) / (times[-1] - times[0])
    plain_step, plain_rate = _plainest(step, slack), _plainest(1 / step, slack)
    return (
        plain_step
        if len(f"{plain_step:.15g}".strip("0.")) < len(f"{plain_rate:.15g}".strip("0."))
        else 1 / plain_rate
    )


def _rounding(times: np.ndarray, step: float) -> float:
    """The last decimal place that the times were written to; 0 if rounding is not plausible."""
    for power in range(int(np.floor(np.log10(step / 3))), -10, -1):
        scaled = times / 10.0**power
        if np.abs(scaled - np.round(scaled)).max() < 1e-3:
            return 10.0**power
    return 2 * float(np.spacing(np.abs(times).max()))


def _plainest(number: float, slack: float) -> float:
    """The number with the fewest digits within a relative `slack` of `number`."""
    rounded = (float(f"{number:.{digits}e}") for digits in range(17))
    return next(each for each in rounded if abs(each - number) <= slack * number)


def _resample(slots: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Values at 0, 1, ... count - 1, from values at the rising real `slots`."""
    result = np.full(count, np.nan)
    nearest = np.round(slots).astype(int)
    hits = (np.abs(slots - nearest) <= _ON_GRID) & (nearest >= 0) & (nearest < count)
    if hits.sum() < count and len(slots) > 1:
        steps = np.diff(slots)
        broken = (steps > _LONG_GAP * np.median(steps)) | np.isnan(values[1:]) | np.isnan(values[:-1])
        for run in np.split(np.arange(len(slots)), np.flatnonzero(broken) + 1):
            between = np.arange(np.ceil(slots[run[0]]), min(np.floor(slots[run[-1]]) + 1, count)).astype(int)
            if len(run) > 1 and len(between) > hits[run].sum():
                result[between] = _spline(slots[run], values[run], between)
    result[nearest[hits]] = values[hits]
    return result


def _spline(slots: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    # A spline rings beside a sharp pulse, which must not make non-negative data negative.
    return np.maximum(CubicSpline(slots, values)(wanted), min(values.min(), 0))
