"""Figures of a catalogue of earthquakes: their magnitudes, and the waveforms of the largest families."""

from typing import Any

import numpy as np

from ..data.answer import Catalog
from ..data.tables import without_echoes
from .events import OTHERS, clock
from .style import COLOURS, canvas, literal, styled

_MAGNITUDE_BIN = 0.1
_COLUMNS = 3


def with_magnitudes(found: Catalog) -> np.ndarray:
    """The events that have one."""
    events = without_echoes(found.events)
    return (
        events[np.isfinite(events["magnitude"])] if "magnitude" in (events.dtype.names or ()) else events[:0]
    )


@styled
def draw_magnitudes(found: Catalog, figure: Any = None) -> Any:
    """Against time, and how many events reach each. None if there are none."""
    if not isinstance(found, Catalog) or not len(events := with_magnitudes(found)):
        return None
    (zero, unit, label), figure = clock(found), canvas(figure, 3.0)
    in_time, counted = figure.subplots(1, 2, sharey=True, width_ratios=(2.2, 1))
    sizes, area = events["magnitude"], float(np.clip(3000 / len(events), 2, 16))
    for way, colour, name in (
        ("scan", COLOURS[0], "Found by the scan"),
        ("template", COLOURS[1], "By a template"),
    ):
        if len(own := events[events["found_by"] == way]):
            in_time.scatter(
                (own["time"] - zero) / unit, own["magnitude"], area, np.where(own["doubtful"], "none", colour),
                edgecolors=colour, linewidths=0.5, label=name, rasterized=len(events) > 1000,
            )  # fmt: skip
    in_time.set(
        xlabel=label, ylabel="Local magnitude" if "ML" in events["magnitude_type"] else "Relative magnitude"
    )
    bins, counts = np.unique(np.floor(sizes / _MAGNITUDE_BIN), return_counts=True)
    counted.barh(
        _MAGNITUDE_BIN * (bins + 0.5), counts, _MAGNITUDE_BIN, color="0.8", label=f"In each {_MAGNITUDE_BIN}"
    )
    counted.plot(np.arange(len(sizes), 0, -1), np.sort(sizes), color=OTHERS, label="As large or larger")
    counted.set(xscale="log", xlabel="Events", xlim=(0.7, None))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


@styled
def draw_families(found: Catalog, figure: Any = None) -> Any:
    """The strongest events of the largest families, aligned. None if there are none."""
    if not (isinstance(found, Catalog) and found.families):
        return None
    rows = -(-len(found.families) // _COLUMNS)
    figure = canvas(figure, 0.4 + 2.2 * rows)
    for k, family in enumerate(found.families):
        axes, waveforms = figure.add_subplot(rows, _COLUMNS, k + 1), family.waveforms
        times = family.start + np.arange(waveforms.shape[1]) / family.rate
        scaled = waveforms / (np.abs(waveforms).max(axis=1, keepdims=True) + 1e-30)
        colour = COLOURS[family.source - 1] if family.source <= len(COLOURS) else OTHERS
        axes.plot(times, (0.7 * scaled - np.arange(len(scaled))[:, None]).T, color=colour, linewidth=0.6)
        count = found.sources["events"][family.source - 1]
        axes.set_title(
            f"Source {family.source}, {count} events\n{literal(family.channel, 'its clearest channel')}",
            size=8,
        )
        axes.set(yticks=[], xlim=times[[0, -1]])
    figure.supxlabel("Time from the pick (s)", size="medium")
    return figure
