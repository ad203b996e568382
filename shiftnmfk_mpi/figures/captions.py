"""The report's figures, each with a title and a caption that says only what this run shows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.answer import Catalog
from ..data.records import Records
from .clocks import draw_clocks
from .events import (
    draw_availability,
    draw_event_map,
    draw_event_timeline,
    draw_sections,
)
from .factors import draw_delays, draw_fit, draw_mixing, draw_sweep, draw_waveforms
from .quakes import draw_families, draw_magnitudes, with_magnitudes
from .run import Run
from .series import draw_widths
from .space import draw_corner, draw_map
from .timeline import draw_timeline


class Exhibit(NamedTuple):
    """One without a `title` is only saved, for print: the report has its own map and timeline."""

    draw: Callable[[Any], Any]
    title: str = ""
    caption: str = ""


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
        "map": Exhibit(draw_map),
        "timeline": Exhibit(draw_timeline),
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
            draw_corner,
            "How well the unknowns are known",
            "The posterior distribution of each, and of each pair with its 68% and 95% regions.",
        ),
    }


def catalog_exhibits(found: Catalog) -> dict[str, Exhibit]:
    """By the names of their files."""
    recorded = f"On average a sensor recorded {np.mean(found.availability):.1%} of the time."
    sides = "Side views. Triangles are sensors, hollow marks are doubtful, and any crosses are 95% intervals."
    return {
        "map": Exhibit(draw_event_map),
        "timeline": Exhibit(draw_event_timeline),
        "sections": Exhibit(draw_sections, "How high or deep they are", sides),
        **_of_quakes(found),
        "clocks": _clocks(found.head),
        "availability": Exhibit(draw_availability, "When each sensor was recording", recorded),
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
        f"The error, or share of the data left unexplained, is {errors}. A silhouette says how well fits from "
        f"different random starts agree, up to 1. With {count} the lowest is {lowest:.2f}."
    )


def _of_quakes(found: Catalog) -> dict[str, Exhibit]:
    exhibits, types = {}, with_magnitudes(found)
    if len(types):
        scale = (
            "Local magnitudes are on the scale of Hutton and Boore (1987), and any others are tied to them."
            if "ML" in types["magnitude_type"]
            else "The magnitudes are relative: the median event that the search found has zero."
        )
        hollow = " Hollow marks are doubtful events." if types["doubtful"].any() else ""
        exhibits["magnitudes"] = Exhibit(draw_magnitudes, "How large they are", scale + hollow)
    if found.families:
        caption = "Each family's strongest events on its clearest channel, aligned by their correlations."
        exhibits["families"] = Exhibit(draw_families, "Events that repeat one waveform", caption)
    return exhibits


def _clocks(head: Records) -> Exhibit:
    caption = (
        "A dot is a residual: how much later an event reached the sensor than its position predicts. It has its "
        "source's colour. The dots should scatter about zero: a trend or a step points to a wrong clock or position."
    )
    if head.clocks:
        state = "were corrected" if head.clocks.is_told else "could not be learnt, and are only a guess"
        caption = (
            f"These clock errors {state}. A title gives how far that clock is ahead of the shared one in the "
            "middle of the recordings, and what it gains in a day. The line is that drift, and a dot is an arrival in "
            "its source's colour. The dots should follow the line."
        )
    return Exhibit(draw_clocks, "Each sensor's residuals and clock", caption)
