"""The figure of each sensor's residuals and clock over time."""

from typing import Any

import numpy as np

from ..data.answer import Catalog
from ..data.clocks import Clocks
from .events import clock, source_colours
from .run import Run
from .style import canvas, colour, sensor_label
from .subjects import drawing

_COLUMNS = 4
_MOST_MARKS = 400
_CURVE_POINTS = 300
_DAY = 86_400


def _of_catalog(found: Catalog, figure: Any = None) -> Any:
    head, arrivals = found.head, found.arrivals[np.isfinite(found.arrivals["residual"])]
    if not (len(arrivals) or head.clocks):
        return None
    (zero, unit, label), (figure, panels) = clock(found), _panels(figure, head.stations)
    colours, times = source_colours(found), np.linspace(0, found.duration, _CURVE_POINTS)
    if head.clocks:
        _curves(panels, head.clocks, times, (head.start + times - zero) / unit, 1e3)
    for n, (axes, name) in enumerate(zip(panels, head.stations, strict=True)):
        own = arrivals[arrivals["sensor"] == name]
        late = own["residual"] + _change(head.clocks, own["time"] - head.start, n)
        _dots(axes, (own["time"] - zero) / unit, 1e3 * late, colours[own["event"] - 1])
    figure.supxlabel(label, size="medium")
    figure.supylabel(_late_label(head.clocks, "ms"), size="medium")
    return figure


@drawing(_of_catalog)
def draw_clocks(run: Run, figure: Any = None) -> Any:
    """Each sensor's residuals, and how its clock moves from where it is in the middle of the record."""
    records, residuals, events = run.records, run.result.residuals, run.result.events
    if not records.clocks and residuals is None:
        return None
    (shown, label), (figure, panels) = run.time_axis(), _panels(figure, records.stations)
    scale = 1e3 if records.rate else 1.0
    if records.clocks:
        times = np.linspace(0, records.clocks.knots[-1], _CURVE_POINTS)
        _curves(panels, records.clocks, times, shown[0] + times, scale)
    since = events["time"] - records.start
    colours = np.array([colour(source - 1) for source in events["source"]])
    for row, own in enumerate(() if residuals is None else residuals.T):
        n = row % len(panels)
        _dots(panels[n], shown[0] + since, scale * (own + _change(records.clocks, since, n)), colours)
    figure.supxlabel(label, size="medium")
    figure.supylabel(_late_label(records.clocks, "ms" if records.rate else "samples"), size="medium")
    return figure


def _late_label(clocks: Clocks | None, unit: str) -> str:
    return f"Late, less the title's offset ({unit})" if clocks else f"Late ({unit})"


def _panels(figure: Any, names: tuple[str, ...]) -> tuple[Any, list[Any]]:
    rows = -(-len(names) // _COLUMNS)
    figure = canvas(figure, 0.6 + 1.05 * rows)
    panels = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False).ravel().tolist()
    for n, axes in enumerate(panels):
        axes.set_visible(n < len(names))
        axes.tick_params(labelbottom=n + _COLUMNS >= len(names))
        axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
        axes.set_title(sensor_label(names, n) if n < len(names) else "", size=8)
    return figure, panels[: len(names)]


def _change(clocks: Clocks | None, times: np.ndarray, sensor: int) -> np.ndarray:
    """Of one clock, from the middle of the record. Whole offsets would hide all else."""
    return (clocks.late(times) - clocks.late(clocks.knots[-1:] / 2))[sensor] if clocks else 0 * times


def _dots(axes: Any, times: np.ndarray, late: np.ndarray, colours: np.ndarray) -> None:
    shown = slice(None, None, len(times) // _MOST_MARKS + 1)
    axes.scatter(times[shown], late[shown], 4, colours[shown], linewidths=0)


def _curves(panels: list[Any], clocks: Clocks, times: np.ndarray, shown: np.ndarray, scale: float) -> None:
    for n, (axes, late) in enumerate(zip(panels, clocks.late(clocks.knots[-1:] / 2)[:, 0], strict=True)):
        axes.plot(shown, scale * _change(clocks, times, n), color="black", linewidth=0.8)
        name = axes.get_title() + (" (unsure)" if clocks.unsure[n : n + 1].any() else "")
        axes.set_title(f"{name}\n{late:+.3f} s, {_DAY * clocks.drifts[n]:+.1f} s/day", size=7.5)
