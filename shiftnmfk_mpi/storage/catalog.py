"""catalog.h5: every finished window of a catalogue, with what it was computed from."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Plan, Window
from ..settings import CatalogSettings
from .header import as_described, check_format, described
from .layout import (
    building,
    check_disk,
    copy_rows,
    create_rows,
    done_rows,
    makers_of,
    reading,
    row_bytes,
    torn_rows,
)
from .rows import Row, forget_rows, writer

CATALOG = "catalog.h5"
FORMAT = 1
_READ_TOGETHER = 64  # Windows. A call into HDF5 costs far more than the bytes of one.
_GROUP = "windows"


@dataclass(frozen=True)
class CatalogHeader:
    """The records' `head`, `length` and `fingerprint`; the settings and the plan; and the number of `windows`, each
    with `room` for so many events. `makers` is as in `Header`."""

    head: Records
    length: int
    fingerprint: str
    settings: CatalogSettings
    plan: Plan
    windows: int
    room: int
    makers: tuple[dict[str, str], ...]


def stored_catalog(folder: Path) -> CatalogHeader:
    """The header in `folder`."""
    with reading(folder / CATALOG) as file:
        check_format(file, FORMAT)
        stored, (windows, room) = file.attrs, file[_GROUP]["events"].shape
        settings, plan, makers = (json.loads(stored[name]) for name in ("settings", "plan", "makers"))
        return CatalogHeader(
            as_described(stored["input"]), int(stored["length"]), stored["fingerprint"],
            CatalogSettings.from_values(settings), Plan(**plan), windows, room, tuple(makers),
        )  # fmt: skip


class WindowStore:
    """The windows of a catalogue's folder."""

    def __init__(self, folder: Path, header: CatalogHeader) -> None:
        self.path, self._header = folder / CATALOG, header

    def reserve(self, event: np.dtype) -> None:
        """Build the file for events of this type, with the windows that it holds."""
        header, count = self._header, np.dtype("<i4")
        present = np.dtype(("<f4", (len(header.head.names), PARTS)))
        types = {
            "events": np.dtype((event, (header.room,))),
            "count": count,
            "lost": count,
            "present": present,
        }
        check_disk(self.path, row_bytes(types, header.windows), "prepare a shorter part")
        with building(self.path) as file:
            texts = {
                "settings": header.settings.values(),
                "plan": asdict(header.plan),
                "makers": header.makers,
            }
            file.attrs.update({name: json.dumps(value) for name, value in texts.items()})
            file.attrs.update(
                format=FORMAT,
                input=described(header.head),
                length=header.length,
                fingerprint=header.fingerprint,
            )
            create_rows(file, _GROUP, types, header.windows)
            if self.path.exists():
                with reading(self.path) as old:
                    copy_rows(old, file, _GROUP)

    def writing(self, comm: Any = None) -> AbstractContextManager[Any]:
        """For one writer, or for all the ranks of `comm`."""

        def as_row(number: int, window: Window) -> Row:
            events = np.zeros(self._header.room, window.events.dtype)
            events[: len(window.events)] = window.events
            return Row(_GROUP, number, vars(window) | {"events": events, "count": len(window.events)})

        return writer(self.path, as_row, comm)

    def forget_torn(self) -> int:
        """Mark the windows that fail their checksums as not done, and count them. The caller holds the lock."""
        with reading(self.path) as file:
            torn = torn_rows(file, _GROUP)
        forget_rows(self.path, {_GROUP: torn})
        return len(torn)

    def finished(self) -> np.ndarray:
        """The numbers of the stored windows."""
        with reading(self.path) as file:
            return done_rows(file, _GROUP)

    def event_count(self) -> int:
        """In the stored windows, with those on a seam counted twice."""
        with reading(self.path) as file:
            return int(file[_GROUP]["count"][()][done_rows(file, _GROUP)].sum())

    def makers(self) -> list[dict[str, str]]:
        """The software that computed the windows."""
        with reading(self.path) as file:
            return [self._header.makers[n] for n in sorted(makers_of(file, _GROUP, done_rows(file, _GROUP)))]

    def windows(self) -> Iterator[Window]:
        """All of them, in order."""
        with reading(self.path) as file:
            counts, lost, present = (file[_GROUP][name][()] for name in ("count", "lost", "present"))
            for start in range(0, len(counts), _READ_TOGETHER):
                block = slice(start, start + _READ_TOGETHER)
                events = file[_GROUP]["events"][block, : max(counts[block].max(), 1)]
                for number, own in enumerate(events, start):
                    yield Window(own[: counts[number]], int(lost[number]), present[number])
