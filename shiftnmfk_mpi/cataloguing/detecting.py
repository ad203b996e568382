"""The events of one window, from the loudest down.

Loud arrivals meet by chance too, and would hide every quiet event. So each round takes what beats slides of the
records as they then are, and the next looks at what those events leave.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ..scan.finder import Finder, Search
from .alarms import TAIL, Alarms, too_many_for_chance
from .claims import Claims, Detection

_MOST_ROUNDS = 8
# A round that adds no more than this share to the events is the last.
_WORTH_A_ROUND = 0.1
# One slide is enough to skim the loud events off. More are drawn while an event beats them all and yet fails,
# and until they are long enough to hold one false alarm at the rate that is accepted.
_SLIDES = (1, 4, 8, 16)
# These shares of the false alarms go to the search of every place, and to that of the places that have had an
# event, which are few and so let far fainter events through. The rest is for looking again after more slides.
_ANYWHERE_SHARE, _KNOWN_SHARE = 0.4, 0.25


def detect(
    finder: Finder, odds: np.ndarray, stations: np.ndarray, accepted: float, rng: np.random.Generator
) -> list[Detection]:
    """The events in `odds` (N, length) whose rate of false alarms to a sample is below `accepted`.

    `stations` (N,) numbers the rows alike where they are one station's.
    """
    rounds = _Rounds(finder, odds, stations, accepted, rng)
    for _ in range(_MOST_ROUNDS):
        before = len(rounds.found)
        alarms = rounds.take(finder.search, _ANYWHERE_SHARE)
        if len(rounds.found) - before <= _WORTH_A_ROUND * before:
            break
    # What chance gives without the events is the better measure, and those that were taken together must beat it.
    judged = (
        min(each, rounds.rated(each, alarms, _ANYWHERE_SHARE), key=lambda own: own.rate)
        for each in rounds.found
    )
    if not (found := [each for each in judged if each.rate <= accepted]):
        return []

    rounds.start_from(found)
    rounds.take(
        partial(finder.search_at, np.array([each.point for each in found]), found[0].slowness), _KNOWN_SHARE
    )
    return [each for each in rounds.found if each.rate <= accepted]


class _Rounds:
    """The events that are `found` so far, and their `claims`."""

    def __init__(
        self,
        finder: Finder,
        odds: np.ndarray,
        stations: np.ndarray,
        accepted: float,
        rng: np.random.Generator,
    ) -> None:
        self._finder, self._odds, self._stations, self._accepted, self._rng = (
            finder,
            odds,
            stations,
            accepted,
            rng,
        )
        self.start_from([])

    def start_from(self, events: list[Detection]) -> None:
        self.found, self.claims = events, Claims(self._finder, self._odds, self._stations)
        for each in events:
            self.claims.take(each.arrivals)

    def rated(self, event: Detection, alarms: Alarms, share: float) -> Detection:
        """`share` is that of the false alarms which the search that found it may raise."""
        return replace(
            event, rate=alarms.rate(event.score) / share, least=alarms.threshold(share * self._accepted)
        )

    def take(self, searching: Callable[[np.ndarray], Search], share: float) -> Alarms:
        """One round of a search in what is left. Returns what its slides found."""
        left, length, rate = self._odds * ~self.claims.taken, self._odds.shape[1], share * self._accepted
        search, logs = searching(left)
        guesses, alarms = search(np.zeros(len(left))), Alarms(np.zeros(0), 0.0)
        for slides in _SLIDES:
            while alarms.exposure < slides * length:
                slid = search(self._rng.uniform(0, length, self._stations.max() + 1)[self._stations])
                chance = islice(Claims(self._finder, left, self._stations).distinct(slid, logs), 2 * TAIL)
                alarms = Alarms(
                    np.append(alarms.scores, [each.score for each in chance]), alarms.exposure + length
                )
            events = sorted(
                self.claims.copy().distinct(guesses, logs, alarms.threshold(np.inf)),
                key=lambda each: -each.score,
            )
            rates = np.array([alarms.rate(each.score) for each in events])
            count = max(
                int(np.sum(rates <= rate)), too_many_for_chance(rates * length, rate * length, slides)
            )
            failing = events[count:] + [each for each in self.found if each.rate > self._accepted]
            undecided = any(
                alarms.scores.max(initial=0) < each.score < alarms.threshold(rate) for each in failing
            )
            if count > _WORTH_A_ROUND * len(self.found) or not undecided or rate * alarms.exposure >= 1:
                break
        for each in events[:count]:
            point, arrivals = self._finder.polished(each.point, each.slowness, each.arrivals, logs)
            self.claims.take(arrivals)
            self.found.append(self.rated(replace(each, point=point, arrivals=arrivals), alarms, share))
        return alarms
