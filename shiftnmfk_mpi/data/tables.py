"""The tables that users get, in their own units, from the table of events. Each column is named here and nowhere else.

A table of sources is made from rows of the same table, one for each source.
"""

from collections.abc import Sequence
from dataclasses import fields
from itertools import combinations_with_replacement

import numpy as np

from ..support.columns import table_of
from ..support.selecting import utc_text
from .events import DOUBTS, FoundBy, Shape, are_doubtful, doubt_flags, new_events
from .location import Direction
from .records import METRES, Records, Sensors

HOUR = 3600.0
_EAST_NORTH_UP = ("east", "north", "up")

Columns = dict[str, np.ndarray]


def events_table(
    head: Records, events: np.ndarray, ranges: np.ndarray, is_doubtful: np.ndarray | None = None
) -> np.recarray:
    """events.csv, for `events` in order of time at `ranges` (E, sensors).

    A run says which are doubtful by their sources. A catalogue's events have doubts and more columns of their own.
    """
    axes, rate, is_catalog = _axes(head, events), head.samples_per_unit, is_doubtful is None
    times = head.start + events["origin"] / rate
    columns = {
        "event": np.arange(1, len(events) + 1),
        "source": events["source"] + 1,
        "time": times,
        "time_std": events["origin_std"] / rate,
        "utc": utc_column(times, head.dated),
        **coordinates_of(axes, events),
        "doubtful": are_doubtful(events) if is_doubtful is None else is_doubtful,
        **metres_of(axes, events),
    }
    if is_catalog:
        # A template can find an event that no one row shows clearly.
        squares = np.ma.masked_invalid(events["residuals"] ** 2).mean(axis=1).filled(np.nan)
        columns |= {
            "score": events["score"],
            "false_per_hour": events["rate"] * rate * HOUR,
            "chance": events["chance"],
            "arrivals": np.isfinite(events["residuals"]).sum(axis=1),
            "rms": np.sqrt(squares) / rate,
            "doubts": _doubt_codes(events),
        }
    columns |= last_columns(axes, events) | {
        "duration": events["duration"] / rate,
        "low_hz": events["band"][:, 0],
        "high_hz": events["band"][:, 1],
        "level": _levels(head, events["power"], np.hypot(ranges, events["height"][:, None])),
        "refined": events["is_fine"].sum(axis=1),
    }
    columns |= _height_of(head, events)
    if is_catalog and head.in_ground:
        columns |= {name: events[name] for name in ("magnitude", "magnitude_std", "magnitude_type")}
        columns["found_by"] = np.where(events["found_by"] == FoundBy.TEMPLATE, "template", "scan")
        columns["correlation"] = events["correlation"]
        for axis, errors in zip(_metric_axes(axes), events["relative_std"].T, strict=True):
            columns[f"relative_std_{axis}"] = errors
    return table_of(**columns).view(np.recarray)


def no_events(axes: Sequence[str] = ()) -> np.recarray:
    """A run's table of events, with no rows."""
    head = Records(np.zeros((0, 0)), sensors=Sensors(np.zeros((0, len(axes))), tuple(axes)))
    return events_table(head, new_events(Shape(0, len(axes), 1)), np.zeros((0, 1)), np.zeros(0, bool))


def sources_table(
    head: Records, sources: np.ndarray, times: list[np.ndarray], speed: float | None, speed_std: float
) -> np.recarray:
    """sources.csv of a catalogue. `times` are those of each source's events."""
    axes = _axes(head, sources)
    return table_of(
        source=np.arange(1, len(sources) + 1),
        **coordinates_of(axes, sources),
        speed=np.full(len(sources), speed or np.nan, float),
        speed_std=np.full(len(sources), speed_std, float),
        doubtful=are_doubtful(sources),
        chance=sources["chance"],
        **metres_of(axes, sources),
        events=np.array([len(own) for own in times], int),
        first=np.array([own.min() for own in times]),
        last=np.array([own.max() for own in times]),
        doubts=_doubt_codes(sources),
        **last_columns(axes, sources),
        **_height_of(head, sources),
    ).view(np.recarray)


def arrivals_table(head: Records, events: np.ndarray) -> np.recarray:
    """arrivals.csv: a row for each pick. The residual is empty where the pick was set aside."""
    picked, rate = np.nonzero(np.isfinite(events["picks"])), head.samples_per_unit
    waves, times = events["picks"].shape[1] // len(head.names), head.start + events["picks"][picked] / rate
    return table_of(
        **arrival_columns(head.names, waves, picked[0] + 1, picked[1], times),
        time_std=events["pick_std"][picked] / rate,
        residual=events["residuals"][picked] / rate,
        refined=events["is_fine"][picked],
    ).view(np.recarray)


def arrival_columns(
    stations: Sequence[str], waves: int, events: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> Columns:
    """Those that every table of arrivals begins with, for arrivals at these `rows` of the records."""
    wave, sensor = np.divmod(rows, len(stations))
    names = np.array(["P", "S"] if waves > 1 else [""])
    return {"event": events, "sensor": np.array(stations)[sensor], "wave": names[wave], "time": times}


def coordinates_of(axes: Sequence[str], rows: np.ndarray) -> Columns:
    """A position and its errors."""
    names = [axis + part for part in ("", "_std", "_low", "_high") for axis in axes]
    return dict(zip(names, rows["coordinates"].reshape(len(rows), len(names)).T, strict=True))


def metres_of(axes: Sequence[str], rows: np.ndarray) -> Columns:
    """What latitude and longitude add: the errors in metres, and the depth if there is an elevation."""
    if not _is_geographic(axes):
        return {}
    columns = {
        f"{name}_std_m": np.sqrt(rows["covariance"][:, i, i]) for i, name in enumerate(("east", "north"))
    }
    return columns | ({"depth": -rows["coordinates"][:, 0, 2]} if len(axes) == 3 else {})


def last_columns(axes: Sequence[str], rows: np.ndarray) -> Columns:
    """Those that end every table of sources: the direction, the covariance and `echo_of`."""
    columns = {field.name: own for field, own in zip(fields(Direction), rows["direction"].T, strict=True)}
    names = _metric_axes(axes)
    for i, j in combinations_with_replacement(range(len(axes)), 2):
        columns[f"cov_{names[i]}_{names[j]}"] = rows["covariance"][:, i, j]
    return columns | {"echo_of": rows["echo_of"]}


def utc_column(times: np.ndarray, dated: bool) -> np.ndarray:
    return np.array([utc_text(time) if dated else "" for time in times.tolist()], "U27")


def axes_of(table: np.ndarray, head: Records) -> tuple[str, ...]:
    """The names of the coordinates that a user's table of events or sources has."""
    return (
        tuple(axis for axis in head.sensors.axes if axis in (table.dtype.names or ())) if head.sensors else ()
    )


def without_echoes(table: np.ndarray) -> np.ndarray:
    """Of a table of events or sources."""
    return table[table["echo_of"] == 0]


def are_far(table: np.ndarray) -> np.ndarray:
    """Which of a catalogue's events or sources have only a bearing."""
    is_marked = np.array(["far" in codes.split() for codes in table["doubts"].tolist()], bool)
    return is_marked & np.isfinite(table["bearing"])


def are_well_placed(table: np.ndarray) -> np.ndarray:
    """Which of a catalogue's events or sources are not doubtful, and have an error that a map can show."""
    is_wide = [not {"far", "vague"}.isdisjoint(codes.split()) for codes in table["doubts"].tolist()]
    return ~(table["doubtful"] | np.array(is_wide, bool))


def csv_rows(table: np.ndarray) -> list[tuple]:
    """Of a table of events or sources, with an empty cell for what is no echo."""
    if "echo_of" not in (names := table.dtype.names or ()):
        return table.tolist()
    at = names.index("echo_of")
    return [(*row[:at], row[at] or None, *row[at + 1 :]) for row in table.tolist()]


def _axes(head: Records, rows: np.ndarray) -> tuple[str, ...]:
    assert head.sensors is not None
    return head.sensors.axes[: rows["point"].shape[1]]


def _height_of(head: Records, rows: np.ndarray) -> Columns:
    """Only sounds at sensors that have no heights have one."""
    is_flat = head.sensors and len(head.sensors.axes) == 2
    return {"height": rows["height"]} if is_flat and head.prepared and not head.in_ground else {}


def _is_geographic(axes: Sequence[str]) -> bool:
    return "latitude" in axes


def _metric_axes(axes: Sequence[str]) -> Sequence[str]:
    return _EAST_NORTH_UP[: len(axes)] if _is_geographic(axes) else axes


def _levels(head: Records, power: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """(E,) in dB: the median over the sensors of what spherical spreading gives at one metre. Not for ground motion."""
    assert head.sensors is not None
    if head.in_ground:
        return np.full(len(power), np.nan)
    metres = METRES[head.sensors.length_unit or "m"] * ranges
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.ma.masked_invalid(10 * np.log10(power * metres**2))
    return np.ma.filled(np.ma.median(levels, axis=1), np.nan)


def _doubt_codes(rows: np.ndarray) -> np.ndarray:
    kinds, own = np.unique(doubt_flags(rows) @ (1 << np.arange(len(DOUBTS))), return_inverse=True)
    texts = [" ".join(code for i, code in enumerate(DOUBTS) if bits >> i & 1) for bits in kinds]
    return np.array(texts, str)[own]
