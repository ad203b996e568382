"""Samples at any times, each in a column of one even grid, with its value and its own time kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..data.records import Records
from ..spectra.axis import resampled
from ..support.errors import InputError
from ..support.memory import check_size

_LONG_GAP = 4.01  # In a sensor's usual intervals.
_ON_GRID = 1e-3  # In steps.
_SAME_RATE = 1e-3
_MOST_RATE_CHANGE = 4
_FEWEST_TO_JUDGE = 8
_TIMES_PER_STRAY = 100
_MOST_GROWTH = 100  # Grid points for each sample of the longest record.
FEWEST_SAMPLES = 8
# Times are even but for gaps until this share of a record lies between stretches too short to be records themselves.
_MOST_SPARSE = 0.1
# The grid under uneven times is as fine as their densest tenth.
_DENSEST = 0.1
# A fit's time grows with its grid. For the sake of a dense part, that has at most this many columns for each sample,
_DENSE_GROWTH = 8
# or this many in all.
_CHEAP_COLUMNS = 4096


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
) -> tuple[np.ndarray, float | None, float, np.ndarray | None]:
    """Give each sample a column of one grid.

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
        NaN where a sensor has no sample.
    rate, start, skew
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
    usual_step, longest = _usual_step(timed), max(map(len, timed))
    if (last - first) / max(_MOST_GROWTH * longest, _CHEAP_COLUMNS) > usual_step:
        raise InputError(
            f"{source}: times span {last - first:g} in steps of {usual_step:g}, so nearly all would be "
            "missing; correct the stray time, or split the file"
        )
    lattice = _even_step(np.unique(np.concatenate(timed)), usual_step)
    is_even = lattice is not None and not any(_has_sparse_part(times / lattice) for times in timed)
    step = lattice if lattice and is_even else max(_fine_step(timed, last - first), lattice or 0.0)

    unit = series[0][0].unit
    counted = unit == "samples" or (unit == "unstated" and rate is not None and lattice == 1)
    if rate is not None and not counted:
        given = lattice or usual_step
        if abs(np.log(rate * given)) > (_SAME_RATE if lattice else np.log(_MOST_RATE_CHANGE)):
            raise InputError(f"{source}: its times give {1 / given:g} Hz, not {rate:g}; leave out --rate")
        if not is_even:
            rate *= max(round(longest / (rate * (last - first))), 1)  # Each sample needs a column.
            step = 1 / rate

    positions = [(times - first) / step for times, _ in samples]
    columns = [_columns(own) for own in positions]
    count = 1 + max(own[-1] for own in columns if len(own) > 1)
    check_size(source, len(samples), count, "correct any stray time, or split the file")
    values, skew = np.full((2, len(samples), count), np.nan)
    for row, (own, at, (_, measured)) in enumerate(zip(columns, positions, samples, strict=True)):
        inside = (own >= 0) & (own < count)  # A sensor's only sample may lie anywhere.
        values[row, own[inside]], skew[row, own[inside]] = measured[inside], (at - own)[inside]
    if counted and (is_even or (rate is None and step == 1)):
        rate, start = rate and rate / step, first / (rate or step)
    elif counted:
        rate, start = (rate or 1.0) / step, first / (rate or 1.0)
    else:
        rate, start = rate or _plainest(1 / step, 1e-12), epoch + first
    return values, rate, start, None if is_even else skew


def evened(records: Records) -> Records:
    """Uneven records at their mean step, by splines, for what needs an even axis: spectra and onsets."""
    if records.skew is None:
        return records
    positions, taken = np.arange(records.skew.shape[1]) + records.skew, np.isfinite(records.skew)
    timed = [own[has] for own, has in zip(positions, taken, strict=True) if has.sum() > 1]
    first, step, rate = np.nanmin(positions), _usual_step(timed), records.rate or 1.0
    wanted = step * np.arange(int((np.nanmax(positions) - first) / step + _ON_GRID) + 1)

    def even(rows: np.ndarray) -> np.ndarray:
        result = np.full((len(rows), len(wanted)), np.nan)
        for n in np.flatnonzero(taken.sum(axis=1) > 1):
            axis, values = positions[n, taken[n]] - first, rows[n, taken[n]]
            steps = np.diff(axis)
            gaps = np.flatnonzero(steps > _LONG_GAP * np.median(steps))
            axis = np.insert(axis, gaps + 1, axis[gaps] + steps[gaps] / 2)
            curve = resampled(np.insert(values, gaps + 1, np.nan)[None], axis, wanted)[0]
            # A spline rings beside a sharp peak, which must not make non-negative data negative.
            result[n] = np.maximum(curve, np.fmin.reduce(values, initial=0.0))
        return result

    return replace(
        records, values=even(records.values), skew=None, rate=_plainest(rate / step, 1e-12),
        start=records.start + first / rate,
        uncertainty=None if records.uncertainty is None else even(records.uncertainty),
    )  # fmt: skip


def _columns(positions: np.ndarray) -> np.ndarray:
    """For each of the rising `positions` the nearest column or, if that is taken, the next free one."""
    order = np.arange(len(positions))
    return np.maximum.accumulate(np.rint(positions).astype(int) - order) + order


def _has_sparse_part(positions: np.ndarray) -> bool:
    """Whether samples at these whole `positions` are too far apart to be called even but for gaps."""
    missing = np.rint(np.diff(positions)) - 1
    gaps = np.flatnonzero(missing)
    is_short = np.diff(gaps, prepend=-1, append=len(missing)) < FEWEST_SAMPLES
    return bool(missing[gaps][is_short[:-1] & is_short[1:]].sum() > _MOST_SPARSE * np.ptp(positions))


def _fine_step(timed: list[np.ndarray], span: float) -> float:
    """The step of the grid under uneven times, rounded down to one digit."""
    # Over four intervals, since two samples that fall together by chance are no dense part.
    runs = [(times, min(4, len(times) - 1)) for times in timed]
    steps = np.concatenate([(times[run:] - times[:-run]) / run for times, run in runs])
    affordable = span / max(_DENSE_GROWTH * max(map(len, timed)), _CHEAP_COLUMNS)
    step = min(max(np.quantile(steps, _DENSEST), affordable), _usual_step(timed))
    digit = 10.0 ** np.floor(np.log10(step) + 1e-9)
    return float(digit * np.floor(step / digit + 1e-6))


def _check_strays(clock: Clock) -> None:
    """Refuse a few times that lie further from all the others than those span, and one that is far out of its turn."""
    rows = np.flatnonzero(~np.isnan(clock.times))
    times, ordered = clock.times[rows], np.unique(clock.times[rows])
    if len(ordered) < _FEWEST_TO_JUDGE:
        return
    few, steps = 1 + len(ordered) // _TIMES_PER_STRAY, np.diff(ordered)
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


def _usual_step(timed: list[np.ndarray]) -> float:
    """The usual sensor's mean interval, without its long gaps."""
    intervals = map(np.diff, timed)
    return float(np.median([own[own <= _LONG_GAP * np.median(own)].mean() for own in intervals]))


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
