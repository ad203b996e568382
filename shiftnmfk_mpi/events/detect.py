"""The events of one stretch of records, from the loudest down.

Loud arrivals meet by chance too, and would hide every quiet event. So each round takes what beats time-shifted copies
of the records as they then are, the factorisation takes those events off, and the next round looks at what is left:
first at the places that have had an event, and then everywhere.
"""

from typing import NamedTuple

import numpy as np

from ..data.events import new_events
from ..medium import Array
from ..support.columns import joined, updated
from .artefacts import find_artefacts
from .background import Background, rarest
from .chance import Judge
from .pick import silent_share
from .scan import Scan, ScanPass
from .separate import Separation, Separator
from .stack import stack_terms

_MOST_ROUNDS = 16
# This share of the false alarms goes to the places that have had an event. They are few, so far fainter events pass.
_KNOWN_SHARE = 0.25
# The fit has learnt how late each of their paths is, which leaves this share of an arrival's error.
_KNOWN_BLUR = 0.7
# An event at a known place is moved to one nearby where that raises its score by this much.
_ELSEWHERE = 3.0
# In a crowd even the best event may not pass, since the others are in the copies. So the best are taken off on trial,
# in so many rounds in a row, where chance gives fewer than this many as good. They stay if another passes after them.
_TRIALS, _PROMISING = 4, 0.5
# A trial is one more chance of a false event, and would itself be one more. So it counts as this many searches for each
# false event that is as good, which keeps what trials add to about a quarter.
_TRIAL_PRICE = 20.0
# A false event brings another round. That looks at nearly the same samples, so it is only this share of another chance.
_SECOND_CHANCE = 0.5
# Parts of two events can pass for a third. So one that overlaps a better one waits a round, unless chance gives
# fewer than this many as good.
_BEYOND_DOUBT = 1e-3
# A score grows by up to this factor when the events around it are taken off, or when its place is known.
_CLEARLY_STRONGER = 1.5


class Detection(NamedTuple):
    """The candidates that `passed`, with their picks; and those that were `rejected`, best first.

    `least_expected` is how many false events would be as good as the clearest that so much data could show.
    `artefacts` are the samples at which something struck all the sensors at once.
    """

    passed: np.ndarray
    rejected: np.ndarray
    least_expected: float
    artefacts: np.ndarray


def detect(
    scan: Scan,
    clear: np.ndarray,
    faint: np.ndarray | None,
    accepted: float,
    rng: np.random.Generator,
    new_places: bool = False,
) -> Detection:
    """The events of which chance gives no more than `accepted`: in all, or at `new_places`, where each adds a source.

    The other arguments are as for `Separator`.
    """
    artefacts, struck = find_artefacts(scan.array, clear)
    clear = np.where(struck, np.nan, clear)
    faint = None if faint is None else np.where(struck, np.nan, faint)
    rounds = _Rounds(scan, Separator(scan.array, clear, faint), accepted, rng, new_places)
    rounds.run()
    if (strays := _strays(rounds.found.events)).any():
        rounds.keep(~strays)
        rounds.take_repeats()
        rounds.run()
    return Detection(rounds.found.events, rounds.rejected, rounds.least_expected or 0.0, artefacts)


def as_events(
    array: Array, candidates: np.ndarray, recorded: np.ndarray, least_expected: float, searched: float
) -> np.ndarray:
    """The table of events for picked `candidates`, from `searched` samples of what was `recorded` (N, length)."""
    events = new_events(array.shape, len(candidates), origin=candidates["arrivals"].mean(axis=1))
    for name in ("point", "arrivals", "picks", "pick_std", "score"):
        events[name] = candidates[name]
    events["rate"] = np.maximum(candidates["expected"], least_expected) / searched
    events["silent"] = [
        silent_share(np.isfinite(event["picks"]), event["arrivals"], recorded, array.rays.waves)
        for event in events
    ]
    return events


class _Rounds:
    """The events that are `found` so far, and the searches of what they leave."""

    def __init__(
        self, scan: Scan, separator: Separator, accepted: float, rng: np.random.Generator, new_places: bool
    ) -> None:
        self._for_repeats = 0.0 if new_places else _KNOWN_SHARE
        self._scan, self._separator, self._accepted = scan, separator, accepted
        self.found = separator.untouched()
        self.least_expected: float | None = None
        self._anywhere, self._known = (Judge.for_length(self.found.odds.shape[1], rng) for _ in range(2))

    @property
    def _budget(self) -> float:
        """This round's share of the false alarms: what further rounds and the events on trial leave."""
        on_trial = sum(event["expected"] for event in self.found.events if event["expected"] > self._accepted)
        return 1 / (1 - _SECOND_CHANCE * np.expm1(-self._accepted)) / (1 + _TRIAL_PRICE * on_trial)

    def run(self) -> None:
        """Until nothing more passes. Those that are on trial then are put back."""
        trials = 0
        for _ in range(_MOST_ROUNDS):
            count = len(self.found.events)
            candidates, terms = self._take_anywhere()
            repeats = self.take_repeats()
            trials = 0 if len(self.found.events) > count else trials + 1
            if trials > _TRIALS or (trials and min(_best(candidates), _best(repeats)) > _PROMISING):
                break
            if trials and _best(repeats) <= _best(candidates):
                self._take(repeats)
            elif trials:
                self._take(self._scan.polished(candidates[:1], terms))
                candidates = candidates[1:]
        passed = self.found.events["expected"] <= self._accepted
        self.rejected = joined(self.found.events[~passed], candidates)
        if not passed.all():
            self.keep(passed)

    def keep(self, which: np.ndarray) -> None:
        self.found = self._separator.separate(self.found.events[which])

    def take_repeats(self) -> np.ndarray:
        """Take what passes at the places that have had an event. Gives all the promising candidates there."""
        share, accepted = self._budget * _KNOWN_SHARE, self._accepted
        repeats = _at_known_places(self._scan, self.found, self._known, share, accepted)
        if _best(repeats) <= accepted:
            self._take(repeats[repeats["expected"] <= accepted])
        return repeats

    def _take_anywhere(self) -> tuple[np.ndarray, np.ndarray]:
        """Take what passes at any place. Gives the other candidates, and the terms of their scores."""
        search = self._scan.everywhere(self.found.odds)
        background = Background(search.terms, self.found.states, self._scan.array.stations)
        share = self._budget * (1 - self._for_repeats * bool(len(self.found.events)))
        candidates = self._anywhere.candidates(search, background, share * self._accepted)
        candidates["expected"] /= share
        if self.least_expected is None and len(candidates):
            clearest = rarest(background.recorded, 2 * self._scan.array.reach)
            self.least_expected = float(self._anywhere.chance.expected(clearest))
        if _best(candidates) > self._accepted:
            return candidates, search.terms
        taken = _taken_now(candidates, self._accepted)
        self._take(self._scan.polished(candidates[taken], search.terms))
        return candidates[~taken], search.terms

    def _take(self, new: np.ndarray) -> None:
        self.found = self._separator.separate(_after(self.found.events, new))


def _overlaps(events: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(events, others): whether the arrivals of the two are among each other."""
    one, other = events["arrivals"], others["arrivals"]
    return (one.min(axis=1)[:, None] < other.max(axis=1)) & (other.min(axis=1) < one.max(axis=1)[:, None])


def _strays(events: np.ndarray) -> np.ndarray:
    """(E,): the only events at their places that overlap a stronger one of a place with several.

    Each may be made of parts of two events whose places were not yet known, so those places get the first claim.
    """
    lone, scores = np.bincount(events["source"])[events["source"]] == 1, events["score"]
    return lone & (_overlaps(events, events) & ~lone & (scores > scores[:, None])).any(axis=1)


def _best(candidates: np.ndarray) -> float:
    return float(candidates["expected"].min()) if len(candidates) else np.inf


def _taken_now(candidates: np.ndarray, accepted: float) -> np.ndarray:
    """The best, and the others that pass and need not wait."""
    waits = np.tril(_overlaps(candidates, candidates), -1).any(axis=1)
    taken = candidates["expected"] <= np.where(waits, min(accepted, _BEYOND_DOUBT), accepted)
    taken[0] = True
    return taken


def _after(earlier: np.ndarray, new: np.ndarray) -> np.ndarray:
    """All the events. One that was taken `earlier` is as sure as any `new` one that is not clearly stronger."""
    if not len(earlier):
        return new
    lent = np.where(new["score"] <= _CLEARLY_STRONGER * earlier["score"][:, None], new["expected"], np.inf)
    return joined(updated(earlier, expected=np.minimum(earlier["expected"], lent.min(axis=1))), new)


def _firsts(found: Separation) -> np.ndarray:
    return found.events[np.unique(found.events["source"], return_index=True)[1]]


def at_their_places(scan: Scan, found: Separation) -> ScanPass:
    """The search of what the events that were `found` leave, with their sources' own delays."""
    return scan.at(_firsts(found), found.tau.T, found.odds, _KNOWN_BLUR * scan.array.error)


def as_predicted(scan: Scan, events: np.ndarray) -> np.ndarray:
    """With the arrivals that the medium gives their places."""
    times = scan.array.rays.times(events["point"], events["slowness"])
    return updated(events, arrivals=times + np.median(events["arrivals"] - times, axis=1, keepdims=True))


def _at_known_places(
    scan: Scan, found: Separation, judge: Judge, share: float, accepted: float
) -> np.ndarray:
    """The promising candidates at the places of the events that were `found`.

    None is surer than the first at its place, since it may have helped to choose that place.
    """
    if not len(found.events):
        return found.events
    firsts, search = _firsts(found), at_their_places(scan, found)
    background = Background(search.terms, found.states, scan.array.stations)
    events = judge.candidates(search, background, share * accepted)
    events = events[events["expected"] <= share * max(accepted, _PROMISING)]
    if not len(events):
        return events
    expected = np.maximum(events["expected"] / share, firsts["expected"][events["place"]])
    here = updated(as_predicted(scan, events), expected=expected)
    terms = stack_terms(found.odds, scan.array.error)
    nearby = scan.polished(here, terms)
    both = np.array([nearby["arrivals"], events["arrivals"]])
    there, fitted = background.along(both, terms)[0].sum(axis=-1)
    return updated(np.where(there > fitted + _ELSEWHERE, nearby, here), score=np.maximum(there, fitted))
