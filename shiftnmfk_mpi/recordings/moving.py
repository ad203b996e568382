"""Whether the files of an index are still the ones that were prepared, and where they are now."""

import os
from itertools import takewhile
from operator import eq
from pathlib import Path

import numpy as np

from ..support.columns import columns_of, with_columns
from ..support.errors import InputError
from ..support.folders import files_in
from .finding import digest_of


def changed_file(path: Path) -> InputError:
    cure = (
        "put the original back, or prepare it again" if path.exists() else "give its folder with --recordings"
    )
    return InputError(f"{path}: has moved or changed since it was prepared; {cure}")


def is_readable(index: np.ndarray) -> bool:
    """Whether it leads to any samples. That of an array does not once it is stored."""
    return bool(index["size"].all()) or "held" in columns_of(index)


def checked(index: np.ndarray, folder: Path | None = None) -> np.ndarray:
    """The `index`, with its files in `folder` if one is given. Raises `InputError` for the first that is not there."""
    if not index["size"].all():
        return index
    if folder and not folder.is_dir():
        raise InputError(f"{folder}: is no folder; give --recordings the one that holds the recordings now")
    namesakes: dict[str, list[Path]] = {}
    for path in files_in(folder) if folder else ():
        namesakes.setdefault(path.name, []).append(path.absolute())
    _, firsts, files = np.unique(index["path"], return_index=True, return_inverse=True)
    found = []
    for row in index[firsts]:
        was = Path(os.fsdecode(row["path"]))
        # Recorders name their files alike, so the folders above tell them apart.
        tried = sorted(namesakes.get(was.name, []), key=lambda path: -_shared_ending(path, was))
        now = next((path for path in [*tried, was] if _is_same(path, row)), None)
        if now is None and folder and not tried:
            raise InputError(
                f"{folder}: holds no {was.name}; give --recordings the folder of all the recordings"
            )
        if now is None:
            raise changed_file([*tried, was][0])
        found.append(os.fsencode(now))
    return with_columns(index, path=np.array(found)[files])


def change_times(index: np.ndarray) -> np.ndarray:
    """Of its files. Unlike the time of modification, no program can set this one back."""
    return np.array(
        [os.stat(path).st_ctime_ns for path in np.unique(index["path"]).tolist() if path], np.int64
    )


def _shared_ending(one: Path, other: Path) -> int:
    return len(list(takewhile(bool, map(eq, one.parts[::-1], other.parts[::-1]))))


def _is_same(path: Path, row: np.void) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)) or path.stat().st_size != row["size"]:
        return False
    return (
        "digest" not in (row.dtype.names or ()) or digest_of(path) == row["digest"]
    )  # Older ones have none.
