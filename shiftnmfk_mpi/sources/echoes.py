"""Which sources only repeat another: their events follow stronger ones at every sensor, sooner than chance has it.

    chance of being its own = p-value of its timing * (chance of being so weak + its peers) * odds by its waveforms

The numbers were chosen on simulated walls and real recordings, and are not calibrated.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from ..data.events import NONE, FoundBy, members_of
from ..events.refining.repeats import bout_length, longest_lag
from ..medium import Array

_ECHO_CHANCE = 0.12  # Below this chance of being a source of its own, it is an echo.
_SUSPECT_CHANCE = 0.2  # Below this it is doubtful.
_SAME_TIME_ERRORS = 3.0
# A mirror's image shows in two ways, by its origin and by its lag, so each of those chances counts twice.
_MIRROR_TESTS = 2
_FOLLOWING_SHARE = 0.7  # Of an echo's score, which lies in events that follow others.
# The chance of being so much weaker is this power of a source's score over that of a loud echo.
_WEAKER_EXPONENT = 3.0
_LOUD_ECHO = 0.9  # As a share of its source's score.
# The images of walls and cliffs lie outside the array, so a source within it is likelier its own by this factor.
_INSIDE_ODDS = 4.0
# Two animals or machines may answer each other at a steady lag, so within the array no timing is rarer than this.
_DUET_CHANCE = 0.1
# In a swarm, weakness is no sign of an echo. Sources are as weak as each other within this factor.
_AS_WEAK = 1.3
_UNCOUNTED_PEERS = 2  # A few such peers may be the very ones that are repeated, or late echoes.
# The share of its power that a waveform has in common with an earlier one.
_ALIKE_SHARE = 0.7
_UNLIKE_SHARE = 0.2
# How much likelier a source of its own is than a copy to be alike, unlike, or a part of another's sound.
_ALIKE_ODDS = 0.1
_UNLIKE_ODDS = 1e3
_PART_ODDS = 1e-3
_EVENTS_AT_ONCE = 1024  # Their neighbours are looked at together, which bounds the memory.


class Echoes(NamedTuple):
    """For each source the one that it is the echo `of`, and for each event the one that it comes `after`; or `NONE`.

    Every echo `is_suspect`, and so is a source that may be one.
    """

    of: np.ndarray
    after: np.ndarray
    is_suspect: np.ndarray


def find_echoes(array: Array, events: np.ndarray) -> Echoes:
    """For located `events`, each with its `source`."""
    source, scores, members = events["source"], events["score"], members_of(events)
    strongest = events[[own[0] for own in members]]
    best, odds = strongest["score"], _odds_by_waveform(events)
    timing = _Timing(array, events, best[source], odds)
    by_waveform = np.exp(np.bincount(source, scores * np.log(odds)) / np.bincount(source, scores))
    # A factorisation's waveform may sound throughout, so its timing tells nothing unless its sound is like another's.
    may_be_echo = np.bincount(source, (events["found_by"] != FoundBy.FACTORISATION) | (odds < 1)) > 0

    def verdicts(peers: np.ndarray) -> Echoes:
        found = Echoes(np.full(len(best), NONE), np.full(len(source), NONE), np.zeros(len(best), bool))
        for k in np.argsort(-best, kind="stable").tolist():
            p_value, later, earlier = timing.p_value(members[k], found.of)
            if not (len(later) and may_be_echo[k]):
                continue
            weaker = (best[k] / scores[earlier].max() / _LOUD_ECHO) ** _WEAKER_EXPONENT
            if np.linalg.norm(strongest["point"][k]) < 1:
                p_value, weaker = max(p_value, _DUET_CHANCE), weaker * _INSIDE_ODDS
            chance = p_value * (weaker + peers[k]) * by_waveform[k]
            found.is_suspect[k] = chance < _SUSPECT_CHANCE
            if chance < _ECHO_CHANCE:
                found.of[k] = np.bincount(source[earlier], scores[later]).argmax()
                found.after[later] = earlier
        return found

    # A first verdict shows which sources follow nothing, and the second allows for them.
    return verdicts(_peers(best, ~verdicts(np.zeros(len(best))).is_suspect))


def _odds_by_waveform(events: np.ndarray) -> np.ndarray:
    """(E,): how the waveforms change the odds of each event being a sound of its own."""
    cases = [events["is_part"], events["likeness"] < _UNLIKE_SHARE, events["likeness"] > _ALIKE_SHARE]
    return np.select(cases, [_PART_ODDS, _UNLIKE_ODDS, _ALIKE_ODDS], 1.0)


def _peers(scores: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """(K,): how many other sources that follow nothing are as weak as each."""
    lower, upper = np.searchsorted(np.sort(scores[is_free]), [scores / _AS_WEAK, scores * _AS_WEAK])
    return np.maximum(upper - lower - is_free - _UNCOUNTED_PEERS, 0)


class _Timing:
    """For `events` whose sources' `best` (E,) scores are known, and their `odds` by waveform."""

    def __init__(self, array: Array, events: np.ndarray, best: np.ndarray, odds: np.ndarray) -> None:
        self._events, self._best, self._odds = events, best, odds
        self._same, self._bout = _SAME_TIME_ERRORS * array.error, bout_length(array)
        self._middles = events["arrivals"].mean(axis=1)
        self._order = np.argsort(self._middles, kind="stable")
        reach = self._middles[:, None] + longest_lag(array) * np.array([-1, 1])
        self._near = np.searchsorted(self._middles[self._order], reach)

    def p_value(self, own: np.ndarray, echo_of: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Of one source's `own` events following stronger ones so soon; those that follow; and what each follows.

        Stronger sources that are the `echo_of` others do not count. The events' chances are joined by Fisher's method.
        """
        parts = np.split(own, range(_EVENTS_AT_ONCE, len(own), _EVENTS_AT_ONCE))
        later, earlier, rates = map(
            np.concatenate, zip(*(self._pairs(part, echo_of) for part in parts), strict=True)
        )
        windows = self._windows(later, earlier, len(own))
        order = np.lexsort((windows, later))
        nearest = order[np.unique(later[order], return_index=True)[1]]
        scores = self._events["score"]
        if scores[later[nearest]].sum() < _FOLLOWING_SHARE * scores[own].sum():
            return 1.0, own[:0], own[:0]
        chances = -np.expm1(-rates * windows)[nearest]
        return float(gammaincc(len(own), -np.log(chances).sum())), later[nearest], earlier[nearest]

    def _windows(self, later: np.ndarray, earlier: np.ndarray, count: int) -> np.ndarray:
        """The time in which chance would have to put each `later` event, of a source with `count`, to follow so well.

        A mirror's image emits at the same moment as its source, and repeats it at one lag. Either narrows that time.
        """
        lags, same = np.abs(self._middles[later] - self._middles[earlier]), self._same
        origins, sources = self._events["origin"], self._events["source"][earlier]
        windows = np.minimum(
            lags + same, 2 * _MIRROR_TESTS * (np.abs(origins[later] - origins[earlier]) + same)
        )
        order = np.lexsort((lags, sources))
        is_repeat = (
            (np.diff(lags[order]) < same) & (np.diff(sources[order]) == 0) & (np.diff(later[order]) != 0)
        )
        # Any lag of the other events could have matched.
        repeats, any_lag = order[1:][is_repeat], same * _MIRROR_TESTS * len(lags) * (1 - 1 / count)
        windows[repeats] = np.minimum(windows[repeats], any_lag)
        return windows

    def _pairs(self, own: np.ndarray, echo_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each of these events that follows another, that other, and the rate at which stronger events come there."""
        events, middles, (firsts, ends) = self._events, self._middles, self._near[own].T
        which = np.repeat(np.arange(len(own)), ends - firsts)
        near = self._order[np.arange(len(which)) + (ends - np.cumsum(ends - firsts))[which]]
        counts = (self._best[near] > self._best[own[which]]) & (echo_of[events["source"][near]] == NONE)
        which, near = which[counts], near[counts]

        first, last = middles[own], middles[own]
        np.minimum.at(first, which, middles[near])
        np.maximum.at(last, which, middles[near])
        rates = np.maximum(
            (np.bincount(which, None, len(own)) - 1) / (last - first + self._same), 1 / self._bout
        )

        event = own[which]
        is_later = ~(events["picks"][event] - events["arrivals"][near] < -self._same).any(axis=1)
        follows = (is_later | events["is_part"][event]) & (self._odds[event] <= 1)
        # Where its waveform is like an earlier one's, that is the one that it repeats.
        is_named = np.abs(middles[event] - events["lag"][event] - middles[near]) < self._same
        is_named &= self._odds[event] < 1
        follows = np.where(np.bincount(which, is_named, len(own))[which] > 0, is_named, follows)
        return event[follows], near[follows], rates[which[follows]]
