"""The file of `prepare` as an input: whole for a run, or in windows for a catalogue."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data.archive import PREPARED_CONTENT, Archive
from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.memory import check_size
from .containers import container_kind, open_arrays
from .picking import starting_at, window_of


def is_prepared(arrays: Mapping[str, Any]) -> bool:
    """Whether these arrays, from `open_arrays`, are those of a prepared file."""
    return "content" in arrays and str(arrays["content"]) == PREPARED_CONTENT


def holds_prepared(path: Path) -> bool:
    """Whether `prepare` wrote this file."""
    if path.is_dir() or container_kind(path) != "hdf5":
        return False
    with open_arrays(path, "hdf5") as arrays:
        return is_prepared(arrays)


def open_archive(path: Path) -> Archive:
    """A prepared file, of which no sample is read yet."""
    from ..storage.prepared import read_prepared  # Plain tables are read without h5py.

    if not holds_prepared(path):
        raise InputError(
            f"{path}: is no prepared file or recording; give audio, miniSEED or SAC files, or a file from `prepare`"
        )
    return read_prepared(path)


def load_prepared(path: Path, settings: ReadSettings) -> Records:
    """The content of a prepared file from --start to --end."""
    archive = open_archive(path)
    part = window_of(str(path), archive.head, archive.length, settings)
    cure = "use `shiftnmfk catalog`, or pick a part with --start and --end"
    check_size(str(path), len(archive.head.names), part.stop - part.start, cure)
    values, components = archive.samples(part.start, part.stop)
    return starting_at(replace(archive.head, values=values, components=components), part, archive.length)
