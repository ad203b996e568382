"""The figure of when each source emitted."""

from typing import Any

import numpy as np

from .events import draw_event_timeline
from .run import Run
from .style import canvas, colour
from .subjects import drawing


@drawing(draw_event_timeline)
def draw_timeline(run: Run, figure: Any = None) -> Any:
    """Each located source's events at their origin times, with 95% intervals. Hollow ones are doubtful."""
    events, count = run.result.events, len(run.result.H)
    if not len(events):
        return None
    figure = canvas(figure, 1.0 + 0.28 * count)
    axes, (times, label) = figure.subplots(), run.time_axis()
    for k in range(count):
        own = events[events["source"] == k + 1]
        axes.axhline(k + 1, color="0.9", linewidth=0.6, zorder=0)
        axes.errorbar(
            own["time"] - run.records.start + times[0], own["source"], xerr=1.96 * own["time_std"], fmt="o",
            color=colour(k), markersize=4.5, elinewidth=0.8, fillstyle="none" if own["doubtful"].any() else "full",
        )  # fmt: skip
    # An origin time that is hardly known must not squeeze the others.
    span = times[-1] - times[0]
    earliest = np.clip(events["time"].min() - run.records.start + times[0], times[0] - span, times[0])
    axes.set(xlim=(earliest - span / 50, times[-1]), ylim=(count + 0.6, 0.4), xlabel=label, ylabel="Source")
    axes.set_yticks(range(1, count + 1))
    return figure
