"""Files of rows that survive a kill: solutions.h5 and catalog.h5.

HDF5's own structures do not survive a kill in mid-change, so they are never changed in place: a file is built whole
with room for every row, and after that only the bytes of rows are written. A group has a dataset for each field and
one of flags. Its namesake under `CHECKS` has each row's checksum and the index of the software that made it.
"""

import errno
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..support.atomic import LateFailingFile, replacing
from ..support.errors import InputError
from ..support.wording import size_text

DONE, CHECKS, CHECKSUM, SOFTWARE = "done", "checks", "checksum", "maker"
# Newer layouts mark a file as open for writing, and refuse to reopen it after a kill.
OLD_LAYOUT = ("earliest", "v108")
_CHECK_TYPES: dict[str, np.dtype] = {CHECKSUM: np.dtype("<u4"), SOFTWARE: np.dtype("<u2")}
_COPY_BYTES = 32 << 20
_STRUCTURE_BYTES = 1 << 15  # A generous bound on HDF5's own bytes for one group.


def checksum(number: int, fields: Iterable[bytes]) -> int:
    """Of the row with this `number`, from its fields in the order of their names. Zeros do not give zero."""
    total = number + 1
    for field in fields:
        total = zlib.crc32(field, total)
    return total


def row_bytes(types: Mapping[str, np.dtype], rows: int) -> int:
    """What a group takes on disk."""
    return (
        rows * sum(each.itemsize for each in (*types.values(), *_CHECK_TYPES.values()))
        + rows
        + _STRUCTURE_BYTES
    )


def check_disk(path: Path, needed: int, cure: str) -> None:
    """Refuse a file that its disk cannot hold."""
    free = shutil.disk_usage(next(each for each in path.absolute().parents if each.exists())).free
    if needed > free:
        raise InputError(
            f"{path} needs {size_text(needed)} and its disk has {size_text(free)} free: "
            f"free some space, choose another folder, or {cure}"
        )


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file to read. This is safe while a job writes it, and where the file system has no locks."""
    if not path.exists():
        raise InputError(f"{path.parent} holds no {path.name}: name the folder that `run -o` was given")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError) as error:
        raise InputError(
            f"{path} is damaged or was not written by shiftnmfk: move it away, or use another folder"
        ) from error


@contextmanager
def building(path: Path, holey: str | None = None) -> Iterator[h5py.File]:
    """A new file, which takes the place of `path` when the block ends. One dataset may be left `holey`."""
    with replacing(path) as temporary:
        with LateFailingFile(temporary) as stream, h5py.File(stream, "w", libver=OLD_LAYOUT) as file:
            yield file
            first, size = (file[holey].id.get_offset(), file[holey].nbytes) if holey else (0, 0)
        for part in filter(None, (range(first), range(first + size, temporary.stat().st_size))):
            _claim_disk_space(temporary, part)


def create_rows(file: h5py.File, name: str, types: Mapping[str, np.dtype], rows: int) -> None:
    """Make a group with room for `rows`, none of them done."""
    groups: dict[str, dict[str, np.dtype]] = {
        name: {DONE: np.dtype(bool), **types},
        f"{CHECKS}/{name}": _CHECK_TYPES,
    }
    for group, own in groups.items():
        for field, row in own.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            file.require_group(group).create_dataset(field, (rows, *row.shape), row.base, dcpl=options)
    file[name][DONE][...] = np.zeros(rows, dtype=bool)


def copy_rows(old: h5py.File, new: h5py.File, name: str, moves: np.ndarray | None = None) -> None:
    """Copy a group into `new`, or just the rows whose old and new numbers `moves` (R, 2) gives.

    Only the fields that both have are copied. Rows that gain one or that move get new checksums.
    """
    runs = [(0, 0, len(old[name][DONE]))] if moves is None and name in old else []
    if moves is not None and len(moves):
        breaks = 1 + np.flatnonzero((np.diff(moves, axis=0) != 1).any(axis=1))
        runs = [(*own[0].tolist(), len(own)) for own in np.split(moves, breaks)]
    for group in (name, f"{CHECKS}/{name}"):
        for field, source in old.get(group, {}).items():
            for was, now, count in runs * (field in new[group]):
                for rows in _blocks(count, source.nbytes * count // max(len(source), 1)):
                    new[group][field][now + rows.start : now + rows.stop] = source[
                        was + rows.start : was + rows.stop
                    ]
    if moves is not None or CHECKS not in old or set(old[name]) != set(new[name]):
        new[CHECKS][name][CHECKSUM][...] = _checksums(new, name)


def done_rows(file: h5py.File, name: str) -> np.ndarray:
    """The numbers of the rows that are marked as done."""
    return np.flatnonzero(file[name][DONE][()] if name in file else [])


def torn_rows(file: h5py.File, name: str) -> np.ndarray:
    """Those of them that fail their checksums, as after a node's crash."""
    rows = done_rows(file, name)
    if CHECKS not in file:
        return rows[:0]
    return rows[_checksums(file, name)[rows] != file[CHECKS][name][CHECKSUM][()][rows]]


def software_of(file: h5py.File, name: str, rows: np.ndarray) -> set[int]:
    """The indices of the software that made `rows`."""
    return set(
        file[CHECKS][name][SOFTWARE][()][rows].tolist() if CHECKS in file and len(rows) else [0] * len(rows)
    )


def _checksums(file: h5py.File, name: str) -> np.ndarray:
    """Of each row that is done."""
    fields, done = (
        [dataset for field, dataset in sorted(file[name].items()) if field != DONE],
        file[name][DONE][()],
    )
    sums = np.zeros(len(done), np.uint32)
    for rows in _blocks(len(done), sum(each.nbytes for each in fields)):
        if done[rows].any():
            blocks = [each[rows] for each in fields]
            for i in np.flatnonzero(done[rows]).tolist():
                sums[rows.start + i] = checksum(rows.start + i, (block[i].tobytes() for block in blocks))
    return sums


def _blocks(rows: int, size: int) -> Iterator[slice]:
    step = max(1, _COPY_BYTES * rows // size)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def _claim_disk_space(path: Path, part: range) -> None:
    """Fill the holes in this `part` of a file, so that a disk that fills up later cannot fail a row."""
    with path.open("r+b", buffering=0) as stream:
        try:
            return os.posix_fallocate(stream.fileno(), part.start, len(part))
        except AttributeError:  # macOS lacks the call, so every byte is written again.
            for at in part[::_COPY_BYTES]:
                os.pwrite(
                    stream.fileno(), os.pread(stream.fileno(), min(_COPY_BYTES, part.stop - at), at), at
                )
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise
