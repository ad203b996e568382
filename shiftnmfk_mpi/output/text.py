"""The short table that ends a run."""

from pathlib import Path

from ..data.answer import Result
from ..data.location import Place
from ..data.records import Records
from ..support.wording import counted, measurement, ratio_text
from .overview import direction_cells, model_sentences, of_result, source_noun, timing_sentences

_KEY = """error: the share of the data left unexplained. held out: the same, of samples that a fit has not seen.
restarts: fits from random starts.
silhouette: how well the restarts agree, up to 1, on average and for the {noun} with the lowest.
evidence: 2 is one chance in 100 that the weakest {noun} is noise, and 3 is one in 1,000."""


def describe(result: Result, folder: Path) -> str:
    """The sweep, the count, the positions and speed, the warnings, and where the files are."""
    records, noun = result.fitted, source_noun(result.fitted)
    lines = [f"{noun + 's':7}    error  held out  silhouette  lowest  evidence  restarts  kept  dropped"]
    for row in result.sweep:
        mean, lowest = (
            "-" if value is None else f"{value:.2f}" for value in (row.silhouette, row.lowest_silhouette)
        )
        evidence = "-" if row.evidence is None else ratio_text(row.evidence)
        dropped = ", ".join(
            f"{count} {rule.replace('_', ' ')}" for rule, count in row.dropped.items() if count
        )
        mark = ">" if row.sources == result.n_sources else " "
        held_out = "-" if row.held_out_error is None else f"{row.held_out_error:.4f}"
        cells = f"{row.error:8.4f} {held_out:>9} {mean:>11} {lowest:>7} {evidence:>9} {row.restarts:9} {row.kept:5}"
        lines.append(f"{mark}{row.sources:{len(noun)}} {cells}  {dropped or '-'}")
    lines += [
        "",
        _KEY.format(noun=noun),
        "",
        headline(result.n_sources, result.reason, noun),
        *model_sentences(result.model if records.axis else None),
    ]
    if result.location and records.sensors:
        lines.append("")
        lines += [
            f"source {k}: {_place(place, records)}" for k, place in enumerate(result.location.places, 1)
        ]
    elif records.axis and result.n_sources:
        lines += ["", *of_result(result).table_lines()]
    if len(result.events):
        lines.append(f"{counted(len(result.events), 'event')}, with origin times, in events.csv")
        lines += timing_sentences(result)
    if result.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in result.warnings)]
    lines += ["", f"Results are in {folder}: summary.json, result.h5, solutions.h5 and the CSV tables."]
    return "\n".join(lines)


def headline(count: int | None, reason: str, noun: str) -> str:
    """The count and its reason as a sentence."""
    if count is None:
        return f"No count of {noun}s is supported by the data: {reason}."
    return f"K = {counted(count, noun)}: {reason}."


def _place(place: Place, records: Records) -> str:
    assert records.sensors is not None
    if place.position is None or place.position_std is None or place.speed is None:
        return "no position (see the warnings)"
    unit = f" {records.sensors.unit}" if records.sensors.unit else ""
    coordinates = zip(records.sensors.axes, place.position, place.position_std, strict=False)
    parts = [f"{axis} = {measurement(value, std)}{unit}" for axis, value, std in coordinates]
    if place.error_metres is not None:
        east, north = place.error_metres[:2]
        parts.append(f"+- {east:.3g} m east and {north:.3g} m north")
    if place.depth is not None:
        parts.append(f"depth = {measurement(place.depth, place.position_std[2])} m")
    if place.bearing is not None and place.direction:
        parts = [
            f"{name} = {cell} degrees" for name, cell in direction_cells(vars(place.direction)).items()
        ] + ["too far for a range"]
    parts.append(f"speed = {measurement(place.speed, place.speed_std or 0.0)} {records.speed_unit}")
    return ", ".join(parts) + ("  DOUBTFUL (see the warnings)" if place.doubtful else "")
