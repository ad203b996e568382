"""Writing a catalogue's text in parts, which any rank can export. Weeks of events make gigabytes."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..data.catalog import Catalog
from ..parallel.workers import Workers
from ..support.atomic import replacing
from .exports import Export, Part, exports_of

# Enough that dealing a part costs little beside its text, and few enough for a thousand ranks to share weeks.
PART_EVENTS = 500


def write_exports(folder: Path, found: Catalog, workers: Workers) -> None:
    """Write each file whole or not at all."""
    exports, waiting, written = exports_of(found), dict[int, list[bytes]](), 0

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
        workers.each(_texts, exports, [(part,) for part in _parts(found)], take, "parts of the tables")
        for file, export in zip(files, exports, strict=True):
            file.write(export.closing.encode())


def _texts(exports: list[Export], part: Part) -> list[bytes]:
    return [export.text(part).encode() for export in exports]


def _parts(found: Catalog) -> list[Part]:
    events, arrivals = found.events.view(np.ndarray), found.arrivals.view(np.ndarray)
    head = replace(found.head, recordings=None)  # Each part carries it.
    starts = np.arange(0, len(events), PART_EVENTS)
    rows = [*np.searchsorted(arrivals["event"], events["event"][starts]), len(arrivals)]
    return [
        Part(head, found.axes, events[start : start + PART_EVENTS], arrivals[first:end])
        for start, (first, end) in zip(starts, pairwise(rows), strict=True)
    ]
