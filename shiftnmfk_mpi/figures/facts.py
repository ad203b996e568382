"""The report's account of a job: its settings, its input and its software."""

import shlex
from dataclasses import replace
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..data.answer import Answer
from ..data.geodesy import to_user
from ..data.records import Kind, Records
from ..output.account import account
from ..output.overview import false_rate_text, html_table, timing_sentences
from ..output.provenance import read_provenance
from ..output.traces import file_names, has_files
from ..support.wording import counted
from .picked import Picked
from .run import Run

# Flags whose values may hold a slash and are no paths.
_NO_PATHS = ("--timezone", "--amplitude-law", "--axis", "--columns", "--channels", "--variable")
_OF_SPECTRA = (
    "axis", "layout", "columns", "start", "end", "sources", "restarts", "seed", "solver", "loss", "boundary",
    "baseline", "weights", "max_delay", "stretch", "widths", "min_evidence", "min_silhouette", "count_rule", "errors",
)  # fmt: skip


def settings_of(run: Run) -> dict[str, Any]:
    """Spectra have no use for those of places, clocks and recordings."""
    settings = run.summary["settings"]
    return (
        {name: settings.get(name) for name in _OF_SPECTRA}
        if run.records.axis and not run.records.sensors
        else settings
    )


def chosen_settings(found: Answer, settings: dict[str, Any]) -> list[str]:
    """Those that shape the answer most, and which of them the job chose. Spectra state their model instead."""
    records = found.head
    if records.axis:
        return []
    rate = settings.get("false_alarms")
    facts = {
        "Frequency band": "{:g} to {:g} Hz".format(*records.band) if records.band else "",
        "Searched in": _searched(records.kind)
        + (f", measured {records.rate:.10g} times a second" if records.rate else ""),
        "Chosen by the job": records.choice.partition(": ")[2],
        "Speed": _speed(records, settings) if records.sensors else "",
        "Threshold": f"Set for about {false_rate_text(rate)} (--false-alarms)" if rate else "",
        "Clock error": f"Up to {settings['clock_error']:g} s, as given"
        if settings.get("clock_error")
        else "",
        "Start times": records.timing,
        "Timing": " ".join(timing_sentences(found)),
    }
    return ["<h2>Settings</h2>", _facts(facts)]


def _searched(kind: Kind) -> str:
    if kind == Kind.AS_GIVEN:
        return "The table's values"
    return "Onsets (sudden rises in loudness)" if kind.is_of_onsets else "Envelopes (loudness over time)"


def _speed(records: Records, settings: dict[str, Any]) -> str:
    if settings.get("layers"):
        return "From the table of layers"
    speeds = [
        f"{settings[name]:g} {records.speed_unit}" for name in ("speed", "s_speed") if settings.get(name)
    ]
    return (
        f"{' for P and '.join(speeds)}{' for S' if len(speeds) > 1 else ''}, as given"
        if speeds
        else "Fitted to the records"
    )


def origin(
    folder: Path, picked: Picked, records: Records, samples: int, versions: dict[str, str]
) -> list[str]:
    """The files and the command can each be thousands of names long, so they are folded away."""
    provenance = read_provenance(folder)
    unknown = "none: it was made in Python" if provenance.job == "python" else "not recorded"
    read = list(dict.fromkeys(file_names(picked.head))) if has_files(picked.head) else records.files
    files = list(dict.fromkeys([*(Path(each).name or each for each in provenance.files), *read]))
    facts = {
        "Input": account(replace(records, choice="", timing=""), samples),
        "Date": provenance.date or unknown,
        "Version": f"shiftnmfk {versions['shiftnmfk']}",
    }
    lists = {
        f"Input: {counted(len(files), 'file or folder', 'files and folders')}": files,
        "Command": list(map(_without_folders, provenance.commands)),
    }
    folded = {name: "<pre>" + escape("\n".join(lines) or unknown) + "</pre>" for name, lines in lists.items()}
    return ["<h2>Where it comes from</h2>", _facts(facts), *_folded(folded)]


def _without_folders(command: str) -> str:
    """The report is passed on, and folders tell of their owner."""
    words = [
        each for word in shlex.split(command) for each in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    return shlex.join(
        word if flag in _NO_PATHS else Path(word).name or word for flag, word in pairwise(["", *words])
    )


def details(
    records: Records, settings: dict[str, Any], versions: dict[str, str], more: dict[str, str]
) -> list[str]:
    """Folded tables of the sensors, the settings and the software, after `more`."""
    sensors, names = records.sensors, records.stations
    axes = [f"{axis} ({records.unit_of(axis)})" for axis in sensors.axes] if sensors else []
    points = to_user(sensors, sensors.positions).tolist() if sensors else [[]] * len(names)
    listed = ([n + 1, name, *(f"{value:.9g}" for value in points[n])] for n, name in enumerate(names))
    tables = more | {
        "Spectra" if records.axis else "Sensors": html_table(["number", "name", *axes], listed),
        "All settings": html_table(
            ("setting", "value"), (pair for pair in settings.items() if pair[1] is not None)
        ),
        "Software versions": html_table(("package", "version"), versions.items()),
    }
    return _folded(tables)


def _facts(facts: dict[str, str]) -> str:
    items = "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text)
    return f'<dl class="facts">{items}</dl>'


def _folded(parts: dict[str, str]) -> list[str]:
    return [f"<details><summary>{name}</summary>{html}</details>" for name, html in parts.items()]
