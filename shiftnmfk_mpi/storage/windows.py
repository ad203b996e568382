"""The windows of a catalogue: in catalog.h5 with what they were computed from, or in memory.

The file has a row for each window, and their events one window after another in one dataset. A finished window has room
for just its events. Any other has room for as many as it can store, which is a hole that takes no disk until
it is written.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Extent, Survey, Window
from ..settings import CatalogSettings
from ..support.atomic import staging
from . import migrations, rows
from .records import read_records, write_records
from .software import Software

CATALOG = "catalog.h5"
FORMAT = 5
_WINDOWS, _EVENTS, _EVENTS_CHECKSUM = "windows", "events", "events_checksum"
# The fields of `Window` that are one number.
_NUMBERS = {
    "lost": "<i4",
    "unmeasured": "<i4",
    "artefacts": "<i4",
    "width": "<f8",
    "key": "<i8",
    "listened": "<i1",
}
# Windows whose events are copied at once. A call into HDF5 costs far more than the bytes of one.
_COPIED_TOGETHER = 1024
_NO_MOVES = np.zeros((0, 2), int)


@dataclass(frozen=True)
class CatalogHeader:
    """The records' `head`, `length` and `fingerprint`; the settings and the survey; the number of `windows`, and the
    `capacity` in events of each; and the `software` of all that wrote windows, in turn."""

    head: Records
    length: int
    fingerprint: str
    settings: CatalogSettings
    survey: Survey
    windows: int
    capacity: int
    software: tuple[Software, ...]


def stored_catalog(folder: Path) -> CatalogHeader:
    with rows.reading(folder / CATALOG) as file:
        migrations.refuse_later(file, FORMAT)
        stored = migrations.catalog_attributes(file)
        return CatalogHeader(
            head=read_records(file),
            length=int(stored["length"]),
            fingerprint=stored["fingerprint"],
            settings=CatalogSettings.from_values(json.loads(stored["settings"])),
            survey=Survey(**json.loads(stored["plan"])),
            windows=len(file[_WINDOWS]["count"]),
            capacity=int(stored["capacity"]),
            software=tuple(json.loads(stored["makers"])),
        )


def stored_counts(folder: Path) -> np.ndarray:
    """How many events each finished window has. One on a seam is in two."""
    with rows.reading(folder / CATALOG) as file:
        return file[_WINDOWS]["count"][()][rows.done_rows(file, _WINDOWS)]


class WindowFile:
    """The windows in a catalogue's folder, whose events are of this `event_type`."""

    def __init__(self, folder: Path, header: CatalogHeader, event_type: np.dtype) -> None:
        self.path, self._header, self._event_type = folder / CATALOG, header, event_type
        self.software = header.software

    def reserve(self, moves: np.ndarray | None = None) -> None:
        """Build the file anew, with the windows that it holds or with those whose old and new numbers are `moves`."""
        header, present = self._header, np.dtype(("<f4", (len(self._header.head.names), PARTS)))
        types = {
            name: np.dtype(own)
            for name, own in (_NUMBERS | {"count": "<i4", _EVENTS_CHECKSUM: "<u4"}).items()
        }
        types["present"] = present
        rooms, kept = self._rooms(moves)
        needed = (
            rows.row_bytes(types, header.windows) + int(rooms[kept[:, 1]].sum()) * self._event_type.itemsize
        )
        rows.check_disk(self.path, needed, "prepare a shorter part")
        with rows.building(self.path, holey=f"{_EVENTS}/rows") as file:
            write_records(file, header.head, with_samples=False)
            file.attrs.update(
                format=FORMAT,
                settings=json.dumps(header.settings.values()),
                plan=json.dumps(asdict(header.survey)),
                makers=json.dumps(header.software),
                length=header.length,
                fingerprint=header.fingerprint,
                capacity=header.capacity,
            )
            rows.create_rows(file, _WINDOWS, types, header.windows)
            _create_events(file, self._event_type, rooms)
            if len(kept):
                with rows.reading(self.path) as old:
                    _copy_events(old, file, kept)
                    rows.copy_rows(old, file, _WINDOWS, moves)

    def migrate(self, extents: Sequence[Extent]) -> bool:
        """Rewrite a file whose windows an earlier release cut, for these `extents`. Says whether it was such."""
        with rows.reading(self.path) as file:
            if not migrations.has_even_windows(file):
                return False
            found = migrations.windows_cut_anew(file, extents, self._event_type, self._header.capacity)
        with staging(self.path.parent) as stage:
            migrated = WindowFile(stage, self._header, self._event_type)
            migrated.reserve()
            with migrated.writing([(number,) for number in found])() as write:
                for index, made in enumerate(found.values()):
                    write(index, made)
            migrated.path.replace(self.path)
        return True

    def fit_rooms(self) -> None:
        """Build the file again unless finished windows have room for just their events, and the others for any."""
        with rows.reading(self.path) as file:
            rooms = np.diff(file[_EVENTS]["first"][()])
        if not np.array_equal(rooms, self._rooms(None)[0]):
            self.reserve()

    def _rooms(self, moves: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """(windows,): the events that each needs room for; and (R, 2), the old and new numbers of the finished ones."""
        rooms, kept = np.full(self._header.windows, self._header.capacity), _NO_MOVES
        if self.path.exists():
            with rows.reading(self.path) as file:
                kept = np.tile(rows.done_rows(file, _WINDOWS)[:, None], 2) if moves is None else moves
                rooms[kept[:, 1]] = file[_WINDOWS]["count"][()][kept[:, 0]]
        return rooms, kept

    def writing(self, tasks: Sequence[tuple[int]]) -> Callable[..., AbstractContextManager[Any]]:
        """Opens the file for the outcomes of `tasks`: for one writer, or for all the ranks of a communicator."""
        numbers = np.array(tasks, int).ravel()
        with rows.reading(self.path) as file:
            firsts = file[_EVENTS]["first"][()][numbers]
        return partial(rows.writer, self.path, partial(_as_row, numbers, firsts))

    def forget_torn(self) -> int:
        """Mark the windows that fail their checksums as not done, and count them. The caller holds the lock."""
        with rows.reading(self.path) as file:
            torn, events_of = rows.torn_rows(file, _WINDOWS).tolist(), _events_reader(file)
            sums = file[_WINDOWS][_EVENTS_CHECKSUM][()].tolist()
            whole = np.setdiff1d(rows.done_rows(file, _WINDOWS), torn).tolist()
            torn += [number for number in whole if _checksum_of(events_of(number)) != sums[number]]
        rows.forget_rows(self.path, {_WINDOWS: np.array(torn, int)})
        return len(torn)

    def forget_unheard(self) -> int:
        """As `forget_torn`, for the windows whose waveforms were not read."""
        with rows.reading(self.path) as file:
            done = rows.done_rows(file, _WINDOWS)
            unheard = done[file[_WINDOWS]["listened"][()][done] == 0]
        rows.forget_rows(self.path, {_WINDOWS: unheard})
        return len(unheard)

    def finished(self) -> np.ndarray:
        """The numbers of the stored windows."""
        with rows.reading(self.path) as file:
            return rows.done_rows(file, _WINDOWS)

    def numbers_by_key(self) -> dict[int, int]:
        """Of the stored windows that are whole."""
        with rows.reading(self.path) as file:
            if migrations.has_even_windows(file):
                return {}
        self.forget_torn()
        with rows.reading(self.path) as file:
            done = rows.done_rows(file, _WINDOWS)
            return dict(zip(file[_WINDOWS]["key"][()][done].tolist(), done.tolist(), strict=True))

    def software_used(self) -> list[Software]:
        """The software that computed the windows."""
        with rows.reading(self.path) as file:
            used = rows.software_of(file, _WINDOWS, rows.done_rows(file, _WINDOWS))
        return [self.software[n] for n in sorted(used)]

    def windows(self) -> Iterator[Window]:
        """All of them, in order."""
        with rows.reading(self.path) as file:
            numbers = {name: file[_WINDOWS][name][()].tolist() for name in _NUMBERS}
            events_of = _events_reader(file)
            for number, present in enumerate(file[_WINDOWS]["present"][()]):
                facts = {name: column[number] for name, column in numbers.items()}
                yield Window(events_of(number), present=present, **facts)


class MemoryWindows(dict[tuple[int], Window]):
    """As `WindowFile`, for a Python session."""

    def finished(self) -> np.ndarray:
        return np.array(sorted(self), int).ravel()

    def fit_rooms(self) -> None:
        """Each window takes just its own memory already."""

    def software_used(self) -> list[Software]:
        return []

    def windows(self) -> Iterator[Window]:
        return (self[task] for task in sorted(self))


def _create_events(file: h5py.File, dtype: np.dtype, rooms: np.ndarray) -> None:
    file[f"{_EVENTS}/first"] = np.cumsum([0, *rooms.tolist()], dtype="<i8")
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # An empty dataset would have no place in the file.
    file[_EVENTS].create_dataset("rows", (max(int(rooms.sum()), 1),), dtype, dcpl=options)


def _events_reader(file: h5py.File) -> Callable[[int], np.ndarray]:
    """Takes a window's number. It reads the bytes directly, which is far quicker than HDF5 for many small parts."""
    dataset, firsts, counts = file[_EVENTS]["rows"], file[_EVENTS]["first"][()], file[_WINDOWS]["count"][()]
    dtype, offset, descriptor = dataset.dtype, dataset.id.get_offset(), file.id.get_vfd_handle()

    def events_of(window: int) -> np.ndarray:
        size, first = int(counts[window]) * dtype.itemsize, int(firsts[window]) * dtype.itemsize
        return np.frombuffer(os.pread(descriptor, size, offset + first), dtype)

    return events_of


def _copy_events(old: h5py.File, new: h5py.File, kept: np.ndarray) -> None:
    """Of the windows whose old and new numbers are `kept` (R, 2)."""
    events_of, dataset, firsts = _events_reader(old), new[_EVENTS]["rows"], new[_EVENTS]["first"][()]
    is_first = (np.diff(kept[:, 1], prepend=-2) != 1) | (np.arange(len(kept)) % _COPIED_TOGETHER == 0)
    for run in np.split(kept, np.flatnonzero(is_first)[1:]):
        # As bytes, since NumPy would match each part's fields anew.
        events = np.frombuffer(b"".join(events_of(was).tobytes() for was in run[:, 0]), dataset.dtype)
        first = firsts[run[0, 1]]
        dataset[first : first + len(events)] = events


def _checksum_of(events: np.ndarray) -> int:
    return rows.checksum(0, [events.tobytes()])


def _as_row(numbers: np.ndarray, firsts: np.ndarray, index: int, window: Window) -> rows.StoredRow:
    events = window.events
    values = vars(window) | {"count": len(events), _EVENTS_CHECKSUM: _checksum_of(events)}
    own = rows.StoredRow(_EVENTS, int(firsts[index]), {"rows": events}) if len(events) else None
    return rows.StoredRow(_WINDOWS, int(numbers[index]), values, own)
