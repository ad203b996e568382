"""The report's map, timeline and table of events. Plotly draws the first two, from a copy inside the page."""

import json
from html import escape
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ..data.answer import Catalog
from ..data.geodesy import to_user
from ..data.records import Records
from ..output.overview import of_catalog, of_result, typeset
from ..output.traces import has_files
from .events import source_colours, view, wedges
from .listing import CONTROLS, listing, nullable
from .maps import scale_bar
from .picked import Picked
from .run import Run
from .space import is_far, placed_sources, region_of, shown_position
from .style import COLOURS, colour

_MOST_LABELS = 25  # With more sensors, the map has no names.
_LONGEST_LABEL = 16  # In letters.
_WEDGE = (
    " A wedge holds the 95% interval of the bearing of a source that is too far for its distance to be known."
)


class Explorer(NamedTuple):
    """HTML: the `plots` that open the report, its `table` of events, and the `scripts`, which follow both."""

    plots: str = ""
    table: str = ""
    scripts: str = ""


def run_explorer(run: Run, picked: Picked) -> Explorer:
    """Empty without the sensors' positions."""
    if run.records.sensors is None:
        return Explorer()
    plane, placed, events = list(_plane(run.records)), placed_sources(run), picked.events
    rows, sources = of_result(run.result).rows, run.summary["sources"]
    points = np.array([shown_position(run, k) for k in placed]).reshape(-1, len(picked.axes))[:, plane]
    outlines, times = [region_of(run, k, plane) for k in placed], run.records.times
    others = [
        _other([own], plane, "diamond-open-dot", colour(k), f"source {k + 1} fits as well here")
        for k in placed
        if (own := sources[k]["alternative_position"]) and not is_far(run, k)
    ]
    key = "Triangles are sensors. Diamonds are sources, each in its 95% region: zoom in to see it."
    if others:
        key += " A dotted diamond is a second position that fits as well."
    if run.truth and run.truth.positions is not None:
        others.append(_other(run.truth.positions, plane, "cross-thin-open", "#000", "true position"))
        key += " Crosses are the true positions."
    # An origin time that is hardly known must not squeeze the others.
    earliest = max(events["time"].min(initial=times[0]), 2 * times[0] - times[-1])
    return _explorer(
        picked, key + _WEDGE * any(is_far(run, k) for k in placed), (earliest, times[-1]),
        [colour(number - 1) for number in events["source"]],
        rows=len(sources), ranges=[None, None], eventsOnMap=False, others=others,
        regions=[{"x": x, "y": y, "colour": colour(k)} for k, (x, y) in zip(placed, outlines, strict=True)],
        sources={
            "x": points[:, 0], "y": points[:, 1], "lines": [_lines(rows[k]) for k in placed],
            "number": np.add(placed, 1), "colour": list(map(colour, placed)),
            "doubtful": [sources[k]["doubtful"] for k in placed],
        },
    )  # fmt: skip


def catalog_explorer(found: Catalog, picked: Picked) -> Explorer:
    """Of the sources, those with a colour of their own are marked."""
    plane = _plane(found.head)
    sources = found.sources[: min(len(COLOURS), found.n_sources)]
    far = wedges(found)
    key = (
        "Triangles are sensors and dots are events. Numbered diamonds are the strongest sources, which give their "
        "events a colour and may hide them until you zoom in. "
        "The mark that you point at gets a cross: its 95% intervals."
    )
    if far:
        key += _WEDGE
    return _explorer(
        picked, key, (found.head.start, found.head.start + found.duration), source_colours(found),
        rows=len(found.sources), ranges=[view(found, i) for i in plane], eventsOnMap=True, others=[],
        regions=[{"x": own[:, plane[0]], "y": own[:, plane[1]], "colour": shade} for _, own, _, shade in far],
        sources=_marks(picked, sources) | {
            "lines": list(map(_lines, of_catalog(found, len(COLOURS)).rows)), "number": sources["source"],
            "colour": COLOURS,
        },
    )  # fmt: skip


def _plane(records: Records) -> tuple[int, int]:
    return (1, 0) if records.sensors and records.sensors.origin else (0, 1)


def _marks(picked: Picked, table: np.ndarray) -> dict[str, Any]:
    """The places of events or sources, and the ends of their intervals."""
    if not len(table):
        return {"x": [], "y": [], "doubtful": []}
    x, y = (picked.axes[i] for i in _plane(picked.head))
    ends = [nullable(table[f"{axis}_{end}"]) for axis in (x, y) for end in ("low", "high")]
    return {"x": table[x], "y": table[y], "ends": ends, "doubtful": table["doubtful"]}


def _other(points: Any, plane: list[int], symbol: str, shade: str, name: str) -> dict[str, Any]:
    x, y = np.transpose(points)[plane]
    return {"x": x, "y": y, "symbol": symbol, "colour": shade, "name": name}


def _lines(cells: dict[str, str]) -> list[str]:
    return [typeset(f"{name} {cell}") for name, cell in cells.items()]


def _sensors(head: Records) -> tuple[dict[str, Any], list[str]]:
    """Their marks, and the labels of the map's axes."""
    assert head.sensors is not None
    names, (x, y) = head.stations, _plane(head)
    points = to_user(head.sensors, head.sensors.positions)[: len(names)]
    labels = [f"{axis} ({head.unit_of(axis)})" for axis in head.sensors.axes]
    lines = [
        [f"sensor {name}", *(f"{label} {value:.9g}" for label, value in zip(labels, point, strict=True))]
        for name, point in zip(names, points, strict=True)
    ]
    shown = [name * (len(names) <= _MOST_LABELS and len(name) <= _LONGEST_LABEL) for name in names]
    return {"x": points[:, x], "y": points[:, y], "lines": lines, "label": shown}, [labels[x], labels[y]]


def _explorer(picked: Picked, key: str, span: tuple[float, float], colours: Any, **data: Any) -> Explorer:
    head, events, (sensors, labels) = picked.head, picked.events, _sensors(picked.head)
    assert head.sensors is not None
    on_axis = picked.dates if head.dated else np.asarray
    unit = picked.zone_name if head.dated else "s" if head.rate else "samples"
    data |= {
        "sensors": sensors,
        "events": _marks(picked, events)
        | {"t": on_axis(events["time"]), "source": events["source"], "colour": colours},
        "columns": listing(picked) if len(events) else [],
        "labels": [*labels, f"Time ({unit})"],
        "span": on_axis(span + np.ptp(span) * np.array([-0.02, 0.02])),
        "dated": head.dated,
        "scale": scale_bar(head.sensors, data["ranges"][1]),
        "aspect": 1 / np.cos(np.radians(head.sensors.origin[0])) if head.sensors.origin else 1.0,
    }
    if np.any(data["sources"]["doubtful"]) or events["doubtful"].any():
        key += " Hollow marks are doubtful."
    plots = (
        f'<div id="map"></div><p class="note">{escape(key)}</p><p id="readout" aria-live="polite">'
        "Point at a mark to see its numbers. Drag to move, scroll to zoom, and double-click to go back.</p>"
        + ('<div id="timeline"></div>' if len(events) else "")
        + "<noscript>The map, the timeline and the table of events need JavaScript. Without it, open "
        "figures/map.png, figures/timeline.png and events.csv.</noscript>"
    )
    return Explorer(plots, _table(picked) if len(events) else "", _scripts(data))


def _table(picked: Picked) -> str:
    note = (
        "An event is one sound or tremor, and its time is when it left its source. Click a heading to sort, or a row "
        "to ring it on the map above. The filters act on the plots too. A wide table scrolls sideways."
    )
    if has_files(picked.head):
        note += " To check an event, open its file at its offset: that is when it reached the first sensor."
    if not picked.head.in_ground and picked.head.prepared:
        note += " A level is what the recorder would show at 1 m from the source, and is not calibrated."
    return f'<h2>Events</h2><p class="note">{note}</p>{CONTROLS}'


def _scripts(data: dict[str, Any]) -> str:
    from plotly.offline import get_plotlyjs

    # With no "<" left in it, no name can end the element.
    text = json.dumps(data, default=lambda each: each.tolist(), allow_nan=False).replace("<", "\\u003c")
    code = "".join(
        (resources.files(__package__) / name).read_text("utf-8") for name in ("listing.js", "explorer.js")
    )
    return (
        f'<script type="application/json" id="explorer-data">{text}</script>'
        f"<script>{get_plotlyjs()}</script><script>{code}</script>"
    )
