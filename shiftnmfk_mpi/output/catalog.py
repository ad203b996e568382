"""The files of a catalogue, and the lines that end it."""

from collections.abc import Sequence
from pathlib import Path

from ..data.catalog import Catalog
from ..data.events import csv_rows
from ..parallel.workers import Workers
from ..storage.catalog_tables import TABLES, write_tables
from ..storage.header import versions
from ..support.tables import write_table
from .account import account
from .files import SUMMARY_FORMAT, write_calibration, write_json
from .overview import of_catalog, timing_sentences
from .parts import write_exports


def write_catalog(folder: Path, found: Catalog, software: Sequence[dict[str, str]], workers: Workers) -> None:
    """Write every result file into `folder`, and summary.json last."""
    write_tables(folder / TABLES, found)
    write_table(folder / "sources.csv", found.sources.dtype.names, csv_rows(found.sources))
    write_calibration(folder, found.calibration)
    write_exports(folder, found, workers)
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
        "settings": found.settings, "versions": versions(), "computed_by": software,
    }  # fmt: skip
    write_json(folder / "summary.json", summary)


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
