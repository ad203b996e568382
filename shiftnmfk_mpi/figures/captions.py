"""The report's figures, each with a title and a caption that says only what this run shows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.catalog import Catalog
from ..data.records import Records
from .clocks import draw_clocks
from .events import (
    draw_availability,
    draw_event_map,
    draw_event_timeline,
    draw_sections,
    draw_strongest,
    wedges,
)
from .factors import draw_delays, draw_fit, draw_mixing, draw_sweep, draw_waveforms
from .quakes import draw_families, draw_magnitudes, with_magnitudes
from .run import Run
from .series import draw_widths
from .space import draw_corner, draw_map, is_far, placed_sources
from .timeline import draw_timeline

_WEDGE = (
    " A wedge holds the 95% interval of the bearing of a source that is too far for its range to be known."
)


class Exhibit(NamedTuple):
    draw: Callable[[Any], Any]
    title: str
    caption: str


_WIDTHS = Exhibit(draw_widths, "How wide each is", "The full width of its highest peak, at half its height.")


def run_exhibits(run: Run) -> dict[str, Exhibit]:
    """By the names of their files."""
    if run.records.axis:
        moves = "stretched" if run.is_stretched else "shifted"
        titles = "The components", "Their amounts along the series", f"How far each is {moves}"
        weights = "The height of each component's highest peak, in each spectrum."
        delays = "Positive is towards higher values of the axis. Bands are 95% intervals."
    else:
        titles = (
            "What each source emitted",
            "How strongly each sensor hears each",
            "When each sensor hears each",
        )
        weights = f"The weights W: each waveform's peak at each sensor, in {run.value_unit}."
        delays = "Centred on zero for each source; positive is later. Bars are 95% intervals."
    places = "The close-ups show the posterior's samples and their 95% region."
    places += _WEDGE * any(is_far(run, k) for k in placed_sources(run))
    hollow = " A hollow mark is a doubtful source's." * bool(run.result.events["doubtful"].any())
    shapes = "Any band is two standard deviations over the restarts that were kept."
    if run.result.H_range is not None:
        shapes = "Components that move alike can hold parts of each other. A band holds the shapes that fit as well."
        weights += " A band holds the amounts that fit as well."
    error = run.summary["error"]
    fit = (
        "No fit is shown, as no count was chosen."
        if error is None
        else f"The residual is {error:.1%} of the data."
    )
    return {
        "map": Exhibit(
            draw_map, "Where the sources are", places if placed_sources(run) else "None was located."
        ),
        "timeline": Exhibit(
            draw_timeline, "When each source emitted", f"Origin times with their 95% intervals.{hollow}"
        ),
        **(
            {"clocks": _clocks(run.records)} if run.records.clocks or run.result.residuals is not None else {}
        ),
        "sweep": Exhibit(draw_sweep, f"How many {run.noun}s", _about_sweep(run.summary)),
        "waveforms": Exhibit(draw_waveforms, titles[0], shapes),
        "mixing": Exhibit(draw_mixing, titles[1], weights),
        "delays": Exhibit(draw_delays, titles[2], delays),
        **({} if run.result.widths is None else {"widths": _WIDTHS}),
        "fit": Exhibit(draw_fit, "The data" if error is None else "Data, fit and residual", fit),
        "corner": Exhibit(
            draw_corner, "The posterior", "Each unknown, and each pair with its 68% and 95% regions."
        ),
    }


def catalog_exhibits(found: Catalog) -> dict[str, Exhibit]:
    """By the names of their files."""
    marks = "Triangles are sensors, and the largest sources have colours of their own. Any crosses are 95% intervals."
    hollow = " Hollow marks are doubtful events." * bool(found.events["doubtful"].any())
    recorded = f"On average a sensor recorded {np.mean(found.availability):.1%} of the time."
    return {
        "map": Exhibit(draw_event_map, "Where the events are", marks + hollow + _WEDGE * bool(wedges(found))),
        "sections": Exhibit(draw_sections, "How deep they are", "The same marks, seen from the side."),
        "timeline": Exhibit(
            draw_event_timeline, "When they happened", "Origin times by source, and their count."
        ),
        **_of_quakes(found),
        "clocks": _clocks(found.head),
        "availability": Exhibit(draw_availability, "When each sensor was recording", recorded),
        "strongest": Exhibit(
            draw_strongest,
            "The strongest events",
            "Each sensor's log odds of an arrival, in order of arrival.",
        ),
    }


def _about_sweep(summary: dict[str, Any]) -> str:
    rows, count = {row["sources"]: row for row in summary["sweep"]}, summary["n_sources"]
    if len(rows) == 1:
        return f"Only the count {next(iter(rows))} was tried, so this run compares it with no other."
    errors = ", ".join(f"{row['error']:.1%} with {each}" for each, row in rows.items())
    if count not in rows or rows[count]["lowest_silhouette"] is None:
        return f"The error is {errors}."
    lowest = rows[count]["lowest_silhouette"]
    return (
        f"The error is {errors}. With {count} the lowest silhouette is {lowest:.2f}; at 1 the restarts agree."
    )


def _of_quakes(found: Catalog) -> dict[str, Exhibit]:
    exhibits, types = {}, with_magnitudes(found)
    if len(types):
        scale = (
            "Local magnitudes are on the scale of Hutton and Boore (1987), and any others are tied to them."
            if "ML" in types["magnitude_type"]
            else "The magnitudes are relative: the scan's median event has zero."
        )
        hollow = " Hollow marks are doubtful events." * bool(types["doubtful"].any())
        exhibits["magnitudes"] = Exhibit(draw_magnitudes, "How large they are", scale + hollow)
    if found.families:
        caption = "Each family's strongest events on its clearest channel, aligned by their correlations."
        exhibits["families"] = Exhibit(draw_families, "Events that repeat one waveform", caption)
    return exhibits


def _clocks(head: Records) -> Exhibit:
    dots = (
        "A dot is how late an arrival is on its predicted time, in its source's colour. A sound sensor's scatter "
        "about zero, or about its clock."
    )
    line = " The title says how late a clock is in the middle of the record, and the line how it moves from that."
    return Exhibit(draw_clocks, "Each sensor's residuals and clock", dots + line * bool(head.clocks))
