"""The files of a catalogue, and the lines that end it."""

from dataclasses import replace
from pathlib import Path

from ..data.answer import Catalog
from ..data.doubts import doubt
from ..data.tables import csv_rows
from ..parallel.workers import Workers
from ..storage.answers import write_catalog_tables
from ..storage.software import versions
from ..support.errors import defect_text
from ..support.tables import write_table
from .account import account
from .exports import exports_of, tables_of
from .files import SUMMARY_FORMAT, write_calibration, write_json
from .overview import of_catalog, timing_sentences
from .parts import write_exports


def write_catalog(folder: Path, found: Catalog, workers: Workers) -> Catalog:
    """Write every result file into `folder`, and summary.json last. Gives the catalogue as it was written."""
    try:
        write_exports(folder, found, [*tables_of(found), *exports_of(found)], workers)
    except Exception as error:
        failure = doubt("stage failed", lost="the files for other programs", cause=defect_text(error))
        found = replace(found, warnings=(*found.warnings, str(failure)))
        write_exports(folder, found, tables_of(found), workers)
    write_catalog_tables(folder, found)
    write_table(folder / "sources.csv", found.sources.dtype.names, csv_rows(found.sources))
    write_calibration(folder, found.calibration)
    sources = [
        {
            "position": [row[axis] for axis in found.axes],
            "position_std": [row[f"{axis}_std"] for axis in found.axes],
            **{name: row[name] for name in ("speed", "speed_std", "events", "chance", "doubtful")},
        }
        for row in found.sources[: found.n_sources]
    ]
    summary = {
        "format": SUMMARY_FORMAT, "job": "catalog", "input": account(found.head, found.samples),
        "n_events": found.n_events, "n_sources": found.n_sources,
        "start": found.head.start, "duration": found.duration, "time_unit": "second", "axes": found.axes,
        "speed": found.speed, "speed_std": found.speed_std, "sources": sources, "warnings": found.warnings,
        "settings": found.settings, "versions": versions(), "computed_by": found.computed_by or [versions()],
    }  # fmt: skip
    write_json(folder / "summary.json", summary)
    return found


def describe_catalog(found: Catalog, folder: Path) -> str:
    """The counts, the speed if it was learnt, the largest sources, the warnings and where the files are."""
    overview = of_catalog(found)
    lines = [
        overview.sentence,
        *overview.table_lines(),
        *timing_sentences(found.head, found.events),
        *(f"Warning: {each}" for each in found.warnings),
    ]
    return "\n".join([*lines, "", f"Results are in {folder}: events.csv, sources.csv and arrivals.csv."])
