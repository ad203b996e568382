"""The one table of events. The scan or the factorisation proposes its rows, and each later stage fills in its columns.

It is a NumPy structured array with the columns that `_columns` declares. Times are in samples of the records, and
points are in the array's frame. `tables.py` turns it into the tables that users get.
"""

from dataclasses import astuple, fields
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .location import Direction, Place

# The marks of an event, in the order in which events.csv gives them. Location finds the first ones, and
# `sources.doubts` the rest.
PLACE_DOUBTS = ("unexplained", "unchecked", "ring", "mirror", "rival", "pressed", "far", "vague", "thin")
DOUBTS = (*PLACE_DOUBTS, "weak", "partial", "echo", "speed", "clock")
# An event is doubtful if it may not be real, or may lie outside its stated region. These marks only state that region.
STATED = ("ring", "mirror", "pressed", "far", "vague")
# The filters of `prepare` move an arrival by about this many samples, by its shape and loudness.
FILTER_ERROR = 0.5
NONE = -1


class FoundBy(IntEnum):
    SCAN = 0
    FACTORISATION = 1
    CORRELATION = 2
    TEMPLATE = 3


class Shape(NamedTuple):
    """The numbers of an array's `rows`, of a point's `dims` and of the records' `sensors`."""

    rows: int
    dims: int
    sensors: int


class _Column(NamedTuple):
    """One holds its `blank` until a stage fills it in."""

    shape: tuple[int, ...] = ()
    kind: Any = float
    blank: Any = np.nan


def _columns(rows: int, dims: int, sensors: int) -> dict[str, _Column]:
    return {
        # From whatever proposed it.
        "found_by": _Column((), np.int8, FoundBy.SCAN),
        "origin": _Column(),  # When it was emitted. Until it is located, the mean of its arrivals.
        "point": _Column((dims,)),
        "arrivals": _Column((rows,)),  # As its point predicts them.
        "picks": _Column((rows,)),  # NaN where a row did not hear it.
        "pick_std": _Column((rows,)),
        "timing_std": _Column(blank=FILTER_ERROR),  # The error that all its picks share.
        "score": _Column(),  # The sum of the rows' log odds, or its height in a factorisation's waveform.
        "rate": _Column(blank=0.0),  # Of false events that are as good, to a sample.
        "silent": _Column(blank=0.0),  # The share of the rows that should have heard it and did not.
        # For a steady sound, which has no onset: the time to be measured as one.
        "steady_span": _Column(blank=0.0),
        "window": _Column((), int, 0),
        # From its waveforms.
        "is_fine": _Column((rows,), bool, False),  # Which picks come from cross-correlation.
        "duration": _Column(),
        "band": _Column((2,)),  # In Hz.
        "power": _Column((sensors,)),  # The mean square, in the recordings' units.
        "likeness": _Column(),  # The largest share of its power that it has in common with a sound from elsewhere,
        "lag": _Column(),  # and how much earlier that came.
        "is_part": _Column((), bool, False),  # Whether what rises at its picks is that other sound.
        # From location.
        "height": _Column(blank=0.0),  # Above sensors that have no heights, in the user's unit.
        "error_scale": _Column((2,)),  # The `ErrorScale` that the job's other events tell.
        "error": _Column(),  # Of a usual pick, by which its place is told from another.
        "origin_std": _Column(),
        "residuals": _Column((rows,)),  # NaN where a pick was set aside.
        # In the user's frame: the position, its error, and the ends of its 95% interval.
        "coordinates": _Column((4, dims)),
        "covariance": _Column((dims, dims)),  # For latitude and longitude, in metres east, north and up.
        "direction": _Column((len(fields(Direction)),)),
        # Events that are known to have one source: by their template, or by the component that proposed them.
        "family": _Column((), int, NONE),
        # From the templates of earthquakes.
        "match": _Column((), int, NONE),  # Its row among the templates' matches.
        "correlation": _Column(),
        "relative_std": _Column((dims,)),  # Of its place within its family, in the user's unit.
        "magnitude": _Column(),
        "magnitude_std": _Column(),
        "magnitude_type": _Column((), "U8", ""),
        # From the stage that turns events into sources.
        "source": _Column((), int, NONE),
        "echo_of": _Column((), int, 0),  # The number, from 1, of the row that it is the echo of.
        "chance": _Column(),  # The false discovery rate of the events that are as good.
        "doubts": _Column((), [(code, bool) for code in DOUBTS], False),
    }


@cache
def _blank(shape: Shape) -> np.ndarray:
    columns = _columns(*shape)
    row = np.zeros(1, [(name, column.kind, column.shape) for name, column in columns.items()])
    for name, column in columns.items():
        row[name] = column.blank
    return row


def new_events(shape: Shape, count: int = 0, **columns: Any) -> np.ndarray:
    """A table of `count` events with these `columns`, and the others blank."""
    events = _blank(shape).repeat(count)
    for name, column in columns.items():
        events[name] = column
    return events


def set_place(event: np.void, place: Place) -> None:
    """Fill in the `coordinates`, the `covariance` and the `direction` of a row, if the `place` has a position."""
    if place.position_interval is not None and place.direction is not None:
        event["coordinates"] = [place.position, place.position_std, *place.position_interval.T]
        is_geographic = place.covariance_metres is not None
        event["covariance"] = np.asarray(
            place.covariance_metres if is_geographic else place.position_covariance
        )
        event["height"] = place.height
        event["direction"] = np.array(astuple(place.direction), float)


def doubt_flags(events: np.ndarray) -> np.ndarray:
    """(E, len(DOUBTS)): which reasons each has."""
    return np.column_stack([events["doubts"][code] for code in DOUBTS])


def are_doubtful(events: np.ndarray) -> np.ndarray:
    return np.any([events["doubts"][code] for code in DOUBTS if code not in STATED], axis=0)


def members_of(events: np.ndarray) -> list[np.ndarray]:
    """The rows of each source's events, strongest first."""
    order = np.lexsort((-events["score"], events["source"]))
    return np.split(order, np.cumsum(np.bincount(events["source"])))[:-1]
