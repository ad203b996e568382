"""Which sources only repeat another: their events follow stronger ones at every sensor, sooner than chance has it."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from ..data.events import FoundBy
from ..events.refining.repeats import bout_length, longest_lag
from ..medium import Array
from ..support.columns import table_of

# Times that differ by under so many errors are the same.
_SAME = 3.0
# A source that is misplaced has its origin off by up to so many times that.
_DOUBLE = 3.0
# A source is an echo if this share of its score follows other events, and a source of its own would do that, and be
# that much weaker, at under the first chance. Under the second, it is doubtful.
_FOLLOWING, _ECHO, _SUSPECT = 0.7, 0.12, 0.2
# The chance that a source of its own is so much weaker is taken as a power of the ratio of the scores to that of a loud
# echo. Within the array it is so many times as likely, since the images of walls and cliffs lie outside.
_WEAKER, _LOUD_ECHO, _INSIDE = 3.0, 0.9, 4.0
# Two animals or machines may answer each other at a steady lag, so within the array timing alone leaves this chance.
_DUET = 0.1
# The timing can be like an echo's in about so many ways.
_TESTS = 2
# An echo is less likely where real sources are as weak, within this factor. A few of those may be the very ones that
# are repeated, or late echoes, so they are not counted.
_AS_WEAK, _STRAYS = 1.3, 2
# Two waveforms with this share of their power in common are alike, and with under the second they are unlike.
_ALIKE, _UNLIKE = 0.7, 0.2
# A source of its own is so many times as likely as a copy to be alike, to be unlike, and to be part of another's sound.
_IF_ALIKE, _IF_UNLIKE, _IF_PART = 0.1, 1e3, 1e-3
# Events whose neighbours are looked at together, which bounds the memory.
_TOGETHER = 1024


class Echoes(NamedTuple):
    """For each source the one that it is the echo `of`, and for each event the one that it comes `after`; or else -1.

    A source that is `suspect` may be an echo.
    """

    of: np.ndarray
    after: np.ndarray
    suspect: np.ndarray


def own_odds(events: np.ndarray) -> np.ndarray:
    """(E,): how the waveforms change the odds of each event being a sound of its own."""
    likeness = events["likeness"]
    return np.select(
        [events["is_part"], likeness < _UNLIKE, likeness > _ALIKE], [_IF_PART, _IF_UNLIKE, _IF_ALIKE], 1.0
    )


def find_echoes(array: Array, events: np.ndarray) -> Echoes:
    """For located `events`, each with its `source`."""
    source, scores = events["source"], events["score"]
    members = np.split(np.argsort(source, kind="stable"), np.cumsum(np.bincount(source)))[:-1]
    best = np.array([scores[own].max() for own in members])
    follower = _Follower(array, events, best[source])
    free = np.zeros(len(best), bool)
    by_sound = np.exp(np.bincount(source, scores * np.log(own_odds(events))) / np.bincount(source, scores))
    # A factorisation's waveform may sound throughout, so its timing tells nothing unless its sound is like another's.
    may_be_echo = (
        np.bincount(source, (events["found_by"] != FoundBy.FACTORISATION) | (own_odds(events) < 1)) > 0
    )
    # The first pass shows which sources are free, and the second allows for them.
    for _ in range(2):
        found = Echoes(np.full(len(best), -1), np.full(len(source), -1), np.zeros(len(best), bool))
        alike = (
            np.ptp(np.searchsorted(np.sort(best[free]), best[:, None] * [1 / _AS_WEAK, _AS_WEAK]), axis=1)
            - free
        )
        for k in np.argsort(-best, kind="stable").tolist():
            chance, later, earlier = follower.chance(members[k], found.of)
            if len(later) and may_be_echo[k]:
                is_inside = np.linalg.norm(events["point"][members[k][scores[members[k]].argmax()]]) < 1
                weaker = (best[k] / scores[earlier].max() / _LOUD_ECHO) ** _WEAKER
                chance = max(chance, _DUET * is_inside)
                chance *= (weaker * _INSIDE**is_inside + max(alike[k] - _STRAYS, 0)) * by_sound[k]
                found.suspect[k] = _ECHO <= chance < _SUSPECT
                if chance < _ECHO:
                    found.after[later] = earlier
                    found.of[k] = np.bincount(source[earlier], scores[later]).argmax()
        free = (found.of < 0) & ~found.suspect
    return found


class _Follower:
    """For `events` whose sources' `best` (E,) scores are known."""

    def __init__(self, array: Array, events: np.ndarray, best: np.ndarray) -> None:
        self._events = events
        self._best = best
        self._same = _SAME * array.error
        self._bout = bout_length(array)
        self._odds = own_odds(events)
        self._middles = events["arrivals"].mean(axis=1)
        self._order = np.argsort(self._middles, kind="stable")
        self._near = np.searchsorted(
            self._middles[self._order], self._middles[:, None] + longest_lag(array) * np.array([-1, 1])
        )

    def chance(self, own: np.ndarray, of: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The probability that one source's `own` events follow stronger ones by accident.

        Stronger sources that are echoes `of` others do not count.

        Also gives the events that follow, and what each follows.
        """
        events, parts = self._events, np.split(own, range(_TOGETHER, len(own), _TOGETHER))
        later, earlier, rates = map(
            np.concatenate, zip(*(self._pairs(part, of) for part in parts), strict=True)
        )
        if (
            not len(later)
            or events["score"][np.unique(later)].sum() < _FOLLOWING * events["score"][own].sum()
        ):
            return 1.0, own[:0], own[:0]
        chance, chosen = _by_chance(table_of(
            event=later, source=events["source"][earlier], rate=rates,
            lag=np.abs(self._middles[later] - self._middles[earlier]),
            offset=np.abs(events["origin"][later] - events["origin"][earlier]),
        ), len(own), self._same)  # fmt: skip
        return chance, later[chosen], earlier[chosen]

    def _pairs(self, own: np.ndarray, of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each of these events that follows another, that other, and the rate at which stronger events come there."""
        events, middles, (firsts, ends) = self._events, self._middles, self._near[own].T
        which = np.repeat(np.arange(len(own)), ends - firsts)
        near = self._order[np.arange(len(which)) + (ends - np.cumsum(ends - firsts))[which]]
        counts = (self._best[near] > self._best[own[which]]) & (of[events["source"][near]] < 0)
        which, near, first, last = which[counts], near[counts], middles[own], middles[own]
        np.minimum.at(first, which, middles[near])
        np.maximum.at(last, which, middles[near])
        rates = np.maximum(
            (np.bincount(which, None, len(own)) - 1) / (last - first + self._same), 1 / self._bout
        )
        event = own[which]
        follows = ~(events["picks"][event] - events["arrivals"][near] < -self._same).any(axis=1)
        # A double is the same emission, placed elsewhere by other paths.
        follows |= np.abs(events["origin"][event] - events["origin"][near]) < _DOUBLE * self._same
        if (is_told := (odds := self._odds[event]) < 1).any():  # Its waveform says which it repeats.
            is_named = is_told & (np.abs(middles[event] - events["lag"][event] - middles[near]) < self._same)
            follows = np.where(np.bincount(which, is_named)[which], is_named, follows | (odds == _IF_PART))
        follows &= odds != _IF_UNLIKE
        return event[follows], near[follows], rates[which[follows]]


def _by_chance(pairs: np.ndarray, count: int, same: float) -> tuple[float, np.ndarray]:
    """That of `count` events coming as soon after others as in these `pairs`; and the pair that counts for each.

    A mirror's image emits at the same moment as its source, and repeats it at one lag. Either narrows the time in which
    chance would have to put an event.
    """
    windows = np.minimum(pairs["lag"] + same, 2 * _TESTS * (pairs["offset"] + same))
    order = np.lexsort((pairs["lag"], pairs["source"]))
    repeats = (np.diff(pairs["lag"][order]) < same) & (np.diff(pairs["source"][order]) == 0)
    repeats = order[1:][repeats & (np.diff(pairs["event"][order]) != 0)]
    # Any lag of the other events could have matched.
    windows[repeats] = np.minimum(windows[repeats], same * _TESTS * len(pairs) * (1 - 1 / count))
    order = np.lexsort((windows, pairs["event"]))
    chosen = order[np.unique(pairs["event"][order], return_index=True)[1]]
    chances = -np.expm1(-pairs["rate"] * windows)[chosen]
    return float(gammaincc(count, -np.log(chances).sum())), chosen  # Fisher's way of joining chances.
