"""The files of a catalogue, and the lines that end it.

Weeks of events make gigabytes of text, so it is written in parts, which any rank can export.
"""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..data.answer import Catalog
from ..data.doubts import doubt
from ..data.index import relative_paths
from ..data.records import Records
from ..data.tables import csv_rows
from ..parallel.workers import Workers
from ..storage.answers import write_catalog_tables
from ..storage.software import versions
from ..support.atomic import replacing
from ..support.columns import with_columns
from ..support.errors import defect_text
from ..support.tables import write_table
from .account import account
from .exports import Export, Part, exports_of, tables_of
from .files import SUMMARY_FORMAT, write_calibration, write_json
from .overview import of_catalog, timing_sentences
from .traces import recorded_times, rows_holding

# Enough that dealing a part costs little beside its text, and few enough for a thousand ranks to share weeks.
PART_EVENTS = 500


def write_catalog(folder: Path, found: Catalog, workers: Workers) -> Catalog:
    """Write every result file into `folder`, and summary.json last. Gives the catalogue as it was written."""
    try:
        write_exports(folder, found, [*tables_of(found), *exports_of(found)], workers)
    except Exception as error:
        failure = doubt("stage failed", lost="the files for other programs", cause=defect_text(error))
        found = replace(found, warnings=(str(failure), *found.warnings))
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
        "speed": found.speed, "speed_std": found.speed_std, "medium": found.medium,
        "sources": sources, "warnings": found.warnings,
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
        *timing_sentences(found),
        *(f"Warning: {each}" for each in found.warnings),
    ]
    return "\n".join([*lines, "", f"Results are in {folder}: events.csv, sources.csv and arrivals.csv."])


def write_exports(folder: Path, found: Catalog, exports: list[Export], workers: Workers) -> None:
    """Write each file whole or not at all."""
    waiting, written = dict[int, list[bytes]](), 0

    def take(index: int, texts: list[bytes]) -> None:
        nonlocal written
        waiting[index] = texts
        while written in waiting:
            for file, export, text in zip(files, exports, waiting.pop(written), strict=True):
                file.writelines([export.joint.encode() * (written > 0), text])
            written += 1

    with ExitStack() as held:
        temporaries = [held.enter_context(replacing(folder / export.name)) for export in exports]
        files = [held.enter_context(temporary.open("wb")) for temporary in temporaries]
        for file, export in zip(files, exports, strict=True):
            file.write(export.opening.encode())
        head = found.head
        if head.recordings is not None:
            head = replace(
                head, recordings=with_columns(head.recordings, path=relative_paths(head.recordings))
            )
        workers.each(_texts, (exports, head, found.axes), _parts(found), take, "parts of the tables")
        for file, export in zip(files, exports, strict=True):
            file.write(export.closing.encode())


def _texts(
    shared: tuple[list[Export], Records, tuple[str, ...]], events: np.ndarray, arrivals: np.ndarray, rows: np.ndarray
) -> list[bytes]:  # fmt: skip
    exports, head, axes = shared
    part = Part(head, axes, events, arrivals, None if head.recordings is None else head.recordings[rows])
    return [export.text(part).encode() for export in exports]


def _parts(found: Catalog) -> list[tuple[np.ndarray, ...]]:
    events, arrivals = found.events.view(np.ndarray), found.arrivals.view(np.ndarray)
    rows_in_index = rows_holding(found.head, arrivals, recorded_times(found.head, arrivals))
    starts = np.arange(0, len(events), PART_EVENTS)
    rows = [*np.searchsorted(arrivals["event"], events["event"][starts]), len(arrivals)]
    return [
        (events[start : start + PART_EVENTS], arrivals[first:end], rows_in_index[first:end])
        for start, (first, end) in zip(starts, pairwise(rows), strict=True)
    ]
