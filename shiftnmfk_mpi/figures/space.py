"""Figures of where the sources are."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..data.geodesy import from_user, to_user
from .events import draw_event_map
from .maps import draw_scale_bar, wedge
from .run import Run
from .style import axis_label, canvas, colour, label_sensors
from .subjects import drawing

# A corner plot of more unknowns than this is split into one for each source.
MOST_IN_CORNER = 7


@drawing(draw_event_map)
def draw_map(run: Run, figure: Any = None) -> Any:
    """Sensors and sources with their 95% regions, and each source close up. 3-D is seen along each axis."""
    if run.records.sensors is None:
        return None
    names, placed = run.summary["axes"], placed_sources(run)
    planes = [
        (j, i) if names[i] == "latitude" and j == 1 else (i, j) for i, j in combinations(range(len(names)), 2)
    ]
    columns = 3 if len(planes) == 3 else min(max(len(placed), 3), 4)
    close_ups = [(k, plane) for k in placed for plane in planes if not is_far(run, k)]
    rows, overview = -(-len(close_ups) // columns), 2.9 if len(planes) == 3 else 4.4
    figure = canvas(figure, overview + 1.75 * rows)
    parts = figure.subfigures(2, 1, height_ratios=[overview, 1.75 * rows]) if rows else [figure]
    for axes, plane in zip(parts[0].subplots(1, len(planes), squeeze=False)[0], planes, strict=True):
        _overview(axes, run, list(plane))
        axes.tick_params("x", rotation=45 * (len(planes) > 1 and names[0] == "latitude"))
    parts[0].legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    for index, (k, plane) in enumerate(close_ups, 1):
        axes = parts[1].add_subplot(rows, columns, index)
        _close_up(axes, run, k, list(plane))
        axes.tick_params("x", rotation=30 * (columns > 3))
    return figure


def _overview(axes: Any, run: Run, plane: list[int]) -> None:
    assert run.records.sensors is not None
    names = [run.summary["axes"][i] for i in plane]
    sensors = to_user(run.records.sensors, run.records.sensors.positions)
    axes.plot(*sensors[:, plane].T, "^", color="0.55", markersize=5, label="sensor")
    if len(run.records.stations) <= 12 and len(run.summary["axes"]) == 2:
        label_sensors(axes, run.records.stations, sensors[:, plane])
    for number, k in enumerate(placed_sources(run)):
        source = run.summary["sources"][k]
        hidden = "_" if number else ""  # The legend leaves out labels that begin so.
        point = np.take(shown_position(run, k), plane)
        axes.plot(*point, "o", color=colour(k), markersize=7, label=hidden + "source")
        axes.annotate(
            f"{k + 1}{'?' if source['doubtful'] else ''}",
            point,
            (5, 4),
            textcoords="offset points",
            weight="bold",
        )
        if source["alternative_position"] and not is_far(run, k):
            other = np.take(source["alternative_position"], plane)
            axes.plot(
                *other, "o", color=colour(k), markersize=7, fillstyle="none", label=hidden + "fits as well"
            )
    if run.truth and run.truth.positions is not None and max(plane) < run.truth.positions.shape[1]:
        axes.plot(*run.truth.positions[:, plane].T, "k+", markersize=9, markeredgewidth=0.8, label="true")
    label = "95% region or bearings" if any(is_far(run, k) for k in placed_sources(run)) else "95% region"
    for number, k in enumerate(placed_sources(run)):
        outline = region_of(run, k, plane)
        axes.fill(
            *outline,
            color=colour(k),
            alpha=0.3,
            label=None if number else label,
        )
    axes.set(xlabel=axis_label(run.records, names[0]), ylabel=axis_label(run.records, names[1]))
    axes.margins(0.08)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if run.records.sensors.origin is None:
        axes.set_aspect("equal", adjustable="datalim")
    elif names == ["longitude", "latitude"]:
        draw_scale_bar(axes, run.records.sensors)
        axes.set_aspect(1 / np.cos(np.radians(run.records.sensors.origin[0])), adjustable="datalim")


def _close_up(axes: Any, run: Run, k: int, plane: list[int]) -> None:
    sensors = run.records.sensors
    assert sensors is not None
    labels = [f"Offset in {axis_label(run.records, run.summary['axes'][i])}" for i in plane]
    if sensors.origin:  # Millionths of a degree tell nobody much. The local frame has east first.
        plane = [(1, 0, 2)[i] for i in plane]
        labels = [f"Offset {('east', 'north', 'up')[i]} (m)" for i in plane]
    position = from_user(sensors, run.summary["sources"][k]["position"])
    offsets = (from_user(sensors, _samples(run, k)) - position)[:, plane]
    axes.plot(
        *offsets[:: -(-len(offsets) // 800)].T,
        ".",
        color=colour(k),
        markersize=1.5,
        alpha=0.35,
        rasterized=True,
    )
    axes.plot(*_region(offsets), color=colour(k))
    axes.plot(0, 0, "o", color=colour(k), markeredgecolor="white")
    if (true := _true_position(run, k)) is not None:
        axes.plot(*(from_user(sensors, true) - position)[plane], "k+", markersize=9)
    axes.set(title=f"Source {k + 1}", xlabel=labels[0], ylabel=labels[1])
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=7)


@drawing()
def draw_corner(run: Run, figure: Any = None) -> Any:
    """The posterior of each unknown and of each pair; with many sources, one corner for each."""
    names = run.result.names
    if not names:
        return None
    truths = dict.fromkeys(
        (name for name in names if name.startswith("speed")), run.truth and run.truth.speed
    )
    for k in placed_sources(run):
        if (true := _true_position(run, k)) is not None:
            truths |= {
                f"{axis} {k + 1}": value for axis, value in zip(run.summary["axes"], true, strict=False)
            }
    if len(names) <= MOST_IN_CORNER:
        figure = canvas(figure, side := max(3.6, 1.05 * len(names)), side)
        _corner(figure, run, list(range(len(names))), truths, colour(0))
    else:
        rows = -(-len(placed_sources(run)) // 2)
        figure = canvas(figure, 3.3 * rows)
        for part, k in zip(figure.subfigures(rows, 2).flat, placed_sources(run), strict=False):
            own = [i for i, name in enumerate(names) if name.endswith(f" {k + 1}") or " " not in name]
            _corner(part, run, own, truths, colour(k))
    kinds = dict.fromkeys(name.split()[0] for name in names if name != "exponent")
    figure.supxlabel(", ".join(axis_label(run.records, kind) for kind in kinds), fontsize="small")
    return figure


def _corner(figure: Any, run: Run, shown: list[int], truths: dict[str, Any], shade: str) -> None:
    samples, names, size = run.result.samples[:, shown], [run.result.names[i] for i in shown], len(shown)
    limits = np.quantile(samples, [0.001, 0.999], axis=0).T
    limits += np.maximum(np.ptp(limits, axis=1), 1e-12)[:, None] * [-0.15, 0.15]
    grid = figure.add_gridspec(size, size, wspace=0.02, hspace=0.02)
    for row, column in zip(*np.tril_indices(size), strict=True):
        axes = figure.add_subplot(grid[row, column])
        x, y = truths.get(names[column]), truths.get(names[row])
        if row == column:
            axes.hist(
                samples[:, row], 30, range=tuple(limits[row]), color=shade, histtype="stepfilled", alpha=0.8
            )
            axes.spines["left"].set_visible(False)
            axes.set_yticks([])
            if x is not None:
                axes.axvline(x, color="k", linewidth=0.8)
        else:
            pair = samples[:, [column, row]]
            axes.plot(
                *pair[:: -(-len(pair) // 1000)].T, ".", color=shade, markersize=1, alpha=0.3, rasterized=True
            )
            for share in (0.68, 0.95):
                axes.plot(*_region(pair, share), color=shade, linewidth=0.8)
            if x is not None and y is not None:
                axes.plot(x, y, "k+", markersize=7)
            axes.set(ylim=limits[row], ylabel=names[row] if column == 0 else "")
            axes.yaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
        axes.set(xlim=limits[column], xlabel=names[column] if row == size - 1 else "")
        axes.xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
        axes.tick_params(labelsize=6.5, labelleft=column == 0, labelbottom=row == size - 1)
        axes.tick_params("x", rotation=60)


def region_of(run: Run, k: int, plane: list[int]) -> np.ndarray:
    """The outline (2, points) of source k's 95% region, along two of the axes."""
    return _wedge(run, k)[0][:, plane].T if is_far(run, k) else _region(_samples(run, k)[:, plane])


def shown_position(run: Run, k: int) -> np.ndarray:
    """Source k's own, or the rim of its wedge."""
    return (
        _wedge(run, k)[1][: len(run.summary["axes"])]
        if is_far(run, k)
        else np.array(run.summary["sources"][k]["position"])
    )


def is_far(run: Run, k: int) -> bool:
    """Whether source k has only a bearing."""
    return run.result.places[k].bearing is not None


def _wedge(run: Run, k: int) -> tuple[np.ndarray, np.ndarray]:
    assert run.records.sensors is not None
    return wedge(
        run.records.sensors, run.summary["sources"][k]["bearing"], run.summary["sources"][k]["bearing_std"]
    )


def placed_sources(run: Run) -> list[int]:
    """Those that have a position, counted from 0."""
    return [k for k, source in enumerate(run.summary["sources"]) if source["position"]]


def _samples(run: Run, k: int) -> np.ndarray:
    return run.result.samples[:, [run.result.names.index(f"{axis} {k + 1}") for axis in run.summary["axes"]]]


def _true_position(run: Run, k: int) -> np.ndarray | None:
    """The planted position nearest to source k."""
    position = run.summary["sources"][k]["position"]
    if run.truth is None or run.truth.positions is None or run.truth.positions.shape[1] < len(position):
        return None
    planted = run.truth.positions[:, : len(position)]
    return planted[np.linalg.norm(planted - position, axis=1).argmin()]


def _region(samples: np.ndarray, share: float = 0.95) -> np.ndarray:
    """The outline (2, points) of the smallest ellipse of the samples' own shape that holds `share` of them."""
    centre = samples.mean(axis=0)
    axes, sizes, _ = np.linalg.svd(np.cov(samples.T))
    sizes = np.sqrt(sizes) + 1e-300
    radius = np.quantile(np.linalg.norm((samples - centre) @ axes / sizes, axis=1), share)
    turn = np.linspace(0, 2 * np.pi, 100)
    return centre[:, None] + radius * (axes * sizes) @ np.array([np.cos(turn), np.sin(turn)])
