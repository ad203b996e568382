"""The one stage that turns located events into sources.

It decides which events come from one source and which sources are echoes. `doubts.py` then decides which are doubtful.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.events import NONE, members_of
from ..events.associate import ONE_PLACE, by_place, group
from ..events.pick import usual_picks
from ..medium import Array
from ..support.columns import updated
from .echoes import find_echoes


class Sources(NamedTuple):
    """The `events`, each with its `source`; and for each source, the one that it is the echo of, or `NONE`.

    Sources are numbered by falling total score, with the echoes after all the others.
    """

    events: np.ndarray
    echo_of: np.ndarray


def usual_event(events: np.ndarray) -> np.void:
    """One row that stands for a source: that of its strongest event, with the usual picks of all its `events`."""
    usual, marks = events[events["score"].argmax()].copy(), events["doubts"]
    usual["chance"] = events["chance"].min()
    usual["doubts"]["weak"], usual["doubts"]["clock"] = marks["weak"].all(), marks["clock"].all()
    if len(events) > 1:
        events = events if marks["clock"].all() else events[~marks["clock"]]
        usual["picks"], usual["pick_std"] = usual_picks(events, usual["arrivals"])
        # Refined picks outweigh the others.
        usual["error_scale"] = events["error_scale"][events["is_fine"].any(axis=1).argmax()]
    return usual


def find_sources(array: Array, events: np.ndarray) -> Sources:
    """For located `events`, which keep their order."""
    events = events.copy()
    events["source"] = _by_family_or_place(events)
    echoes = find_echoes(array, events)
    is_echo = echoes.of != NONE
    events["echo_of"] = echoes.after + 1
    events["doubts"]["echo"] = echoes.is_suspect[events["source"]]
    order = np.argsort(is_echo, kind="stable")
    numbers = np.argsort(order)
    events["source"] = numbers[events["source"]]
    found = Sources(events, np.where(is_echo, numbers[echoes.of], NONE)[order])
    # Echoes are sought among wide groups, as an earthquake that is alone in its group is easily taken for one.
    return _regrouped(found, partial(_by_family_or_place, are_fixed=True)) if array.told.in_ground else found


def find_sources_of_run(array: Array, events: np.ndarray) -> Sources:
    """As `find_sources`, with the echoes sought among narrower groups, which then merge.

    A run places a source by all its events, so an echo from nearly the same direction must not join it.
    """
    radius = ONE_PLACE * np.median(events["error"]) if len(events) else 0.0
    narrow = group(events["arrivals"], events["score"], radius)
    found = find_sources(array, updated(events, family=narrow))
    return _regrouped(found, partial(by_place, are_fixed=array.told.in_ground))


def _regrouped(found: Sources, grouped: Callable[[np.ndarray], np.ndarray]) -> Sources:
    """With the events that are no echoes in the sources that `grouped` gives them."""
    events, echo_of = found
    strongest = np.array([own[0] for own in members_of(events)], int)
    is_echo, originals = echo_of[events["source"]] != NONE, strongest[echo_of[echo_of != NONE]]
    merged = grouped(events[~is_echo])
    count = merged.max(initial=NONE) + 1
    events["source"][~is_echo] = merged
    events["source"][is_echo] += count - np.sum(echo_of == NONE)
    return Sources(events, np.append(np.full(count, NONE), events["source"][originals]))


def _by_family_or_place(events: np.ndarray, are_fixed: bool = False) -> np.ndarray:
    """(E,): each one's source, numbered by falling total score. Earthquakes of one place may be several families."""
    labels, rest = events["family"].copy(), events["family"] == NONE
    labels[rest] = labels.max(initial=NONE) + 1 + by_place(events[rest], are_fixed)
    labels = np.unique(labels, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(labels, events["score"]), kind="stable"))[labels]
