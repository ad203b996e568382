"""The log odds of an event: each sensor's log odds of an arrival, added along the times that a place predicts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from .kernels import summed_events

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


def log_odds(odds: np.ndarray, blur: float) -> np.ndarray:
    """(N, length): what each sensor adds for an arrival that is due at each sample and may be `blur` samples off."""
    near, far = (gaussian_filter1d(odds, each * blur, mode="wrap") for each in (1, _STRAY_BLUR))
    return np.log1p(((1 - _STRAY) * near + _STRAY * far) / _UNHEARD)


def arrival_prior(misses: np.ndarray, blur: float) -> np.ndarray:
    """How likely it is, up to a factor, that an arrival misses its time by this many samples."""
    squares = (misses / blur) ** 2 / 2
    return (1 - _STRAY) * np.exp(-squares) + _STRAY / _STRAY_BLUR * np.exp(-squares / _STRAY_BLUR**2)


def in_steps(odds: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
    """The mean `odds` in steps that are as long as `blur` allows, and the samples to a step."""
    length = odds.shape[1]
    steps = max(int(length * _STEPS_PER_BLUR / blur), 4)
    edges, totals = (np.arange(steps + 1) - 0.5) * length / steps, np.cumsum(odds, axis=1)
    sums = np.diff([np.interp(edges, np.arange(length) + 0.5, total) for total in totals])
    return sums * steps / length, length / steps


def as_integers(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """`logs` (N, steps) in 16 bits, such that no sum over the sensors overflows; and the integers to a unit."""
    unit = min(_LARGEST_SUM / (logs.max(axis=1).sum() + 1), _FINEST_UNIT)
    return np.rint(unit * logs).astype(np.int16), unit


class Stack:
    """The sensors' log odds, for arrivals that may miss their predicted times by `blur` samples.

    Time runs around a circle, in steps that are as long as the blur allows.
    """

    def __init__(self, odds: np.ndarray, blur: float, reach: float) -> None:
        """`odds` (N, length) are those of an arrival at each sample. Delays reach `reach` samples at most."""
        means, self._step = in_steps(odds, blur)
        sensors, self._steps = means.shape
        table, self._unit = as_integers(log_odds(means, blur / self._step))
        self._table = np.tile(table, 2)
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
