"""Files of rows that survive a kill: solutions.h5 and catalog.h5.

HDF5's own structures do not survive a kill in mid-change, so they are never changed in place: a file is built whole
with room for every row, and after that only the bytes of rows are written. A row's data come first, then its checksum,
and its done flag last. A group has a dataset for each field and one of flags. Its namesake under `CHECKS` has each
row's checksum and the index of the software that made it. Format 1 of solutions.h5 has no such checks.
"""

import errno
import math
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..support.atomic import LateFailingFile, replacing, sync
from ..support.errors import InputError
from ..support.wording import size_text

DONE, CHECKS, CHECKSUM, SOFTWARE = "done", "checks", "checksum", "maker"
# Newer layouts mark a file as open for writing, and refuse to reopen it after a kill.
OLD_LAYOUT = ("earliest", "v108")
_CHECK_TYPES: dict[str, np.dtype] = {CHECKSUM: np.dtype("<u4"), SOFTWARE: np.dtype("<u2")}
_COPY_BYTES = 32 << 20
_STRUCTURE_BYTES = 1 << 15  # A generous bound on HDF5's own bytes for one group.

# Takes a row's number and its value, or the values from that row on, and returns the bytes that it wrote.
_PutRow = Callable[[int, Any], bytes]
_Putters = dict[str, _PutRow]


class StoredRow(NamedTuple):
    """Where a task's outcome goes, and its `values` by field. It may own a run of rows `elsewhere`."""

    group: str
    number: int
    values: Mapping[str, Any]
    elsewhere: "StoredRow | None" = None


class Made(NamedTuple):
    """An outcome, with the index of the software that made it."""

    outcome: Any
    software: int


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

    Only the fields that both have, in one shape, are copied. Rows that gain one or that move get new checksums.
    """
    runs = [(0, 0, len(old[name][DONE]))] if moves is None and name in old else []
    if moves is not None and len(moves):
        breaks = 1 + np.flatnonzero((np.diff(moves, axis=0) != 1).any(axis=1))
        runs = [(*own[0].tolist(), len(own)) for own in np.split(moves, breaks)]
    for group in (name, f"{CHECKS}/{name}"):
        for field, source in old.get(group, {}).items():
            if field not in new[group] or new[group][field].shape[1:] != source.shape[1:]:
                continue
            for was, now, count in runs:
                for rows in _blocks(count, source.nbytes * count // max(len(source), 1)):
                    new[group][field][now + rows.start : now + rows.stop] = source[
                        was + rows.start : was + rows.stop
                    ]
    if moves is not None or CHECKS not in old or _row_shapes(old[name]) != _row_shapes(new[name]):
        new[CHECKS][name][CHECKSUM][...] = _checksums(new, name)


def _row_shapes(group: h5py.Group) -> dict[str, tuple[int, ...]]:
    return {field: dataset.shape[1:] for field, dataset in group.items()}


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
    fields = [dataset for field, dataset in sorted(file[name].items()) if field != DONE]
    done = file[name][DONE][()]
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


def h5py_is_parallel() -> bool:
    """Whether h5py was built with MPI."""
    return bool(h5py.get_config().mpi)


@contextmanager
def writer(
    path: Path, as_row: Callable[[Any, Any], StoredRow], comm: Any = None
) -> Iterator[Callable[[Any, Any], None]]:
    """Yields a function that stores a task's outcome. With a `comm`, all its ranks enter and leave together."""
    with _direct(path) if comm is None else _through_mpi(path, comm) as putters_for:

        def write(task: Any, made: Made) -> None:
            row = as_row(task, made.outcome)
            if run := row.elsewhere:
                for name, values in run.values.items():
                    putters_for(run.group)[name](run.number, values)
            putters = putters_for(row.group)
            fields = [
                putters[name](row.number, row.values[name]) for name in sorted(set(putters) & set(row.values))
            ]
            for name, value in (
                (CHECKSUM, checksum(row.number, fields)),
                (SOFTWARE, made.software),
                (DONE, True),
            ):
                putters[name](row.number, value)

        yield write
    # HDF5 skips MPI's sync on closing, so each rank sends its own node's writes to the disk.
    sync(path)


def forget_rows(path: Path, rows: Mapping[str, np.ndarray]) -> None:
    """Mark the `rows` of each group as not done."""
    if any(map(len, rows.values())):
        with _direct(path) as putters_for:
            for group, numbers in rows.items():
                for number in numbers.tolist():
                    putters_for(group)[DONE](number, False)


@contextmanager
def _direct(path: Path) -> Iterator[Callable[[str], _Putters]]:
    """Straight to each row's place in the file.

    HDF5's serial driver buffers rows and flags, loses them in a kill, and locks readers out.
    """
    with path.open("r+b", buffering=0) as stream:

        def putter(dataset: h5py.Dataset) -> _PutRow:
            start, dtype = dataset.id.get_offset(), dataset.dtype
            size = dtype.itemsize * math.prod(dataset.shape[1:])

            def put(row: int, value: Any) -> bytes:
                data = np.asarray(value, dtype).tobytes()
                _write_at(stream.fileno(), data, start + row * size)
                return data

            return put

        with h5py.File(path, "r", locking=False) as file:
            putters = {group: _putters(file, putter, group) for group in _groups(file)}
        yield putters.__getitem__


@contextmanager
def _through_mpi(path: Path, comm: Any) -> Iterator[Callable[[str], _Putters]]:
    """Each rank writes on its own."""
    with h5py.File(path, "r+", driver="mpio", comm=comm, libver=OLD_LAYOUT) as file:
        yield cache(partial(_putters, file, _hdf5_putter))


def _hdf5_putter(dataset: h5py.Dataset) -> _PutRow:
    # h5py's indexing costs several times the write itself.
    identifier, dtype, shape = dataset.id, dataset.dtype, dataset.shape[1:]
    in_memory, in_file = cache(h5py.h5s.create_simple), identifier.get_space()
    stored_type, corner = identifier.get_type(), (0,) * (dataset.ndim - 1)

    def put(row: int, value: Any) -> bytes:
        data = np.ascontiguousarray(value, dtype)
        block = (data.size // max(math.prod(shape), 1), *shape)
        in_file.select_hyperslab((row, *corner), block)
        identifier.write(in_memory(block), in_file, data, stored_type)
        return data.tobytes()

    return put


def _putters(file: h5py.File, putter: Callable[[h5py.Dataset], _PutRow], group: str) -> _Putters:
    datasets = {**file[group], **file[CHECKS].get(group, {})}
    return {name: putter(dataset) for name, dataset in datasets.items()}


def _groups(file: h5py.File) -> list[str]:
    return [name for name, own in file.items() if isinstance(own, h5py.Group) and name != CHECKS]


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, data[written:], offset + written)
