"""Writing rows into the room that solutions.h5 has for them: the data first, the done flag last."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.solution import Solution
from .groups import DONE, OLD_LAYOUT, group_name, room_in
from .store import Task, Write

_PutRow = Callable[[int, Any], None]


def h5py_is_parallel() -> bool:
    """Whether h5py was built with MPI."""
    return bool(h5py.get_config().mpi)


@contextmanager
def single_writer(path: Path) -> Iterator[Write]:
    """Write straight to each row's place in the file.

    HDF5's serial driver buffers rows and flags, loses them in a kill, and locks readers out.
    """
    with path.open("r+b", buffering=0) as stream:

        def putter(dataset: h5py.Dataset) -> _PutRow:
            start, dtype = dataset.id.get_offset(), dataset.dtype

            def put(row: int, value: Any) -> None:
                data = np.asarray(value, dtype).tobytes()
                _write_at(stream.fileno(), data, start + row * len(data))

            return put

        with h5py.File(path, "r") as file:
            putters = {count: _putters(file, count, putter) for count in room_in(file)}
        yield _in_safe_order(putters.__getitem__)
        os.fsync(stream.fileno())


@contextmanager
def shared_writer(path: Path, comm: Any) -> Iterator[Write]:
    """Write through MPI-IO. All ranks of `comm` enter and leave together; each writes on its own."""
    with h5py.File(path, "r+", driver="mpio", comm=comm, libver=OLD_LAYOUT) as file:
        yield _in_safe_order(cache(lambda count: _putters(file, count, _hdf5_putter)))


def _hdf5_putter(dataset: h5py.Dataset) -> _PutRow:
    # h5py's indexing costs several times the write itself.
    identifier, dtype, block = dataset.id, dataset.dtype, (1, *dataset.shape[1:])
    in_memory, in_file = h5py.h5s.create_simple(block), identifier.get_space()
    stored_type, corner = identifier.get_type(), (0,) * (dataset.ndim - 1)

    def put(row: int, value: Any) -> None:
        in_file.select_hyperslab((row, *corner), block)
        identifier.write(in_memory, in_file, np.ascontiguousarray(value, dtype), stored_type)

    return put


def _putters(file: h5py.File, count: int, putter: Callable[[h5py.Dataset], _PutRow]) -> dict[str, _PutRow]:
    return {name: putter(dataset) for name, dataset in file[group_name(count)].items()}


def _in_safe_order(putters_for: Callable[[int], dict[str, _PutRow]]) -> Write:
    def write(task: Task, solution: Solution) -> None:
        putters = putters_for(task.sources)
        for name, value in vars(solution).items():
            if name in putters:
                putters[name](task.restart, value)
        putters[DONE](task.restart, True)

    return write


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, data[written:], offset + written)
