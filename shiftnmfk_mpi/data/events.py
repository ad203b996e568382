"""The table of events, as a run and a catalogue alike give it. Each adds its own columns."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from itertools import combinations_with_replacement

import numpy as np

from ..support.columns import table_of
from ..support.selecting import utc_text
from .location import Direction, Place
from .records import METRES, Records

_PARTS = ("", "_std", "_low", "_high")
_DIRECTION = tuple(each.name for each in fields(Direction))
_SOUND = (("duration", float), ("low_hz", float), ("high_hz", float), ("level", float), ("refined", int))


def place_type(dims: int) -> list[tuple]:
    """`coordinates` are a position, its standard deviation and its interval's ends.

    The `covariance` of a geographic position is in metres east, north and up. What is not known is NaN.
    """
    return [
        ("coordinates", "<f8", (len(_PARTS), dims)), ("covariance", "<f8", (dims, dims)),
        ("direction", "<f8", len(_DIRECTION)),
    ]  # fmt: skip


def place_columns(place: Place, dims: int = 0) -> dict[str, np.ndarray]:
    """Its values in `place_type`. For a source with no position, they are NaN in so many `dims`."""
    if place.position_interval is None or place.direction is None:
        return {name: np.full(shape, np.nan) for name, _, shape in place_type(dims)}
    covariance = place.position_covariance if place.covariance_metres is None else place.covariance_metres
    return {
        "coordinates": np.array([place.position, place.position_std, *place.position_interval.T]),
        "covariance": np.asarray(covariance),
        "direction": np.array(astuple(place.direction), float),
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
    errors = np.sqrt(np.diagonal(rows["covariance"], axis1=1, axis2=2))
    return dict(zip(metric_columns(axes), [*errors.T[:2], *-rows["coordinates"][:, 0, 2:].T], strict=False))


def last_columns(axes: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Those that end every table of events or sources: the direction, the covariance and `echo_of`.

    That is the number of the row that one is the echo of, and 0 for none.
    """
    names = ("east", "north", "up") if metric_columns(axes) else axes
    pairs = combinations_with_replacement(range(len(axes)), 2)
    covariances = {f"cov_{names[i]}_{names[j]}": rows["covariance"][:, i, j] for i, j in pairs}
    return (
        dict(zip(_DIRECTION, rows["direction"].T, strict=True)) | covariances | {"echo_of": rows["echo_of"]}
    )


def sound_columns(head: Records, events: np.ndarray, ranges: np.ndarray) -> dict[str, np.ndarray]:
    """What the tables say of `events` with the columns of `heard_type`, at `ranges` (E, sensors) in the user's unit.

    The level is the median over the sensors of what spherical spreading gives at one metre.
    """
    assert head.sensors is not None
    metres = METRES[head.sensors.length_unit or "m"] * ranges
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.ma.masked_invalid(10 * np.log10(events["power"] * metres**2 * (not head.in_ground)))
    band = events["band"].astype(float)
    return {
        "duration": events["duration"].astype(float) / head.samples_per_unit, "low_hz": band[:, 0],
        "high_hz": band[:, 1], "level": np.ma.filled(np.ma.median(levels, axis=1), np.nan),
        "refined": events["is_fine"].sum(axis=1),
    }  # fmt: skip


def without_echoes(table: np.ndarray) -> np.ndarray:
    """Of a table of events or sources."""
    return table[table["echo_of"] == 0]


def axes_of(table: np.ndarray, head: Records) -> tuple[str, ...]:
    """The names of the coordinates that a table of events or sources has."""
    return (
        tuple(axis for axis in head.sensors.axes if axis in (table.dtype.names or ())) if head.sensors else ()
    )


def utc_column(times: np.ndarray, dated: bool) -> np.ndarray:
    return np.array([utc_text(time) if dated else "" for time in times.tolist()], "U27")


def arrival_columns(
    stations: Sequence[str], waves: int, events: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> dict[str, np.ndarray]:
    """Those that every table of arrivals begins with, for arrivals at these `rows` of the records."""
    wave, sensor = np.divmod(rows, len(stations))
    names = np.array(["P", "S"] if waves > 1 else [""])
    return {"event": events, "sensor": np.array(stations)[sensor], "wave": names[wave], "time": times}


def csv_rows(table: np.ndarray) -> list[tuple]:
    """Of a table of events or sources, with an empty cell for what is no echo."""
    if "echo_of" not in (names := table.dtype.names or ()):
        return table.tolist()
    at = names.index("echo_of")
    return [(*row[:at], row[at] or None, *row[at + 1 :]) for row in table.tolist()]


def events_table(axes: Sequence[str], events: np.ndarray, dated: bool, **own: np.ndarray) -> np.recarray:
    """For `events` of `timed_type` in order of time, with a `source` from 0. A catalogue adds its `own` columns."""
    return table_of(
        event=np.arange(1, len(events) + 1), source=events["source"] + 1, time=events["time"],
        time_std=events["time_std"],
        utc=utc_column(events["time"], dated),
        **coordinates_of(axes, events), doubtful=events["doubtful"], **metres_of(axes, events), **own,
        **last_columns(axes, events), **{name: events[name] for name, _ in _SOUND},
    ).view(np.recarray)  # fmt: skip


def timed_type(dims: int) -> np.dtype:
    """The columns that `events_table` needs."""
    return np.dtype(
        [
            ("source", int),
            ("time", float),
            ("time_std", float),
            ("doubtful", bool),
            ("echo_of", int),
            *place_type(dims),
            *_SOUND,
        ]
    )


def no_events(axes: Sequence[str] = ()) -> np.recarray:
    """The table of events with no rows."""
    return events_table(axes, np.zeros(0, timed_type(len(axes))), False)


def are_far(table: np.ndarray) -> np.ndarray:
    """Which of a catalogue's events or sources have only a bearing."""
    return np.array(["far" in codes.split() for codes in table["doubts"].tolist()], bool) & np.isfinite(
        table["bearing"]
    )
