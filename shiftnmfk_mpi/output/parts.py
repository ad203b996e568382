"""Writing a catalogue's text in parts, which any rank can export. Weeks of events make gigabytes."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..data.answer import Catalog
from ..data.index import relative_paths
from ..data.records import Records
from ..parallel.workers import Workers
from ..support.atomic import replacing
from ..support.columns import with_columns
from .exports import Export, Part
from .traces import recorded_times, rows_holding

# Enough that dealing a part costs little beside its text, and few enough for a thousand ranks to share weeks.
PART_EVENTS = 500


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
