"""The figure of each sensor's residuals and clock over time."""

from typing import Any

import numpy as np

from ..data.catalog import Catalog
from ..data.clocks import Clocks
from .events import clock, source_colours
from .run import Run
from .style import canvas, sensor_label
from .subjects import drawing

_COLUMNS, _MOST_MARKS, _CURVE = 4, 400, 300


def _of_catalog(found: Catalog, figure: Any = None) -> Any:
    head, arrivals = found.head, found.arrivals[np.isfinite(found.arrivals["residual"])]
    if not (len(arrivals) or head.clocks):
        return None
    (zero, unit, label), (figure, panels) = clock(found), _panels(figure, head.stations)
    colours, times = source_colours(found), np.linspace(0, found.duration, _CURVE)
    if head.clocks:
        _curves(panels, head.clocks, times, (head.start + times - zero) / unit, 1e3)
    for n, (axes, name) in enumerate(zip(panels, head.stations, strict=True)):
        own = arrivals[arrivals["sensor"] == name]
        own = own[:: len(own) // _MOST_MARKS + 1]
        change = _change(head.clocks, own["time"] - head.start)[n] if head.clocks else 0.0
        axes.scatter(
            (own["time"] - zero) / unit, 1e3 * (own["residual"] + change), 4, colours[own["event"] - 1], linewidths=0
        )  # fmt: skip
    figure.supxlabel(label, size="medium")
    figure.supylabel("Late (ms)", size="medium")
    return figure


@drawing(_of_catalog)
def draw_clocks(run: Run, figure: Any = None) -> Any:
    """How each clock moves from where it is in the middle of the record. A catalogue adds its arrivals' residuals."""
    records = run.records
    if not records.clocks:
        return None
    (shown, label), (figure, panels) = run.time_axis(), _panels(figure, records.stations)
    times = np.linspace(0, records.clocks.knots[-1], _CURVE)
    _curves(panels, records.clocks, times, shown[0] + times, 1e3 if records.rate else 1.0)
    figure.supxlabel(label, size="medium")
    figure.supylabel("Late (ms)" if records.rate else "Late (samples)", size="medium")
    return figure


def _panels(figure: Any, names: tuple[str, ...]) -> tuple[Any, list[Any]]:
    rows = -(-len(names) // _COLUMNS)
    figure = canvas(figure, 0.6 + 0.95 * rows)
    panels = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False).ravel().tolist()
    for n, axes in enumerate(panels):
        axes.set_visible(n < len(names))
        axes.tick_params(labelbottom=n + _COLUMNS >= len(names))
        axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
        axes.set_title(sensor_label(names, n) if n < len(names) else "", size=8)
    return figure, panels[: len(names)]


def _change(clocks: Clocks, times: np.ndarray) -> np.ndarray:
    """(N, T), from the middle of the record. Whole offsets would hide all else."""
    return clocks.late(times) - clocks.late(clocks.knots[-1:] / 2)


def _curves(panels: list[Any], clocks: Clocks, times: np.ndarray, shown: np.ndarray, scale: float) -> None:
    for axes, change, late in zip(
        panels, _change(clocks, times), clocks.late(clocks.knots[-1:] / 2), strict=True
    ):
        axes.plot(shown, scale * change, color="black", linewidth=0.8)
        axes.set_title(f"{axes.get_title()}: {scale * late[0]:+.1f}", size=8)
