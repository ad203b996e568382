"""The groups of solutions.h5, one for each count of sources."""

import math
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from .header import Header, write_header
from .layout import DONE, building, copy_rows, create_rows, row_bytes


def group_name(count: int) -> str:
    """The group that holds the restarts for `count` sources."""
    return f"D{count}"


def row_types(header: Header, count: int) -> dict[str, np.dtype]:
    """The shape and type of one row of each dataset; the names are those of `Solution`."""
    sensors, samples = header.fitted_shape
    shapes = {
        "W": (sensors, count),
        "H": (count, samples),
        "tau": (sensors, count),
        "H_margin": (count, header.margin),
        "baseline": (sensors,),
        "blur": (sensors * (header.model.applied(header.settings.search).widths == "free"), count),
        "error": (),
        "misfit": (),
    }
    numbers = {name: np.dtype((np.float64, shape)) for name, shape in shapes.items() if math.prod(shape)}
    return {"guided": np.dtype(bool), **numbers}


def file_size(header: Header, capacity: Mapping[int, int]) -> int:
    """Bytes of a file with ``capacity[count]`` rows for each count."""
    rows = sum(row_bytes(row_types(header, count), restarts) for count, restarts in capacity.items())
    return rows + header.records.values.nbytes


def capacity_of(file: h5py.File) -> dict[int, int]:
    """The number of rows for each count that the file has a group for."""
    counts = sorted(int(name[1:]) for name in file if name[0] == "D" and name[1:].isdecimal())
    return {count: len(file[group_name(count)][DONE]) for count in counts}


def rebuild(path: Path, header: Header, capacity: Mapping[int, int]) -> None:
    """Replace `path` in one step by a file with this header and capacity, and with the rows that it held."""
    with building(path) as file:
        write_header(file, header)
        for count, restarts in capacity.items():
            create_rows(file, group_name(count), row_types(header, count), restarts)
        if path.exists():
            with h5py.File(path, "r", locking=False) as old:
                for count in capacity_of(old):
                    copy_rows(old, file, group_name(count))
