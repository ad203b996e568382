"""An answer at a glance: a sentence, a table of the sources and the doubts. For a prompt, a notebook and the report."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from ..data.answer import Answer, Catalog, Result
from ..data.records import Records
from ..data.sentences import DOUBT_LABELS
from ..data.tables import are_far, without_echoes
from ..spectra.results import velocities
from ..support.wording import counted, duration_text, measurement, ratio_text, share_text

MAP_ERROR = "error (m)"
_MOST_SOURCES = 10
_MOST_WARNINGS = 5
_CLEAR_ERRORS = 3.0
_MOST_CLOCKS = 3
# A shift is quoted where the amount has this share of its largest, or the error under this share of the shifts' span.
_PRESENT = 0.1
# Above this share of the time, what is missing is no schedule but the ends of the files.
_MOSTLY_RECORDED = 0.9


@dataclass(frozen=True)
class Overview:
    """Each of `rows` holds a source's cells by their headings. `more` sources are left out."""

    sentence: str
    rows: list[dict[str, str]]
    warnings: Sequence[str]
    more: int = 0

    def table(self) -> list[list[str]]:
        """The headings, and then the rows. Empty without sources."""
        header = list(dict.fromkeys(name for row in sorted(self.rows, key=len, reverse=True) for name in row))
        return [header, *([row.get(name, "-") for name in header] for row in self.rows)] if self.rows else []

    def table_lines(self) -> list[str]:
        table = self.table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return lines + ([f"... and {self.more} more"] if self.more else [])

    def text(self) -> str:
        hidden = len(self.warnings) - _MOST_WARNINGS
        warnings = [f"Warning: {each}" for each in self.warnings[:_MOST_WARNINGS]]
        rest = [f"... and {hidden} more in .warnings"] if hidden > 0 else []
        return "\n".join([self.sentence, *self.table_lines(), *warnings, *rest])

    def html(self) -> str:
        """With every warning, ahead of the table."""
        return self.sentence_html() + self.warnings_html() + self.table_html()

    def sentence_html(self) -> str:
        return f'<p class="answer"><strong>{escape(typeset(self.sentence))}</strong></p>'

    def warnings_html(self) -> str:
        items = "".join(f"<li>{escape(each)}</li>" for each in self.warnings)
        return f'<ul class="warnings">{items}</ul>' if items else ""

    def table_html(self) -> str:
        if not (table := self.table()):
            return ""
        rows = ([typeset(cell) for cell in row] for row in table[1:])
        rest = f"<p>{self.more} more are in sources.csv.</p>" if self.more else ""
        return html_table(table[0], rows) + rest


def source_noun(records: Records) -> str:
    return "component" if records.axis else "source"


def typeset(text: str) -> str:
    """With the sign that a terminal may lack."""
    return text.replace(" +- ", " \u00b1 ")


def html_table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Every cell stays text."""

    def cells(tag: str, values: Iterable[Any]) -> str:
        texts = (
            "-" if each is None else f"{each:.6g}" if isinstance(each, float) else str(each)
            for each in values
        )
        return "<tr>" + "".join(f'<{tag} dir="auto">{escape(text)}</{tag}>' for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    return f'<div class="scroll"><table>{cells("th", header)}{body}</table></div>'


def of_result(result: Result) -> Overview:
    records, energies = (
        result.fitted,
        np.sum(result.W**2, axis=0) * np.sum(result.H**2, axis=tuple(range(1, result.H.ndim))),
    )
    noun, rows = source_noun(records), []
    for k, place in enumerate(result.places):
        row = {noun: f"{k + 1} (doubtful)" if place.doubtful else str(k + 1)}
        if place.position is not None and records.sensors:
            axes = records.sensors.axes[: len(place.position)]
            row |= _coordinates(records, axes, place.position, place.position_std, place.error_metres)
            row[f"speed ({records.speed_unit})"] = measurement(place.speed or np.nan, place.speed_std or 0.0)
            if place.bearing is not None and place.direction:
                row |= _far_cells(records, axes, vars(place.direction))
        if place.strength is not None:
            row["strength at unit distance"] = f"{place.strength:.3g}"
        if records.axis:
            row |= _spectral_cells(result, k)
        else:
            row["peak strength"] = f"{result.W[:, k].max():.3g}"
        row["share"] = f"{energies[k] / (energies.sum() or 1):.0%}"
        if len(result.events):
            row["events"] = str(np.sum(result.events["source"] == k + 1))
        if np.isfinite(result.chance[k]):
            row["chance of being false"] = share_text(result.chance[k])
        rows.append(row)
    return Overview(_run_sentence(result), rows, result.warnings)


def _spectral_cells(result: Result, k: int) -> dict[str, str]:
    present = result.W[:, k] >= _PRESENT * result.W[:, k].max()
    cells = {
        "highest peak at": f"{result.fitted.times[result.H[k].argmax()]:.5g}",
        "amount": _span(result.W[:, k]),
    }
    if result.widths is not None and len(
        widths := result.widths[present & np.isfinite(result.widths[:, k]), k]
    ):
        cells["width"] = _span(widths)
    present |= result.tau_std[:, k] < _PRESENT * np.ptp(result.tau[present, k])
    if moving := velocities(result):
        cells["velocity (km/s)"] = _span(moving[0][present, k])
    elif (stretches := result.tau if result.settings["stretch"] else result.stretches) is not None:
        cells["stretch (%)"] = _span(stretches[present, k])
    elif result.tau.any():
        cells["shift"] = _span(result.tau[present, k])
    return cells


def model_sentences(model: dict[str, str] | None) -> list[str]:
    """What was fitted to spectra, and why."""
    if not model:
        return []
    moves = {"none": "stay in place", "shift": "shift", "stretch": "stretch"}[model["moves"]]
    widths = {"fixed": "keep", "free": "change"}[model["widths"]]
    under = "no" if model["background"] == "none" else f"a {model['background']}"
    why = f"Why: {model['reason']}."
    return [
        f"The model: peaks that {moves} and {widths} their width, on {under} background.",
        *([why] if model["reason"] else []),
    ]


def of_catalog(found: Catalog, most: int = _MOST_SOURCES) -> Overview:
    """Of its first `most` sources."""
    rows = []
    sources = found.sources[: min(most, found.n_sources)]
    for source, is_far in zip(sources, are_far(sources), strict=True):
        own = found.events[found.events["source"] == source["source"]]
        number = str(source["source"])
        if source["doubtful"]:
            number += f" (doubtful: {doubts_text(source['doubts'])})"
        place = _far_cells(found.head, found.axes, source) if is_far else _position_cells(found, source)
        row = {"source": number, **place, "events": str(source["events"])}
        row |= {
            "strongest score": f"{own['score'].max():.3g}",
            "chance of being false": share_text(source["chance"]),
        }
        rows.append(row)
    sentence = _catalog_sentence(found)
    if found.speed:
        speed = f"{measurement(found.speed, found.speed_std)} {found.head.speed_unit}"
        sentence += (
            f" The speed is {speed}, {'as learnt from the events' if found.speed_std else 'as given'}."
        )
    return Overview(sentence, rows, found.warnings, found.n_sources - len(rows))


def doubts_text(codes: str) -> str:
    """Of a cell of a catalogue's column `doubts`."""
    return "; ".join(DOUBT_LABELS.get(code, code) for code in codes.split())


def false_rate_text(per_hour: float) -> str:
    return f"{per_hour:g} false event{'s' if per_hour != 1 else ''} per hour of recording"


def _position_cells(found: Catalog, row: Any) -> dict[str, str]:
    values, stds = ([row[axis + part] for axis in found.axes] for part in ("", "_std"))
    errors = [row["east_std_m"], row["north_std_m"]] if "east_std_m" in row.dtype.names else None
    return _coordinates(found.head, found.axes, values, stds, errors)


def timing_sentences(found: Answer) -> list[str]:
    """Whose clock the times are on, what the events showed of the medium, and which delays were used."""
    sentences = _about_clocks(found.head) + _about_medium(found)
    if found.settings.get("calibrate") and found.head.site:
        sentences.append("The stations' delays were learnt, and calibration.csv lists them.")
    return sentences + _about_delays(found.events)


def _about_medium(found: Answer) -> list[str]:
    """Only what clearly differs from what the job was told."""
    site, medium, unit, shown = found.head.site, found.medium, found.head.speed_unit, []
    if not (site and medium):
        return []
    waves = ("P ", "S ") if site.waves > 1 else ("",)
    for wave, name, slower, std in zip(
        waves, ("speed", "s_speed"), site.fitted.slower, site.errors.slower, strict=False
    ):
        if abs(slower) > _CLEAR_ERRORS * std:
            shown.append(
                f"a {wave}speed of {medium[name]:.4g} +- {medium[name + '_std']:.2g} {unit}"
                if name in medium
                else f"{wave}speeds of {np.exp(-slower):.3f} times the layers'"
            )
    if (wind := np.linalg.norm(site.fitted.wind)) > _CLEAR_ERRORS * site.errors.wind.max():
        bearing = np.degrees(np.arctan2(*-site.fitted.wind)) % 360
        shown.append(f"a wind of {wind:.2g} {unit} from {bearing:.0f} degrees")
    return [f"The events show {' and '.join(shown)}, and their positions allow for that."] if shown else []


def _about_clocks(head: Records) -> list[str]:
    if not (head.clocks and head.clocks.is_told):
        return []
    if not head.clocks.is_learnt:
        return ["The sensor file's clock corrections and drifts were applied."]
    shared, late = head.clocks.reference, head.clocks.late(head.clocks.knots[-1:] / 2)[:, 0]
    whose = (
        f"the clock that {shared.sum()} of the {len(shared)} sensors share"
        if shared.any()
        else "the median of the recorders' clocks"
    )
    unit = "s" if head.rate else "samples"
    off = [
        f"{head.stations[n]} is {abs(late[n]):.3f} {unit} {'ahead' if late[n] > 0 else 'behind'}"
        for n in np.argsort(-np.abs(late), kind="stable").tolist()
        if round(late[n], 3) and not head.clocks.unsure[n : n + 1].any()
    ]
    rest = f", and {len(off) - _MOST_CLOCKS} more are off by less" if len(off) > _MOST_CLOCKS else ""
    against = f" Halfway through the recordings, {', '.join(off[:_MOST_CLOCKS])}{rest}." if off else ""
    return [
        f"The clocks were learnt, and calibration.csv lists them. Event times are on {whose}, "
        f"which may itself be off the true time.{against}"
    ]


def _about_delays(events: np.ndarray) -> list[str]:
    """Which delays were used, if the waveforms were read."""
    events = without_echoes(events)
    if np.isnan(events["duration"]).all():
        return []
    count = int(np.count_nonzero(events["refined"]))
    if not count:
        return [
            "Every event was timed by its onsets: the waveforms differ too much between sensors to cross-correlate."
        ]
    rest = "; the others were timed by their onsets" if count < len(events) else ""
    return [f"Cross-correlation of the waveforms timed {count} of {counted(len(events), 'event')}{rest}."]


def direction_cells(row: Any) -> dict[str, str]:
    """The bearing and, where it is known, the elevation angle, from anything with the fields of `Direction`."""
    known = [
        name for name in ("bearing", "elevation_angle") if row[name] is not None and np.isfinite(row[name])
    ]
    return {name.replace("_", " "): measurement(row[name], row[f"{name}_std"]) for name in known}


def _far_cells(records: Records, axes: Sequence[str], row: Any) -> dict[str, str]:
    unknown = {f"{axis} ({records.unit_of(axis)})": "far" for axis in axes}
    return unknown | {f"{name} (deg)": cell for name, cell in direction_cells(row).items()}


def _catalog_sentence(found: Catalog) -> str:
    def tally(table: np.ndarray, noun: str) -> str:
        table = without_echoes(table)
        doubtful = int(table["doubtful"].sum())
        return counted(len(table), noun) + (f" ({doubtful} doubtful)" if doubtful else "")

    recorded, when = found.duration * found.availability.max(axis=0).mean(), duration_text(found.duration)
    if recorded < _MOSTLY_RECORDED * found.duration:
        when = f"{duration_text(recorded)} of recording, spread over {when}"
    echoes = len(found.events) - found.n_events
    left_out = f", not counting {counted(echoes, 'echo', 'echoes')}" if echoes else ""
    return (
        f"{tally(found.events, 'event')} from {tally(found.sources, 'source')} in {when}"
        f"{left_out}. Expect about {false_rate_text(found.false_alarms)}."
    )


def _run_sentence(result: Result) -> str:
    records, count = result.fitted, result.n_sources
    noun, sensors = source_noun(records), len(records.stations)
    if count is None:
        return f"No count of {noun}s is supported by the data."
    verb = "fitted, as asked," if len(result.settings["sources"] or ()) == 1 else "found"
    where = f"in {sensors} spectra" if records.axis else f"at {sensors} sensors"
    text = f"{counted(count, noun)} {'was' if count == 1 else 'were'} {verb} {where}"
    if placed := [place for place in result.places if place.position is not None]:
        text += f", and {len(placed)} located"
        if doubtful := sum(place.doubtful for place in placed):
            text += f" ({doubtful} doubtful)"
        speed, speed_std = placed[0].speed, placed[0].speed_std
        if speed and speed_std and all(place.speed == speed for place in placed):
            text += f"; the signal travels at {measurement(speed, speed_std)} {records.speed_unit}"
    return text + "."


def _coordinates(
    records: Records, axes: Sequence[str], values: Any, stds: Any, metres: Any
) -> dict[str, str]:
    """Degrees have their errors in `metres`, east and north."""
    cells = {
        f"{axis} ({records.unit_of(axis)})": measurement(value, std or 0.0)
        for axis, value, std in zip(axes, values, stds, strict=True)
    }
    if metres is None or np.isnan(metres[:2]).any():
        return cells
    error = float(np.hypot(*metres[:2]))
    degrees = {name: degrees_text(value, error) for name, value in zip(list(cells)[:2], values, strict=False)}
    return cells | degrees | {MAP_ERROR: f"{float(f'{error:.2g}'):g}"}


def degrees_text(value: float, metres: float) -> str:
    """A latitude or longitude, to about a tenth of its error in `metres`."""
    return f"{value:.{min(max(round(6 - math.log10(metres)), 2), 9) if 0 < metres < math.inf else 6}f}"


def _span(values: np.ndarray) -> str:
    return f"{ratio_text(values.min())} to {ratio_text(values.max())}"
