"""catalog.h5: every finished window of a catalogue, with what it was computed from."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Survey, Window
from ..settings import CatalogSettings
from . import window_events
from .header import Software, as_described, check_format, described
from .layout import (
    building,
    check_disk,
    checksum,
    copy_rows,
    create_rows,
    done_rows,
    reading,
    row_bytes,
    software_of,
    torn_rows,
)
from .rows import Row, forget_rows, writer
from .window_events import WindowEvents, as_type, create_events, put_events

CATALOG = "catalog.h5"
FORMAT = 4
_GROUP, _EVENTS_CHECKSUM = "windows", "events_checksum"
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
        stored, windows = file.attrs, len(file[_GROUP]["count"])
        capacity = int(stored["capacity"] if "capacity" in stored else WindowEvents(file).first[1])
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
        types |= {_EVENTS_CHECKSUM: np.dtype("<u4"), "present": present}
        rooms, kept = self._rooms(moves)
        needed = row_bytes(types, header.windows) + int(rooms[kept[:, 1]].sum()) * event.itemsize
        check_disk(self.path, needed, "prepare a shorter part")
        with building(self.path, holey=f"{window_events.GROUP}/{window_events.ROWS}") as file:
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
                capacity=header.capacity,
            )
            create_rows(file, _GROUP, types, header.windows)
            create_events(file, event, rooms)
            if self.path.exists():
                with reading(self.path) as old:
                    # Format 1 has one width for all its windows.
                    file[_GROUP]["width"][...] = json.loads(old.attrs["plan"]).get("width", 0.0)
                    _copy_events(old, file, kept, event)
                    copy_rows(old, file, _GROUP, moves)

    def fit_rooms(self) -> None:
        """Build the file again unless finished windows have room for just their events, and the others for any."""
        with reading(self.path) as file:
            stored = WindowEvents(file)
        if not (stored.is_packed and np.array_equal(np.diff(stored.first), self._rooms(None)[0])):
            self.reserve(stored.dtype)

    def _rooms(self, moves: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """(windows,): the events that each needs room for; and (R, 2), the old and new numbers of the finished ones."""
        rooms, kept = np.full(self._header.windows, self._header.capacity), np.zeros((0, 2), int)
        if self.path.exists():
            with reading(self.path) as file:
                kept = np.tile(done_rows(file, _GROUP)[:, None], 2) if moves is None else moves
                rooms[kept[:, 1]] = file[_GROUP]["count"][()][kept[:, 0]]
        return rooms, kept

    def writing(self, tasks: Sequence[tuple[int]]) -> Callable[..., AbstractContextManager[Any]]:
        """Opens the file for the outcomes of `tasks`: for one writer, or for all the ranks of a communicator."""
        with reading(self.path) as file:
            stored = WindowEvents(file)
        numbers = np.array(tasks).ravel()
        return partial(writer, self.path, partial(_as_row, numbers, stored.first[numbers], stored.dtype))

    def _event_type(self) -> np.dtype:
        with reading(self.path) as file:
            return WindowEvents(file).dtype

    def forget_torn(self) -> int:
        """Mark the windows that fail their checksums as not done, and count them. The caller holds the lock."""
        with reading(self.path) as file:
            torn, stored = torn_rows(file, _GROUP).tolist(), WindowEvents(file)
            if stored.is_packed:
                counts, sums = (file[_GROUP][name][()].tolist() for name in ("count", _EVENTS_CHECKSUM))
                whole = np.setdiff1d(done_rows(file, _GROUP), torn).tolist()
                torn += [n for n in whole if _checksum_of(stored.of(n, counts[n])) != sums[n]]
        forget_rows(self.path, {_GROUP: np.array(torn, int)})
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
            stored = WindowEvents(file)
            for number, count in enumerate(counts.tolist()):
                facts = {name: column[number] for name, column in numbers.items()}
                yield Window(stored.of(number, count), present=present[number], **facts)


def _checksum_of(events: np.ndarray) -> int:
    return checksum(0, [events.tobytes()])


def _copy_events(old: h5py.File, new: h5py.File, kept: np.ndarray, event: np.dtype) -> None:
    """Of the windows whose old and new numbers are `kept` (R, 2), with the checksums that earlier formats lack."""
    stored, counts = WindowEvents(old), old[_GROUP]["count"][()].tolist()
    sums = np.zeros(len(new[_GROUP]["count"]), np.uint32)

    def moved(was: int, now: int) -> np.ndarray:
        events = as_type(stored.of(was, counts[was]), event)
        sums[now] = _checksum_of(events)
        return events

    for run in np.split(kept, 1 + np.flatnonzero(np.diff(kept[:, 1]) != 1)) if len(kept) else ():
        put_events(new, int(run[0, 1]), starmap(moved, run.tolist()))
    new[_GROUP][_EVENTS_CHECKSUM][...] = sums


def _as_row(numbers: np.ndarray, firsts: np.ndarray, event: np.dtype, index: int, window: Window) -> Row:
    events = as_type(window.events, event)
    values = vars(window) | {"count": len(events), _EVENTS_CHECKSUM: _checksum_of(events)}
    own = Row(window_events.GROUP, int(firsts[index]), {window_events.ROWS: events})
    return Row(_GROUP, int(numbers[index]), values, own if len(events) else None)
