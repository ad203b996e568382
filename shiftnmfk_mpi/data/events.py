"""The table of events."""

from collections.abc import Sequence

import numpy as np

from .location import Place

_PARTS = ("", "_std", "_low", "_high")


def coordinate_columns(axes: Sequence[str]) -> list[str]:
    """The names under which tables give a position and its errors."""
    return [f"{axis}{part}" for part in _PARTS for axis in axes]


def metric_columns(axes: Sequence[str]) -> list[str]:
    """Those that geographic positions add: the errors in metres, and the depth if there is an elevation."""
    if not axes or axes[0] != "latitude":
        return []
    return ["east_std_m", "north_std_m", *["depth"] * (len(axes) == 3)]


def metric_values(place: Place) -> list[float]:
    """A place's values in `metric_columns`."""
    if place.error_metres is None:
        return []
    return [*place.error_metres[:2], *([] if place.depth is None else [place.depth])]


def table_of(**columns: np.ndarray) -> np.recarray:
    """A record array with these columns."""
    table = np.recarray(
        len(next(iter(columns.values()))), [(name, each.dtype) for name, each in columns.items()]
    )
    for name, column in columns.items():
        table[name] = column
    return table


def no_events(axes: Sequence[str] = ()) -> np.recarray:
    """The table of events with no rows."""
    timing = [("event", int), ("source", int), ("time", float), ("time_std", float), ("utc", "U27")]
    return np.recarray(
        0,
        [
            *timing,
            *((name, float) for name in coordinate_columns(axes)),
            ("doubtful", bool),
            *((name, float) for name in metric_columns(axes)),
        ],
    )
