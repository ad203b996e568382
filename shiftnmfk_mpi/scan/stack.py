"""The log odds of an event: each sensor's log odds of an arrival, added along the times that a place predicts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..support.compiled import kernel

# The odds of an arrival where a sensor shows none: about one in four is too faint, or hidden in a coda.
_UNHEARD = 0.3
# This share of the arrivals stray from their predicted times by this many times as much as the rest.
_STRAY, _STRAY_BLUR = 0.15, 2.2
# Steps of a table to its blur; more would show nothing new.
_STEPS_PER_BLUR = 1.4
# Log odds are added as 16-bit integers, of which this many make the largest sum, and no more than that a unit.
_LARGEST_SUM, _FINEST_UNIT = 2**14, 256
# An event at a known place must pass the highest sum along random delays by this many standard deviations.
_EVENT_MARGIN, _RANDOM_DELAYS = 4.5, 200


class Stack:
    """The sensors' log odds, for arrivals that may miss their predicted times by `blur` samples.

    Time runs around a circle, in steps that are as long as the blur allows.
    """

    def __init__(self, odds: np.ndarray, blur: float, reach: float) -> None:
        """`odds` (N, length) are those of an arrival at each sample. Delays reach `reach` samples at most."""
        sensors, length = odds.shape
        self._steps = max(int(length * _STEPS_PER_BLUR / blur), 4)
        self._step = length / self._steps
        edges, totals = (np.arange(self._steps + 1) - 0.5) * self._step, np.cumsum(odds, axis=1)
        means = np.diff([np.interp(edges, np.arange(length) + 0.5, total) for total in totals]) / self._step
        near, far = (
            gaussian_filter1d(means, each * blur / self._step, mode="wrap") for each in (1, _STRAY_BLUR)
        )
        logs = np.log1p(((1 - _STRAY) * near + _STRAY * far) / _UNHEARD)
        self._unit = min(_LARGEST_SUM / (logs.max(axis=1).sum() + 1), _FINEST_UNIT)
        self._table = np.tile(np.rint(self._unit * logs).astype(np.int16), 2)
        delays = np.random.default_rng(0).uniform(-reach, reach, (_RANDOM_DELAYS, sensors))
        tops = summed_events(self._table, self._lags(delays), _LARGEST_SUM + sensors)
        self._least = int(tops.mean() + _EVENT_MARGIN * tops.std())

    def scores(self, delays: np.ndarray) -> np.ndarray:
        """(C,) for `delays` (C, N): the best event's log odds, plus what each other event has above chance."""
        return summed_events(self._table, self._lags(delays), self._least) / self._unit

    def events(self, delays: np.ndarray, apart: float, at_least_one: bool) -> np.ndarray:
        """The samples at which events with `delays` (N,) pass a delay of zero, at least `apart` from each other."""
        columns = self._lags(delays)[:, None] + np.arange(self._steps)
        sums = np.take_along_axis(self._table, columns, axis=1).sum(axis=0)
        sums = sums + np.linspace(0, 0.5, self._steps)  # Of equal neighbours, one is the peak.
        highest = maximum_filter1d(sums, 2 * round(apart / self._step) + 1, mode="wrap")
        least = min(self._least + 1, sums.max() if at_least_one else np.inf)
        return np.flatnonzero((sums == highest) & (sums >= least)) * self._step

    def at(self, times: np.ndarray) -> np.ndarray:
        """Each sensor's log odds at `times` (..., N), in samples."""
        return self._table[np.arange(len(self._table)), self._lags(times)] / self._unit

    def _lags(self, delays: np.ndarray) -> np.ndarray:
        return np.rint(delays * (1 / self._step)).astype(np.int32) % np.int32(self._steps)


@kernel
def summed_events(table: np.ndarray, lags: np.ndarray, least: int) -> np.ndarray:
    """For each row of `lags` (C, N), add up the rows of `table` (N, twice the steps), each from its lag on.

    Gives the highest sum, plus the height above `least` of every other stretch that passes `least`.
    """
    steps = table.shape[1] // 2
    result, sums = np.empty(len(lags)), np.empty(steps, np.int16)
    for cell in range(len(lags)):
        sums[:] = 0
        for n in range(len(table)):
            row = table[n, lags[cell, n] : lags[cell, n] + steps]
            for t in range(steps):
                sums[t] += row[t]
        top = sums[0]
        for t in range(steps):
            top = max(top, sums[t])
        total, height = min(top, least), 0
        if top > least:
            for t in range(steps):
                if sums[t] > least:
                    height = max(height, sums[t] - least)
                else:
                    total, height = total + height, 0
        result[cell] = total + height
    return result
