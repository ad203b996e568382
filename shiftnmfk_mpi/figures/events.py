"""Figures of a catalogue. Marks shrink and are drawn as pixels as they grow many, so 10,000 stay quick and legible."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..data.answer import Catalog
from ..data.geodesy import to_user
from ..data.tables import are_far, are_well_placed
from ..support.selecting import utc_text
from .maps import draw_scale_bar, wedge
from .style import COLOURS, axis_label, canvas, label_sensors, mark_picks, name_sensors, styled

OTHERS = "#595959"
_MOST_ERROR_BARS = 200
_MOST_SENSOR_NAMES = 16
# A source of several events widens the view if it lies within this many times its width.
_FARTHEST_SHOWN = 3
_MOST_COLUMNS = 250
_TIME_UNITS = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


def source_colours(found: Catalog) -> np.ndarray:
    """(E,): the largest sources have their own, and the rest share a grey."""
    return np.array([*COLOURS, OTHERS])[np.minimum(found.events["source"], len(COLOURS) + 1) - 1]


def clock(found: Catalog) -> tuple[float, float, str]:
    """The zero and the unit of the time axis, in seconds, and its label."""
    name, seconds = next((unit for unit in _TIME_UNITS if found.duration > 3 * unit[1]), _TIME_UNITS[-1])
    if not found.head.dated:
        return 0.0, seconds, f"Time ({name})"
    return (
        found.head.start,
        seconds,
        f"Time ({name}) from {utc_text(found.head.start)[:19].replace('T', ' ')} UTC",
    )


def wedges(found: Catalog) -> list[tuple[int, np.ndarray, np.ndarray, str]]:
    """The number, the outline, the rim and the colour of each of the largest sources that has only a bearing."""
    assert found.head.sensors is not None
    largest = found.sources[: min(len(COLOURS), found.n_sources)]
    return [
        (
            row["source"],
            *wedge(found.head.sensors, row["bearing"], row["bearing_std"]),
            COLOURS[row["source"] - 1],
        )
        for row in largest[are_far(largest)]
    ]


def view(found: Catalog, axis: int) -> tuple[float, float]:
    """The range along an axis that holds the sensors and the events, but not the few that lie far out."""
    assert found.head.sensors is not None
    own = to_user(found.head.sensors, found.head.sensors.positions)[:, axis]
    sure = found.events[found.axes[axis]][are_well_placed(found.events)]
    if len(sure):
        ends = np.quantile(sure, [0.02, 0.98])
        own = np.append(own, sure[np.abs(sure - ends.mean()) <= np.ptp(ends) + np.ptp(own) / 2])
    repeating = found.sources[found.axes[axis]][found.sources["events"] > 2][: len(COLOURS)]
    own = np.append(own, repeating[np.abs(repeating - own.mean()) < _FARTHEST_SHOWN * np.ptp(own)])
    own = np.concatenate([own, *(outline[:, axis] for _, outline, _, _ in wedges(found))])
    return own.min() - np.ptp(own) / 12 - 1e-9, own.max() + np.ptp(own) / 12 + 1e-9


@styled
def draw_event_map(found: Catalog, figure: Any = None) -> Any:
    """The sensors and the events, coloured by source. Hollow marks are doubtful."""
    assert found.head.sensors is not None
    figure, geographic = canvas(figure, 5.2), found.axes[0] == "latitude"
    axes, plane = figure.subplots(), (1, 0) if geographic else (0, 1)
    points = _plane(axes, found, plane)
    if len(points) <= _MOST_SENSOR_NAMES:
        label_sensors(axes, found.head.names, points)
    draw_scale_bar(axes, found.head.sensors, view(found, 0))
    rims = {}
    for number, outline, rim, shade in wedges(found):
        axes.fill(*outline[:, plane].T, color=shade, alpha=0.3)
        rims[number] = rim[list(plane)]
    for row in found.sources[: min(len(COLOURS), found.n_sources)]:
        at = rims.get(row["source"], [row[found.axes[i]] for i in plane])
        axes.annotate(
            f"{row['source']}{'?' if row['doubtful'] else ''}",
            at,
            (6, 5),
            textcoords="offset points",
            weight="bold",
        )
    # The narrower side grows until the map has the figure's shape.
    aspect = 1 / np.cos(np.radians(points[0, 1])) if geographic else 1.0
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    shape = np.array([1.35 * aspect, 1.0])
    x, y = limits.mean(axis=1, keepdims=True) + np.max(np.ptp(limits, axis=1) / shape) * shape[:, None] * [
        -0.5,
        0.5,
    ]
    _limit(axes, found.events[found.axes[plane[0]]], found.events[found.axes[plane[1]]], [x, y])
    axes.set_aspect(aspect)
    _key(figure, bool(found.events["doubtful"].any()))
    return figure


def _key(figure: Any, has_doubtful: bool) -> None:
    marks: dict[str, tuple[str, Any]] = {
        "sensor": ("^", "none"),
        "event, in its source's colour": ("o", "full"),
    }
    marks |= {"doubtful event": ("o", "none")} if has_doubtful else {}
    handles = [
        Line2D([], [], color="k", linestyle="", marker=shape, fillstyle=fill)
        for shape, fill in marks.values()
    ]
    figure.legend(handles, list(marks), loc="outside upper center", ncols=len(marks))


@styled
def draw_sections(found: Catalog, figure: Any = None) -> Any:
    """The events seen from the side, along each horizontal axis."""
    if not isinstance(found, Catalog) or len(found.axes) < 3:
        return None
    figure = canvas(figure, 3.2)
    for axes, across in zip(
        figure.subplots(1, 2), (1, 0) if found.axes[0] == "latitude" else (0, 1), strict=True
    ):
        _plane(axes, found, (across, 2))
    return figure


@styled
def draw_event_timeline(found: Catalog, figure: Any = None) -> Any:
    """Each event at its origin time and source, over the count of events in time."""
    if not len(found.events):
        return None
    figure, (zero, unit, label) = canvas(figure, 4.0), clock(found)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    times = (found.events["time"] - zero) / unit
    span = (found.head.start - zero + np.array([0, found.duration])) / unit
    _marks(upper, found, times, found.events["source"])
    upper.set(ylim=(len(found.sources) + 0.7, 0.3), ylabel="Source")
    upper.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    lower.hist(np.clip(times, *span), 100, range=tuple(span), color=OTHERS)
    lower.set(xlabel=label, ylabel="Events", xlim=span + np.ptp(span) * np.array([-0.02, 0.02]))
    lower.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    return figure


@styled
def draw_availability(found: Catalog, figure: Any = None) -> Any:
    """When each sensor was recording."""
    if not isinstance(found, Catalog):
        return None
    count, (zero, unit, label) = len(found.head.names), clock(found)
    figure = canvas(figure, 1.0 + 0.16 * min(count, 30))
    axes, span = figure.subplots(), (found.head.start - zero + np.array([0, found.duration])) / unit
    # Short spells in a long time must stay wide and dark enough to be seen.
    columns = np.array_split(found.availability, min(found.availability.shape[1], _MOST_COLUMNS), axis=1)
    shares = np.column_stack([own.mean(axis=1) for own in columns])
    most = float(f"{shares.max():.1g}") or 1
    image = axes.imshow(
        shares,
        "Blues",
        vmin=0,
        vmax=most,
        aspect="auto",
        interpolation="nearest",
        extent=(*span, count - 0.5, -0.5),
    )
    name_sensors(axes.yaxis, found.head.names, 30)
    axes.set_xlabel(label)
    figure.colorbar(image, label="Share recorded", ticks=[0, most])
    return figure


@styled
def draw_strongest(found: Catalog, figure: Any = None) -> Any:
    """The strongest events' log odds of an arrival, sorted by first arrival, with their picks."""
    if not (isinstance(found, Catalog) and found.excerpts):
        return None
    names, rows = found.head.names, -(-len(found.excerpts) // 2)
    figure = canvas(figure, rows * (1.2 + 0.13 * min(len(names), 24)))
    for index, excerpt in enumerate(found.excerpts, 1):
        axes, event = figure.add_subplot(rows, 2, index), found.events[excerpt.event - 1]
        own = found.arrivals[found.arrivals["event"] == excerpt.event]
        heard = list(dict.fromkeys(names.index(name) for name in own["sensor"][np.argsort(own["time"])]))
        order = heard + [n for n in range(len(names)) if n not in heard]
        times = (
            excerpt.start - event["time"] + np.arange(excerpt.surprise.shape[1]) / found.head.samples_per_unit
        )
        traces = (
            0.9 * excerpt.surprise.reshape(-1, len(names), len(times))[:, order] / np.nanmax(excerpt.surprise)
        )
        for own_traces, shade in zip(traces, ("0.25", "0.6"), strict=False):
            axes.plot(times, np.arange(len(names)) + 0.45 - own_traces.T, color=shade, linewidth=0.5)
        places = np.array([order.index(names.index(name)) for name in own["sensor"]])
        mark_picks(axes, own["time"] - event["time"], places, own["wave"])
        name_sensors(axes.yaxis, names, order=order)
        axes.tick_params("y", labelsize=6)
        axes.set(
            ylim=(len(names) - 0.4, -0.6),
            xlabel="Seconds after the event",
            title=f"Event {excerpt.event}, source {event['source']}",
        )
    return figure


def _plane(axes: Any, found: Catalog, plane: tuple[int, int]) -> np.ndarray:
    """Returns the sensors' places in it."""
    assert found.head.sensors is not None
    events, names = found.events, [found.axes[i] for i in plane]
    points = to_user(found.head.sensors, found.head.sensors.positions)[:, plane]
    (x, y), limits = (events[name] for name in names), [view(found, i) for i in plane]
    if len(events) <= _MOST_ERROR_BARS:
        sure = events[are_well_placed(events)]
        bars = {"colors": "0.8", "linewidth": 0.5, "zorder": 0}
        axes.hlines(sure[names[1]], sure[f"{names[0]}_low"], sure[f"{names[0]}_high"], **bars)
        axes.vlines(sure[names[0]], sure[f"{names[1]}_low"], sure[f"{names[1]}_high"], **bars)
    _marks(axes, found, x, y)
    axes.plot(*points.T, "k^", markersize=5, fillstyle="none")
    _limit(axes, x, y, limits)
    axes.set(xlabel=axis_label(found.head, names[0]), ylabel=axis_label(found.head, names[1]))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return points


def _limit(axes: Any, x: np.ndarray, y: np.ndarray, limits: Any) -> None:
    outside = np.sum((x != np.clip(x, *limits[0])) | (y != np.clip(y, *limits[1])))
    axes.set(xlim=limits[0], ylim=limits[1], title=f"{outside} outside the view" if outside else "")


def _marks(axes: Any, found: Catalog, x: np.ndarray, y: np.ndarray) -> None:
    size, shades = float(np.clip(45 / np.sqrt(len(x) + 1), 1.2, 4.5)), source_colours(found)
    for shade in (OTHERS, *reversed(COLOURS)):
        for doubtful in (True, False):
            own = (shades == shade) & (found.events["doubtful"] == doubtful)
            axes.plot(
                x[own], y[own], "o", color=shade, markersize=size, markeredgewidth=0.6 * doubtful, alpha=0.8,
                fillstyle="none" if doubtful else "full", rasterized=len(x) > _MOST_ERROR_BARS,
            )  # fmt: skip
