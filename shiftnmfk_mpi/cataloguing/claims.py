"""Which samples belong to which event, so that no arrival serves two."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..scan.finder import Finder, Guesses
from ..scan.proposal import CLAIMED_ERRORS, CLAIMED_WIDTHS, PULSE_WIDTHS

# A guess that owes more than this share of its score to a better one's arrivals waits for the next round.
_SHARED = 0.3
_LOOKAHEAD = 64  # Guesses that are tested at once.


@dataclass(frozen=True)
class Detection:
    """An event's `score`, its `point` in the array's frame, the `slowness`, and the samples (N,) at which it is due.

    `rate` is how many false events as good come in a sample, and `least` the lowest score that would have passed.
    """

    score: float
    point: np.ndarray
    slowness: float
    arrivals: np.ndarray
    rate: float = np.inf
    least: float = 0.0


class Claims:
    """The samples (N, length) that events have `taken`. Time runs around a circle, as it does in slid records."""

    def __init__(self, finder: Finder, odds: np.ndarray, stations: np.ndarray) -> None:
        self.taken: np.ndarray = np.zeros(odds.shape, bool)
        self._in_pulse, self._rows = odds > 1, np.arange(len(odds))
        self._same_station = np.argwhere(stations[:, None] == stations).T
        self._reach = round(CLAIMED_ERRORS * finder.error + CLAIMED_WIDTHS * finder.width)
        self._flank = round(PULSE_WIDTHS * finder.width)

    def copy(self) -> "Claims":
        twin = copy.copy(self)
        twin.taken = self.taken.copy()
        return twin

    def _owed(self, arrivals: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """How much of the score along `arrivals` (..., N) comes from samples that are taken."""
        at = np.rint(arrivals).astype(int) % logs.shape[1]
        return np.sum(logs[self._rows, at] * self.taken[self._rows, at], axis=-1)

    def distinct(self, guesses: Guesses, logs: np.ndarray, least: float = 0.0) -> Iterator[Detection]:
        """The guesses that reach `least` without the arrivals of better ones. Each takes its own."""
        first, end = 0, int(np.sum(guesses.scores >= least))
        while first < end:
            some = slice(first, min(first + _LOOKAHEAD, end))
            owed, scores = self._owed(guesses.arrivals[some], logs), guesses.scores[some]
            free = np.flatnonzero((owed <= _SHARED * scores) & (scores - owed >= least))
            if not len(free):
                first = some.stop
                continue
            g, score = first + free[0], float((scores - owed)[free[0]])
            self.take(guesses.arrivals[g])
            yield Detection(score, guesses.points[g], float(guesses.slownesses[g]), guesses.arrivals[g])
            first = g + 1

    def take(self, arrivals: np.ndarray) -> None:
        """Each wave shows on all of a station's channels. The rest of a pulse goes too, or it would pass for one."""
        rows, waves = self._same_station
        beyond = np.arange(self._reach + self._flank + 1)
        for side in (-1, 1):
            at = (np.rint(arrivals).astype(int)[waves, None] + side * beyond) % self.taken.shape[1]
            unbroken = np.logical_and.accumulate(
                (beyond <= self._reach) | self._in_pulse[rows[:, None], at], axis=1
            )
            self.taken[rows[:, None], at] |= unbroken
