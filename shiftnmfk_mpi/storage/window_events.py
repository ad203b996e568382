"""The events of catalog.h5, window after window in one dataset.

A finished window has room for just its events. Any other has room for as many as it can store, which is a hole in the
file and takes no disk until it is written. Formats 1 to 3 give every window the full room.
"""

import os
from collections.abc import Iterable
from itertools import islice

import h5py
import numpy as np

GROUP, ROWS, _FIRST = "events", "rows", "first"
_WRITTEN_TOGETHER = 1024  # Windows. A call into HDF5 costs far more than the bytes of one.


class WindowEvents:
    """Those of an open `file`. Each window's room begins at its `first` row and ends at the next one's."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self.is_packed = file, GROUP in file
        if self.is_packed:
            rows, self.first = file[GROUP][ROWS], file[GROUP][_FIRST][()]
        else:
            rows = file["windows/events"]
            self.first = rows.shape[1] * np.arange(len(rows) + 1)
        self.dtype, self._offset = rows.dtype, rows.id.get_offset()

    def of(self, window: int, count: int) -> np.ndarray:
        size = self.dtype.itemsize
        at = self._offset + int(self.first[window]) * size
        return np.frombuffer(os.pread(self._file.id.get_vfd_handle(), count * size, at), self.dtype)


def create_events(file: h5py.File, dtype: np.dtype, rooms: np.ndarray) -> None:
    """With so many rows (windows,) for each."""
    file[f"{GROUP}/{_FIRST}"] = np.cumsum([0, *rooms.tolist()], dtype="<i8")
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # An empty dataset would have no place in the file.
    file[GROUP].create_dataset(ROWS, (max(int(rooms.sum()), 1),), dtype, dcpl=options)


def put_events(file: h5py.File, window: int, parts: Iterable[np.ndarray]) -> None:
    """The `parts` fill the rooms of this `window` and those after it."""
    rows, at, parts = file[GROUP][ROWS], int(file[GROUP][_FIRST][window]), iter(parts)
    while some := list(islice(parts, _WRITTEN_TOGETHER)):
        # As bytes, since NumPy would match each part's fields anew.
        events = np.frombuffer(b"".join(part.tobytes() for part in some), rows.dtype)
        rows[at : at + len(events)] = events
        at += len(events)


def as_type(events: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """With the columns of another format. Those that they lack are zero."""
    if events.dtype == dtype:
        return events
    found = np.zeros(len(events), dtype)
    for name in set(events.dtype.names or ()) & set(dtype.names or ()):
        found[name] = events[name]
    return found
