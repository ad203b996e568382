"""Two passes over the waveforms: one makes templates of the strongest events, and one matches and measures all."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..events.network import Network
from ..parallel.workers import Workers
from ..support.columns import joined, table_of, with_columns
from .responses import Responses
from .seismograms import Layout
from .templates import distinct, templates_of
from .windows import Matcher, snippets

_MOST_EVENTS_OF_PLACE = 200  # From which its templates are made.
_MOST_VALUES = 2**26  # In the snippets of all events, which bounds the memory.
# The search costs as much again for each template.
_MOST_TEMPLATES = 256


class Keeper(Protocol):
    """Computes what it has not kept from an earlier start of the job."""

    def map(
        self, function: Callable[..., np.ndarray], context: Any, tasks: Sequence[tuple], noun: str, /
    ) -> list: ...

    def once(self, compute: Callable[[], np.ndarray]) -> np.ndarray: ...


class Matches(NamedTuple):
    """The `templates`, and the `matches` as `Matcher.heard` gives them, each with its `window`."""

    layout: Layout
    templates: np.ndarray
    matches: np.ndarray


def listen(
    network: Network,
    layout: Layout,
    events: np.ndarray,
    responses: Responses | None,
    keeper: Keeper,
    workers: Workers,
) -> Matches:
    """To `events` with `marks` (rows,) in samples, a `point`, a `score`, a `window` and a `place`."""
    templates = keeper.once(lambda: _templates(network, layout, events, workers))
    matcher = Matcher(layout, templates, responses, network.false_alarm_rate, network.seed)
    middles = events["marks"].mean(axis=1)
    order, tasks, numbers = np.argsort(middles, kind="stable"), [], []
    for number, extent in enumerate(network.extents):
        ends = np.searchsorted(middles[order], [(part.start, part.stop) for part in extent.parts])
        near = np.concatenate([order[first:end] for first, end in ends])
        is_own = events["window"][near] == number
        if len(templates) or is_own.any():
            tasks.append((extent, table_of(event=near, marks=events["marks"][near], is_own=is_own)))
            numbers.append(number)
    found = keeper.map(Matcher.heard, matcher, tasks, "windows of the waveforms")
    windows = np.repeat(numbers, [len(own) for own in found]).astype(int)
    return Matches(
        layout,
        templates,
        with_columns(np.concatenate([np.zeros(0, matcher.columns), *found]), window=windows),
    )


def _templates(network: Network, layout: Layout, events: np.ndarray, workers: Workers) -> np.ndarray:
    events = events[np.lexsort((-events["score"], events["place"]))]
    ranks = np.arange(len(events)) - np.searchsorted(events["place"], events["place"])
    most = _MOST_VALUES // (len(layout.lanes[0]) * len(layout.cut))
    # Places are numbered from the strongest, and each gives a few events before any gives many.
    chosen = np.argsort((ranks + 1) * np.sqrt(events["place"] + 1), kind="stable")
    events = events[chosen[ranks[chosen] < _MOST_EVENTS_OF_PLACE][:most]]
    events = events[np.argsort(events["window"], kind="stable")]
    tasks = [(network.extents[own["window"][0]], own["marks"]) for own in _split(events, "window")]
    cut = joined(*workers.map(snippets, layout, tasks, "windows for the templates"))
    events = with_columns(events, snippet=cut["snippet"], marks=cut["marks"])
    tasks_by_place = [
        (own,) for own in _split(events[np.lexsort((-events["score"], events["place"]))], "place")
    ]
    found = [
        own
        for own in workers.map(templates_of, layout, tasks_by_place, "places for the templates")
        if len(own)
    ]
    return distinct(layout, joined(*found), _MOST_TEMPLATES) if found else np.zeros(0)


def _split(table: np.ndarray, column: str) -> list[np.ndarray]:
    return np.split(table, 1 + np.flatnonzero(np.diff(table[column])))
