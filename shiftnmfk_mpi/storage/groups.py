"""The groups of solutions.h5, one for each count of sources.

HDF5's own structures do not survive a kill in mid-change, so they are never changed in place: a file is
built whole with room for every row, and after that only the bytes of rows are written.
"""

import errno
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..support.atomic import LateFailingFile, replacing
from ..support.errors import InputError
from .header import Header, write_header

DONE = "done"
# Newer layouts mark a file as open for writing, and refuse to reopen it after a kill.
OLD_LAYOUT = ("earliest", "v108")
_COPY_BYTES = 32 << 20
_STRUCTURE_BYTES = 1 << 14  # A generous bound on HDF5's own bytes for one group.


def group_name(count: int) -> str:
    """The group that holds the restarts for `count` sources."""
    return f"D{count}"


def row_types(header: Header, count: int) -> dict[str, np.dtype]:
    """The shape and type of one row of each dataset; the names are those of `Solution`, and `DONE`."""
    sensors, samples = header.records.values.shape
    shapes = {
        "W": (sensors, count),
        "H": (count, samples),
        "tau": (sensors, count),
        "H_margin": (count, header.margin),
        "baseline": (sensors,),
        "error": (),
        "misfit": (),
    }
    numbers = {name: np.dtype((np.float64, shape)) for name, shape in shapes.items() if math.prod(shape)}
    return {DONE: np.dtype(bool), "guided": np.dtype(bool), **numbers}


def file_size(header: Header, room: Mapping[int, int]) -> int:
    """Bytes of a file with ``room[count]`` rows for each count."""
    rows = sum(
        restarts * row.itemsize
        for count, restarts in room.items()
        for row in row_types(header, count).values()
    )
    return rows + header.records.values.nbytes + _STRUCTURE_BYTES * (len(room) + 1)


def room_in(file: h5py.File) -> dict[int, int]:
    """The number of rows for each count that the file has a group for."""
    counts = sorted(int(name[1:]) for name in file if name[0] == "D" and name[1:].isdecimal())
    return {count: len(file[group_name(count)][DONE]) for count in counts}


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a solutions.h5 to read. This is safe while a job writes it."""
    if not path.exists():
        raise InputError(f"{path.parent} holds no {path.name}: name the folder that `run -o` was given")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError) as error:
        raise InputError(
            f"{path} is damaged or was not written by shiftnmfk: move it away, or use another folder"
        ) from error


def rebuild(path: Path, header: Header, room: Mapping[int, int]) -> None:
    """Replace `path` in one step by a file with this header and room, and with the rows that it held."""
    with replacing(path) as temporary:
        with LateFailingFile(temporary) as stream, h5py.File(stream, "w", libver=OLD_LAYOUT) as file:
            write_header(file, header)
            for count, restarts in room.items():
                _create_group(file.create_group(group_name(count)), row_types(header, count), restarts)
            if path.exists():
                with h5py.File(path, "r") as old:
                    for count in room_in(old):
                        for name in row_types(header, count):
                            _copy_rows(old[group_name(count)][name], file[group_name(count)][name])
        _claim_disk_space(temporary)


def _create_group(group: h5py.Group, rows: Mapping[str, np.dtype], restarts: int) -> None:
    for name, row in rows.items():
        options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        group.create_dataset(name, (restarts, *row.shape), row.base, dcpl=options)
    group[DONE][...] = np.zeros(restarts, dtype=bool)


def _copy_rows(source: h5py.Dataset, target: h5py.Dataset) -> None:
    step = max(1, _COPY_BYTES * len(source) // source.nbytes)
    for first in range(0, len(source), step):
        block = source[first : first + step]
        target[first : first + len(block)] = block


def _claim_disk_space(path: Path) -> None:
    """Fill the file's holes, so that a disk that fills up later cannot fail a row."""
    with path.open("r+b") as stream:
        try:
            os.posix_fallocate(stream.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise
