"""Writing rows into the places that a file keeps for them: the data first, then the checksum, the done flag last."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..support.atomic import sync
from .layout import CHECKS, CHECKSUM, DONE, OLD_LAYOUT, SOFTWARE, checksum

# Takes a row's number and its value, or the values from that row on, and returns the bytes that it wrote.
_PutRow = Callable[[int, Any], bytes]
_Putters = dict[str, _PutRow]


class Row(NamedTuple):
    """Where a task's outcome goes, and its `values` by field. It may own a run of rows `elsewhere`."""

    group: str
    number: int
    values: Mapping[str, Any]
    elsewhere: "Row | None" = None


class Made(NamedTuple):
    """An outcome, with the index of the software that made it."""

    outcome: Any
    software: int


def h5py_is_parallel() -> bool:
    """Whether h5py was built with MPI."""
    return bool(h5py.get_config().mpi)


@contextmanager
def writer(
    path: Path, as_row: Callable[[Any, Any], Row], comm: Any = None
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
