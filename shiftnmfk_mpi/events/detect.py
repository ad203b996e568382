"""The events of one stretch of records, from the loudest down.

Loud arrivals meet by chance too, and would hide every quiet event. So each round takes what beats time-shifted copies
of the records as they then are, the factorisation takes those events off, and the next round looks at what is left:
first at the places that have had an event, and then everywhere.
"""

from typing import NamedTuple

import numpy as np

from ..support.columns import joined, with_columns
from .background import Background, rarest
from .judge import Judge
from .scan import Scan
from .separate import Separation, Separator
from .stack import stack_terms

_MOST_ROUNDS = 16
# This share of the false alarms goes to the places that have had an event. They are few, so far fainter events pass.
_KNOWN_SHARE = 0.25
# The fit has learnt how late each of their paths is, which leaves this share of an arrival's error.
_KNOWN_BLUR = 0.7
# An event at a known place is moved to one nearby where that raises its score by this much.
_ELSEWHERE = 3.0
# In a crowd even the best event may not pass. It is taken off on trial, so many times in a row, where chance gives
# fewer than this many as good. It stays if a weaker one passes after it.
_TRIALS, _PROMISING = 2, 0.5
# Parts of two events can pass for a third. So one that overlaps a better one waits a round, unless chance gives
# fewer than this many as good.
_BEYOND_DOUBT = 1e-3


class Detection(NamedTuple):
    """The events that were `found`, and the candidates that were `rejected`, best first.

    Both have the columns of the scan, and how many false events are `expected` to be as good in the whole record.
    An event that was found at the place of an earlier one is no surer than that.
    `least_expected` is that number for the clearest event that so much data could show.
    """

    found: Separation
    rejected: np.ndarray
    least_expected: float


def detect(
    scan: Scan, clear: np.ndarray, faint: np.ndarray | None, stations: np.ndarray, accepted: float,
    rng: np.random.Generator,
) -> Detection:  # fmt: skip
    """The events of which chance gives no more than `accepted`. The other arguments are as for `Separator`."""
    separator = Separator(scan, clear, faint, stations)
    anywhere, known = (Judge.for_length(clear.shape[1], rng) for _ in range(2))
    found, trials, least_expected = separator.untouched(), 0, 0.0
    # A false event earns the search more rounds, which find about as many again.
    budget = 1 / (2 - np.exp(-accepted))
    for _ in range(_MOST_ROUNDS):
        search, count = scan.everywhere(found.odds), len(found.events)
        background, share = (
            Background(search.terms, found.states, stations),
            budget * (1 - _KNOWN_SHARE * bool(count)),
        )
        candidates = anywhere.candidates(search, background, share * accepted)
        candidates = with_columns(
            candidates, expected=candidates["expected"] / share, follows=np.full(len(candidates), -1)
        )
        if not count and len(candidates):
            least_expected = float(anywhere.chance.expected(rarest(background.recorded, 2 * scan.reach)))
        best = candidates["expected"].min(initial=np.inf)
        trials = 0 if best <= accepted else trials + 1
        if trials <= _TRIALS and best <= max(accepted, _PROMISING):
            taken = _taken_now(candidates, accepted)
            found = separator.separate(_after(found.events, scan.polished(candidates[taken], search.terms)))
            candidates = candidates[~taken]
        if len(found.events) and len(
            repeats := _at_known_places(scan, found, known, stations, budget * _KNOWN_SHARE, accepted)
        ):
            found = separator.separate(joined(found.events, repeats))
        if len(found.events) == count:
            break
    events = found.events if len(found.events) else separator.untouched(candidates[:0]).events
    follows = events["follows"]
    events["expected"] = np.maximum(
        events["expected"], np.where(follows < 0, 0.0, events["expected"][follows])
    )
    passed = events["expected"] <= accepted
    found = found._replace(events=events) if passed.all() else separator.separate(events[passed])
    return Detection(found, joined(events[~passed & (follows < 0)], candidates), least_expected)


def _taken_now(candidates: np.ndarray, accepted: float) -> np.ndarray:
    """The best, and the others that pass and need not wait."""
    first, last = candidates["arrivals"].min(axis=1), candidates["arrivals"].max(axis=1)
    overlaps = np.tril((first[:, None] < last) & (first < last[:, None]), -1).any(axis=1)
    taken = candidates["expected"] <= np.where(overlaps, min(accepted, _BEYOND_DOUBT), accepted)
    taken[0] = True
    return taken


def _after(earlier: np.ndarray, new: np.ndarray) -> np.ndarray:
    """All the events. One that a search everywhere took `earlier` is at least as sure as any `new` one."""
    if not len(earlier):
        return new
    surest = np.where(earlier["follows"] < 0, new["expected"].min(), np.inf)
    return joined(with_columns(earlier, expected=np.minimum(earlier["expected"], surest)), new)


def _at_known_places(
    scan: Scan, found: Separation, judge: Judge, stations: np.ndarray, share: float, accepted: float
) -> np.ndarray:
    """The events that pass at the places of those that were `found`. Each `follows` the first at its place."""
    firsts = np.unique(found.events["source"], return_index=True)[1]
    search = scan.at(found.events[firsts], found.tau.T, found.odds, _KNOWN_BLUR * scan.error)
    background = Background(search.terms, found.states, stations)
    events = judge.candidates(search, background, share * accepted)
    events = events[events["expected"] <= share * accepted]
    if not len(events):
        return events
    # The first at a place may itself have been moved there from another.
    firsts = np.where(found.events["follows"][firsts] < 0, firsts, found.events["follows"][firsts])
    times, terms = scan.rays.times(events["point"], events["slowness"]), stack_terms(found.odds, scan.error)
    here = with_columns(
        events, arrivals=times + np.median(events["arrivals"] - times, axis=1, keepdims=True),
        expected=events["expected"] / share, follows=firsts[events["place"]],
    )  # fmt: skip
    nearby = scan.polished(here, terms)
    there, fitted = background.along(np.array([nearby["arrivals"], events["arrivals"]]), terms)[0].sum(
        axis=-1
    )
    return with_columns(np.where(there > fitted + _ELSEWHERE, nearby, here), score=np.maximum(there, fitted))
