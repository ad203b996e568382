"""The table of events."""

from collections.abc import Sequence

import numpy as np

_PARTS = ("", "_std", "_low", "_high")


def coordinate_columns(axes: Sequence[str]) -> list[str]:
    """The names under which tables give a position and its errors."""
    return [f"{axis}{part}" for part in _PARTS for axis in axes]


def no_events(axes: Sequence[str] = ()) -> np.recarray:
    """The table of events with no rows."""
    timing = [("event", int), ("source", int), ("time", float), ("time_std", float), ("utc", "U27")]
    return np.recarray(
        0, [*timing, *((name, float) for name in coordinate_columns(axes)), ("doubtful", bool)]
    )
