"""The table of events, as a run and a catalogue alike give it. Each adds its own columns."""

from collections.abc import Sequence

import numpy as np

from ..support.columns import table_of
from ..support.selecting import utc_text
from .location import Place

_PARTS = ("", "_std", "_low", "_high")


def place_type(dims: int) -> list[tuple]:
    """`coordinates` are a position, its standard deviation and its interval's ends. `metres` are its errors."""
    return [("coordinates", "<f8", (len(_PARTS), dims)), ("metres", "<f8", (dims,))]


def place_columns(place: Place) -> dict[str, np.ndarray]:
    """Its values in `place_type`."""
    assert place.position_std is not None and place.position_interval is not None
    metres = place.position_std if place.error_metres is None else place.error_metres
    return {
        "coordinates": np.array([place.position, place.position_std, *place.position_interval.T]),
        "metres": metres,
    }


def coordinate_columns(axes: Sequence[str]) -> list[str]:
    """The names under which tables give a position and its errors."""
    return [f"{axis}{part}" for part in _PARTS for axis in axes]


def metric_columns(axes: Sequence[str]) -> list[str]:
    """Those that geographic positions add: the errors in metres, and the depth if there is an elevation."""
    if not axes or axes[0] != "latitude":
        return []
    return ["east_std_m", "north_std_m", *["depth"] * (len(axes) == 3)]


def coordinates_of(axes: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """The `coordinate_columns` of `rows` that have those of `place_type`."""
    names = coordinate_columns(axes)
    return dict(zip(names, rows["coordinates"].reshape(len(rows), len(names)).T, strict=True))


def metres_of(axes: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Their `metric_columns`."""
    return dict(
        zip(metric_columns(axes), [*rows["metres"].T[:2], *-rows["coordinates"][:, 0, 2:].T], strict=False)
    )


def events_table(axes: Sequence[str], events: np.ndarray, dated: bool) -> np.recarray:
    """For `events` in order of time, with a `source` from 0, `time`, `time_std`, `doubtful` and `place_type`."""
    return table_of(
        event=np.arange(1, len(events) + 1), source=events["source"] + 1, time=events["time"],
        time_std=events["time_std"],
        utc=np.array([utc_text(time) if dated else "" for time in events["time"].tolist()], "U27"),
        **coordinates_of(axes, events), doubtful=events["doubtful"], **metres_of(axes, events),
    ).view(np.recarray)  # fmt: skip


def timed_type(dims: int) -> np.dtype:
    """The columns that `events_table` needs."""
    return np.dtype(
        [("source", int), ("time", float), ("time_std", float), ("doubtful", bool), *place_type(dims)]
    )


def no_events(axes: Sequence[str] = ()) -> np.recarray:
    """The table of events with no rows."""
    return events_table(axes, np.zeros(0, timed_type(len(axes))), False)
