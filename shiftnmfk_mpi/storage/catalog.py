"""catalog.h5: every finished window of a catalogue, with what it was computed from."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Survey, Window
from ..settings import CatalogSettings
from .header import Software, as_described, check_format, described
from .layout import (
    building,
    check_disk,
    copy_rows,
    create_rows,
    done_rows,
    reading,
    row_bytes,
    software_of,
    torn_rows,
)
from .rows import Row, forget_rows, writer

CATALOG = "catalog.h5"
FORMAT = 3
_READ_TOGETHER = 64  # Windows. A call into HDF5 costs far more than the bytes of one.
_GROUP = "windows"
_NUMBERS = ("lost", "unmeasured", "artefacts", "width", "key", "listened")


@dataclass(frozen=True)
class CatalogHeader:
    """The records' `head`, `length` and `fingerprint`; the settings and the survey; and the number of `windows`, each
    with a `capacity` of so many events. `software` is as in `Header`. Windows of format 1 are `even`."""

    head: Records
    length: int
    fingerprint: str
    settings: CatalogSettings
    survey: Survey
    windows: int
    capacity: int
    software: tuple[Software, ...]
    even: bool = False


def stored_catalog(folder: Path) -> CatalogHeader:
    """The header in `folder`."""
    with reading(folder / CATALOG) as file:
        check_format(file, FORMAT)
        stored, (windows, capacity) = file.attrs, file[_GROUP]["events"].shape
        settings, survey, software = (json.loads(stored[name]) for name in ("settings", "plan", "makers"))
        surveyed = Survey(survey["speed"], survey["speed_std"], survey.get("roughness", 1.0))
        return CatalogHeader(
            as_described(stored["input"]), int(stored["length"]), stored["fingerprint"],
            CatalogSettings.from_values(settings), surveyed, windows, capacity,
            tuple(software), bool(stored.get("even", True)),
        )  # fmt: skip


class WindowStore:
    """The windows of a catalogue's folder."""

    def __init__(self, folder: Path, header: CatalogHeader) -> None:
        self.path, self._header, self.software = folder / CATALOG, header, header.software

    def reserve(self, event: np.dtype, moves: np.ndarray | None = None) -> None:
        """Build the file for events of this type, with the windows that it holds or those that `moves` renumbers.

        A file of an earlier format keeps its own type of event, which has other columns.
        """
        event = self._event_type() if self.path.exists() and moves is None else event
        header, present = self._header, np.dtype(("<f4", (len(self._header.head.names), PARTS)))
        types: dict[str, np.dtype] = dict.fromkeys(
            ("count", "lost", "unmeasured", "artefacts"), np.dtype("<i4")
        )
        types |= {"width": np.dtype("<f8"), "key": np.dtype("<i8"), "listened": np.dtype("<i1")}
        types |= {"events": np.dtype((event, (header.capacity,))), "present": present}
        check_disk(self.path, row_bytes(types, header.windows), "prepare a shorter part")
        with building(self.path) as file:
            texts = {
                "settings": header.settings.values(),
                "plan": asdict(header.survey),
                "makers": header.software,
            }
            file.attrs.update({name: json.dumps(value) for name, value in texts.items()})
            file.attrs.update(
                format=FORMAT,
                input=described(header.head),
                even=header.even,
                length=header.length,
                fingerprint=header.fingerprint,
            )
            create_rows(file, _GROUP, types, header.windows)
            if self.path.exists():
                with reading(self.path) as old:
                    # Format 1 has one width for all its windows.
                    file[_GROUP]["width"][...] = json.loads(old.attrs["plan"]).get("width", 0.0)
                    copy_rows(old, file, _GROUP, moves)

    def writing(self, tasks: Sequence[tuple[int]]) -> Callable[..., AbstractContextManager[Any]]:
        """Opens the file for the outcomes of `tasks`: for one writer, or for all the ranks of a communicator."""
        return partial(writer, self.path, partial(_as_row, tasks, self._header.capacity, self._event_type()))

    def _event_type(self) -> np.dtype:
        with reading(self.path) as file:
            return file[_GROUP]["events"].dtype

    def forget_torn(self) -> int:
        """Mark the windows that fail their checksums as not done, and count them. The caller holds the lock."""
        with reading(self.path) as file:
            torn = torn_rows(file, _GROUP)
        forget_rows(self.path, {_GROUP: torn})
        return len(torn)

    def takes_waveforms(self) -> bool:
        """Whether its events have the columns for them, which those of earlier formats lack."""
        return "is_fine" in (self._event_type().names or ())

    def forget_unheard(self) -> int:
        """As `forget_torn`, for the windows whose waveforms were not read."""
        with reading(self.path) as file:
            done = done_rows(file, _GROUP)
            unheard = done[file[_GROUP]["listened"][()][done] == 0]
        forget_rows(self.path, {_GROUP: unheard})
        return len(unheard)

    def finished(self) -> np.ndarray:
        """The numbers of the stored windows."""
        with reading(self.path) as file:
            return done_rows(file, _GROUP)

    def numbers_by_key(self) -> dict[int, int]:
        """Of the stored windows. Those of format 1 have no key."""
        with reading(self.path) as file:
            done = done_rows(file, _GROUP)
            return (
                dict(zip(file[_GROUP]["key"][()][done].tolist(), done.tolist(), strict=True))
                if "key" in file[_GROUP]
                else {}
            )

    def event_count(self) -> int:
        """In the stored windows, with those on a seam counted twice."""
        with reading(self.path) as file:
            return int(file[_GROUP]["count"][()][done_rows(file, _GROUP)].sum())

    def software_used(self) -> list[Software]:
        """The software that computed the windows."""
        with reading(self.path) as file:
            return [self.software[n] for n in sorted(software_of(file, _GROUP, done_rows(file, _GROUP)))]

    def windows(self) -> Iterator[Window]:
        """All of them, in order."""
        with reading(self.path) as file:
            counts, present = (file[_GROUP][name][()] for name in ("count", "present"))
            numbers = {name: file[_GROUP][name][()].tolist() for name in _NUMBERS if name in file[_GROUP]}
            for start in range(0, len(counts), _READ_TOGETHER):
                block = slice(start, start + _READ_TOGETHER)
                events = file[_GROUP]["events"][block, : max(counts[block].max(), 1)]
                for number, own in enumerate(events, start):
                    facts = {name: column[number] for name, column in numbers.items()}
                    yield Window(own[: counts[number]], present=present[number], **facts)


def _as_row(tasks: Sequence[tuple[int]], capacity: int, event: np.dtype, index: int, window: Window) -> Row:
    events = np.zeros(capacity, event)
    for name in set(window.events.dtype.names or ()) & set(event.names or ()):
        events[name][: len(window.events)] = window.events[name]
    return Row(_GROUP, tasks[index][0], vars(window) | {"events": events, "count": len(window.events)})
