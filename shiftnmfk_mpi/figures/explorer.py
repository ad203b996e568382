"""The report's interactive map and timeline. Plotly draws them, from a copy inside the page; see explorer.js."""

import json
from importlib import resources
from typing import Any

import numpy as np

from ..data.catalog import Catalog
from ..data.geodesy import to_user
from ..data.records import Records
from ..output.overview import cells_of, of_catalog, of_run, typeset
from ..support.selecting import utc_text
from ..support.wording import measurement
from .events import clock, source_colours, view, wedges
from .run import Run
from .space import placed_sources, region_of, shown_position
from .style import COLOURS, colour

# Beyond this many marks a browser needs WebGL to stay quick, and not every one has it.
_MOST_AS_SHAPES = 20_000


def run_explorer(run: Run) -> str:
    """HTML; empty without the sensors' positions."""
    if run.records.sensors is None:
        return ""
    plane, placed, events = _plane(run.records), placed_sources(run), run.result.events
    rows, sources = of_run(run.summary, run.records, run.result).rows, run.summary["sources"]
    points = np.array([shown_position(run, k) for k in placed]).reshape(-1, len(run.summary["axes"]))
    outlines = [region_of(run, k, list(plane)) for k in placed]
    (times, label), names = run.time_axis(), [run.summary["axes"][i] for i in plane]
    timing = events["time"] - run.records.start + times[0]
    marks = _marks(points[:, plane].T, [_lines(rows[k]) for k in placed])
    marks |= {"number": np.add(placed, 1), "colour": list(map(colour, placed))}
    happenings = _marks(
        [events[name] for name in names] if len(events) else ([], []),
        [_event_lines(run.records, event) + _lines(rows[event["source"] - 1])[1:3] for event in events],
    )
    happenings |= {"t": timing, "source": events["source"], "doubtful": events["doubtful"]}
    return _page(
        run.records, label, rows=len(sources), ranges=[None, None], eventsOnMap=False,
        span=[max(timing.min(initial=times[0]), 2 * times[0] - times[-1]) - np.ptp(times) / 50, times[-1]],
        regions=[{"x": x, "y": y, "colour": colour(k)} for k, (x, y) in zip(placed, outlines, strict=True)],
        sources=marks | {"doubtful": [sources[k]["doubtful"] for k in placed]},
        events=happenings | {"colour": [colour(number - 1) for number in events["source"]]},
    )  # fmt: skip


def catalog_explorer(found: Catalog) -> str:
    """HTML. Of the sources, those with a colour of their own are marked."""
    plane, events, (zero, unit, label) = _plane(found.head), found.events, clock(found)
    names, sources = [found.axes[i] for i in plane], found.sources[: min(len(COLOURS), found.n_sources)]
    marks = _marks([sources[name] for name in names], list(map(_lines, of_catalog(found, len(COLOURS)).rows)))
    lines = [
        _event_lines(found.head, event)
        + _lines(cells_of(found, event) | {"score": f"{event['score']:.3g}"})
        + [f"doubtful ({event['doubts']})"] * bool(event["doubtful"])
        for event in events
    ]
    happenings = _marks([events[name] for name in names], lines)
    happenings |= {
        "t": (events["time"] - zero) / unit,
        "source": events["source"],
        "doubtful": events["doubtful"],
    }
    return _page(
        found.head, label, rows=len(found.sources), ranges=[view(found, i) for i in plane], eventsOnMap=True,
        regions=[{"x": own[:, plane[0]], "y": own[:, plane[1]], "colour": shade} for _, own, _, shade in wedges(found)],
        span=(found.head.start - zero + found.duration * np.array([-0.02, 1.02])) / unit,
        sources=marks | {"number": sources["source"], "colour": COLOURS, "doubtful": sources["doubtful"]},
        events=happenings | {"colour": source_colours(found)},
    )  # fmt: skip


def _plane(records: Records) -> tuple[int, int]:
    return (1, 0) if records.sensors and records.sensors.origin else (0, 1)


def _marks(points: Any, lines: list[list[str]]) -> dict[str, Any]:
    return {"x": points[0], "y": points[1], "lines": lines}


def _lines(cells: dict[str, str]) -> list[str]:
    return [typeset(f"{name} {cell}") for name, cell in cells.items()]


def _event_lines(records: Records, event: Any) -> list[str]:
    when = f"{measurement(event['time'], event['time_std'])} {'s' if records.rate else 'samples'}"
    if records.dated:
        when = f"{utc_text(event['time'])} +- {event['time_std']:.2g} s"
    return [f"event {event['event']} of source {event['source']}", typeset(f"time {when}")]


def _page(records: Records, time_label: str, **data: Any) -> str:
    from plotly.offline import get_plotlyjs

    sensors, plane = records.sensors, _plane(records)
    assert sensors is not None
    points = to_user(sensors, sensors.positions)[: len(records.stations)]
    labels = [f"{axis} ({records.unit_of(axis)})" for axis in sensors.axes]
    lines = [
        [f"sensor {name}", *(f"{label} {value:.9g}" for label, value in zip(labels, point, strict=True))]
        for name, point in zip(records.stations, points, strict=True)
    ]
    data |= {
        "sensors": _marks(points[:, plane].T, lines),
        "labels": [*(labels[i] for i in plane), time_label],
        "aspect": 1 / np.cos(np.radians(sensors.origin[0])) if sensors.origin else 1.0,
        "mostAsShapes": _MOST_AS_SHAPES,
    }
    # With no "<" left in it, no name can end the element.
    text = json.dumps(data, default=lambda each: each.tolist(), allow_nan=False).replace("<", "\\u003c")
    return (
        '<div id="map"></div><p id="readout" aria-live="polite">Point at a mark to see its numbers. Drag to move, '
        "scroll to zoom, and double-click to go back.</p>"
        + '<div id="timeline"></div>'
        * bool(len(data["events"]["t"]))
        + "<noscript>This map needs JavaScript. The figures below do not.</noscript>"
        f'<script type="application/json" id="explorer-data">{text}</script><script>{get_plotlyjs()}</script>'
        f"<script>{(resources.files(__package__) / 'explorer.js').read_text(encoding='utf-8')}</script>"
    )
