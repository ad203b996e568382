"""The events of one stretch of records, from the loudest down.

Loud arrivals meet by chance too, and would hide every quiet event. So each round takes what beats time-shifted copies
of the records as they then are, the factorisation takes those events off, and the next round looks at what is left:
everywhere, and then at the places that have had an event.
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

_MOST_ROUNDS = 16
# This share of the false alarms goes to the places that have had an event. They are few, so far fainter events pass.
_KNOWN_SHARE = 0.25
# An event at a known place is moved to one nearby where that raises its score by this much.
_ELSEWHERE = 3.0
# Parts of two events can pass for a third. So one that overlaps a better one waits a round, unless chance gives
# fewer than this many as good.
_BEYOND_DOUBT = 1e-3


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
        self.rejected = self.found.events
        self.least_expected: float | None = None
        self._anywhere, self._known = (Judge.for_length(self.found.odds.shape[1], rng) for _ in range(2))

    def run(self) -> None:
        """Until nothing more passes."""
        for _ in range(_MOST_ROUNDS):
            count = len(self.found.events)
            self._take_anywhere()
            self.take_repeats()
            if len(self.found.events) == count:
                break

    def keep(self, which: np.ndarray) -> None:
        self.found = self._separator.separate(self.found.events[which])

    def take_repeats(self) -> None:
        """Take what passes at the places that have had an event."""
        if len(self.found.events):
            self._take(_at_known_places(self._scan, self.found, self._known, self._accepted))

    def _take_anywhere(self) -> None:
        """Take what passes at any place. The other candidates are `rejected`."""
        search = self._scan.everywhere(self.found.odds)
        background = Background(search.terms, self.found.states, self._scan.array.stations)
        share = 1 - self._for_repeats if len(self.found.events) else 1.0
        candidates = self._anywhere.candidates(search, background, share * self._accepted)
        candidates["expected"] /= share
        if self.least_expected is None and len(candidates):
            clearest = rarest(background.recorded, 2 * self._scan.array.reach)
            self.least_expected = float(self._anywhere.chance.expected(clearest))
        waits = np.tril(_overlaps(candidates, candidates), -1).any(axis=1)
        taken = candidates["expected"] <= np.where(waits, min(self._accepted, _BEYOND_DOUBT), self._accepted)
        self.rejected = candidates[~taken]
        self._take(self._scan.polished(candidates[taken], search.terms))

    def _take(self, new: np.ndarray) -> None:
        if len(new):
            self.found = self._separator.separate(joined(self.found.events, new))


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


def _firsts(found: Separation) -> np.ndarray:
    return found.events[np.unique(found.events["source"], return_index=True)[1]]


def at_their_places(scan: Scan, found: Separation) -> ScanPass:
    """The search of what the events that were `found` leave, with their sources' own delays."""
    return scan.at(_firsts(found), found.tau.T, found.odds)


def as_predicted(scan: Scan, events: np.ndarray) -> np.ndarray:
    """With the arrivals that the medium gives their places."""
    times = scan.array.rays.times(events["point"], events["slowness"])
    return updated(events, arrivals=times + np.median(events["arrivals"] - times, axis=1, keepdims=True))


def _at_known_places(scan: Scan, found: Separation, judge: Judge, accepted: float) -> np.ndarray:
    """The candidates that pass at the places of the events that were `found`.

    None is surer than the first at its place, since it may have helped to choose that place.
    """
    firsts, search = _firsts(found), at_their_places(scan, found)
    background = Background(search.terms, found.states, scan.array.stations)
    events = judge.candidates(search, background, _KNOWN_SHARE * accepted)
    events = events[events["expected"] <= _KNOWN_SHARE * accepted]
    if not len(events):
        return events
    expected = np.maximum(events["expected"] / _KNOWN_SHARE, firsts["expected"][events["place"]])
    here = updated(as_predicted(scan, events), expected=expected)
    nearby = scan.polished(here, search.terms)
    both = np.array([nearby["arrivals"], events["arrivals"]])
    there, fitted = background.along(both, search.terms)[0].sum(axis=-1)
    return updated(np.where(there > fitted + _ELSEWHERE, nearby, here), score=np.maximum(there, fitted))
