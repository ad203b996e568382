"""Which events are doubtful, beyond what their location and the search for echoes say. Each check marks the table."""

import numpy as np

from ..clocks.checking import Checker, Faults, about_clocks
from ..data.doubts import doubt
from ..data.events import FoundBy
from ..features.log_odds import clear_arrivals, pulse_reach
from ..location.describe import MANY_ASIDE
from ..parallel.workers import Workers
from ..support.errors import defect_text

# An event is doubtful when this share of those that are as strong may be false.
_CLOSE_CALL = 0.1
# Within the array, a source that this share of its nearer sensors missed may be made of parts of others.
_MANY_SILENT = 0.5
_STRONGER = 1.5  # In score.
_MOST_OVERLAPPING = 3  # So many events before each are looked at.


def mark_events(events: np.ndarray, searched: float) -> None:
    """Fill in each one's `chance`, and mark the weak and the partial ones. They were sought in `searched` samples."""
    source, expected = events["source"], events["rate"] * searched
    events["chance"] = _false_discovery_rates(expected)
    events["doubts"]["weak"] = events["chance"] > _CLOSE_CALL
    whole_events = np.bincount(source, ~is_partial(events["silent"], events["point"]))
    events["doubts"]["partial"] = whole_events[source] == 0


def mark_tails(events: np.ndarray) -> None:
    """An event may be only the tail of a stronger one that still sounds. The `events` are in order of time.

    That is so if it comes from the same source, or if only a template found it, as one may in any loud coda.
    """
    durations, own = np.nan_to_num(events["duration"]), np.arange(len(events))
    firsts, lasts = np.nanmin(events["picks"], axis=1), np.nanmax(events["picks"], axis=1) + durations
    for before in range(1, _MOST_OVERLAPPING + 1):
        other = np.maximum(own - before, 0)
        repeats = events["source"] == events["source"][other]
        repeats &= events["origin"] < (events["origin"] + durations)[other]
        is_matched = (events["found_by"] == FoundBy.TEMPLATE) & (firsts < lasts[other])
        events["doubts"]["echo"] |= (repeats | is_matched) & (
            _STRONGER * events["score"] < events["score"][other]
        )


def is_partial(silent: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether these `silent` shares are too high at these `points`. Parts fit a place outside the array more easily."""
    return silent >= np.where(np.linalg.norm(points, axis=-1) < 1, _MANY_SILENT, MANY_ASIDE)


def check_sensors(checker: Checker, events: np.ndarray, workers: Workers) -> Faults:
    """For `events` that are marked. Clocks that could not be learnt are at fault throughout."""
    if about_clocks(checker.archive.head)[1]:
        return Faults([], [(np.ones(len(checker.array.rows), bool), -np.inf, np.inf)])
    marks = events["doubts"]
    is_sure = ~(marks["weak"] | marks["partial"] | marks["echo"]) & (events["found_by"] != FoundBy.TEMPLATE)
    try:
        return checker.check(events, is_sure, workers)
    except Exception as error:  # A defect there does not cost the job its events.
        return Faults([doubt("stage failed", lost="the check of the sensors", cause=defect_text(error))])


def unclaimed_arrivals(
    log_odds: np.ndarray,
    samples: np.ndarray,
    picks: np.ndarray,
    width: float,
    durations: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, int]:
    """(N,): how many clear arrivals at each row lie at none of the `picks` (E, N); and how many there are in all.

    The `log_odds` (N, m) are of these `samples` (m,). An event also claims what follows within its `durations` (E,).
    """
    left, total, reach = [], 0, pulse_reach(width)
    for is_clear, own in zip(clear_arrivals(log_odds, width), picks.T, strict=True):
        times = samples[is_clear]
        begun, ended = np.sort(own - reach), np.sort(own + reach + durations)
        left.append(np.sum(np.searchsorted(begun, times) == np.searchsorted(ended, times)))
        total += len(times)
    return np.array(left), total


def _false_discovery_rates(expected: np.ndarray) -> np.ndarray:
    """For each event, the share of those as strong that chance would give (Benjamini and Hochberg, 1995)."""
    order = np.argsort(-expected, kind="stable")
    shares = np.empty(len(order))
    shares[order] = np.minimum.accumulate(np.minimum(expected[order] / np.arange(len(order), 0, -1), 1.0))
    return shares
