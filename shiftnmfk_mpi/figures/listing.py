"""The report's table of events. Python words its cells, and listing.js sorts, filters and pages them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..output.overview import MAP_ERROR, degrees_text, doubts_text, typeset
from ..output.traces import file_names, has_files
from ..support.wording import measurement, share_text
from .picked import Picked

_SOUND = {"duration": "duration (s)", "low_hz": "low (Hz)", "high_hz": "high (Hz)"}

CONTROLS = """<form id="filters">
<label>Find <input type="search" id="find" placeholder="a date, a file, a sensor"></label>
<label>Source <input type="number" id="of-source" min="1"></label>
<label>Show <select id="doubt"><option value="">all events</option><option value="false">not doubtful</option>
<option value="true">doubtful</option></select></label>
<label>Lowest score <input type="number" id="least-score" step="any"></label></form>
<div class="scroll"><table id="events"></table></div>
<p><button id="earlier">Previous</button> <button id="later">Next</button>
<span id="shown" aria-live="polite"></span></p>"""


class Column(NamedTuple):
    """Its `cells` as text, and the `values` that it sorts by. Without those it sorts by the text."""

    name: str
    cells: Sequence[str]
    values: np.ndarray | None = None


def listing(picked: Picked) -> list[dict[str, Any]]:
    """The columns that are not empty, for JSON."""
    events, names = picked.events, picked.events.dtype.names or ()
    columns = [
        *(_numbers(name, events[name], "d") for name in ("event", "source")),
        _times(picked),
        Column("doubts", _doubts(events)),
        *_in_files(picked),
        *_places(picked),
    ]
    if "score" in names:
        chances = list(map(share_text, events["chance"].tolist()))
        columns += [
            _numbers("score", events["score"], ".1f"),
            Column("chance false", chances, events["chance"]),
        ]
    if "magnitude" in names:
        columns.append(_numbers("magnitude", events["magnitude"], ".2f"))
    if "level" in names:
        # A level is scaled by the distance.
        columns.append(_numbers("level (dB)", np.where(picked.is_far, np.nan, events["level"]), ".1f"))
        columns += [_rounded(heading, events[name]) for name, heading in _SOUND.items()]
    if picked.head.dated:
        columns.append(_rounded("time error (s)", events["time_std"]))
    return [
        {"name": name, "cells": cells, "values": None if values is None else nullable(values)}
        for name, cells, values in columns
        if any(cells)
    ]


def nullable(values: Any) -> list[float | None]:
    """JSON has no NaN."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _rounded(name: str, values: np.ndarray) -> Column:
    """To three digits, with no exponent in the thousands."""
    return _numbers(name, np.array([float(f"{value:.3g}") for value in values.tolist()]), "g")


def _numbers(name: str, values: np.ndarray, form: str) -> Column:
    return Column(name, [format(value, form) if value == value else "" for value in values.tolist()], values)


def _measured(name: str, events: np.ndarray, column: str, is_known: np.ndarray) -> Column:
    rows = zip(events[column].tolist(), events[f"{column}_std"].tolist(), is_known.tolist(), strict=True)
    cells = [typeset(measurement(value, std)) if known else "" for value, std, known in rows]
    return Column(name, cells, np.where(is_known, events[column], np.nan))


def _degrees(name: str, values: np.ndarray, metres: np.ndarray, is_known: np.ndarray) -> Column:
    """To the digits that errors of this size, in `metres`, leave."""
    rows = zip(values.tolist(), metres.tolist(), is_known.tolist(), strict=True)
    cells = [degrees_text(value, error) if known else "" for value, error, known in rows]
    return Column(name, cells, np.where(is_known, values, np.nan))


def _times(picked: Picked) -> Column:
    events = picked.events
    if picked.head.dated:
        return Column(f"time ({picked.zone_name})", picked.dates(events["time"]), events["time"])
    return _measured(
        f"time ({'s' if picked.head.rate else 'samples'})", events, "time", np.isfinite(events["time"])
    )


def _places(picked: Picked) -> list[Column]:
    """The coordinates of a far event say little, so it has its bearing in their place."""
    events, is_near, columns = picked.events, ~picked.is_far, []
    named = [(f"{axis} ({picked.head.unit_of(axis)})", axis) for axis in picked.axes]
    if "east_std_m" in (events.dtype.names or ()):
        error = np.where(is_near, np.hypot(events["east_std_m"], events["north_std_m"]), np.nan)
        columns = [_degrees(name, events[axis], error, is_near) for name, axis in named[:2]]
        columns, named = [*columns, _rounded(MAP_ERROR, error)], named[2:]
    columns += [_measured(name, events, axis, is_near) for name, axis in named]
    if picked.is_far.any():
        columns.append(_measured("bearing (deg)", events, "bearing", picked.is_far))
    return columns


def _in_files(picked: Picked) -> list[Column]:
    """Where each event can be checked: at the sensor that it reached first."""
    if not has_files(picked.head):
        return []
    index, names = picked.head.recordings, file_names(picked.head)
    assert index is not None
    first = picked.recorded[np.unique(picked.recorded["event"], return_index=True)[1]]
    rows, at = first["row"], np.searchsorted(picked.events["event"], first["event"])
    files, sensors = np.full((2, len(picked.events)), "", object)
    offsets, has_channels = np.full(len(picked.events), np.nan), index["channel"].any()
    files[at], offsets[at] = [names[row] for row in rows], first["offset"]
    sensors[at] = [
        code.decode()
        if picked.head.seismic and code
        else name + (f", channel {channel + 1}" if has_channels else "")
        for name, (code, channel) in zip(
            first["sensor"].tolist(), index[rows][["code", "channel"]].tolist(), strict=True
        )
    ]
    return [
        Column("first sensor", sensors.tolist()),
        Column("file", files.tolist()),
        _numbers("offset (s)", offsets, ".3f"),
    ]


def _doubts(events: np.ndarray) -> list[str]:
    if "doubts" not in (events.dtype.names or ()):
        return ["its source is doubtful" if own else "" for own in events["doubtful"].tolist()]
    return [
        f"echo of event {echo}, not counted" if echo else doubts_text(codes)
        for codes, echo in zip(events["doubts"].tolist(), events["echo_of"].tolist(), strict=True)
    ]
