"""Files that appear whole or not at all."""

import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_MARK = ".shiftnmfk-partial-"
# Takes a new file, and the path that it is about to get.
MakeWay = Callable[[Path, Path], None]


@contextmanager
def replacing(path: Path, make_way: MakeWay | None = None) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; when the block succeeds, it becomes `path`."""
    temporary = path.with_name(f"{_MARK}{os.getpid()}-{path.name}")
    try:
        yield temporary
        sync(temporary)
        if make_way:
            make_way(temporary, path)
        temporary.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)  # The name that the user knows.
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # Some file systems cannot sync a folder.
        sync(path.parent)


class LateFailingFile(io.FileIO):
    """A new file for ``h5py.File(stream, "w")``, which raises a failed write when its own block ends.

    HDF5 cannot close a file after a failed write, as on a full disk, and then crashes the process.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._errors: list[OSError] = []

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._errors:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._errors.append(error.with_traceback(None))
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._errors.append(error)
            return 0

    def __exit__(self, *raised: Any) -> None:
        self.close()
        if self._errors:
            raise self._errors[0]


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder inside `folder`, for files that must all be whole before any is moved in."""
    stage = Path(tempfile.mkdtemp(prefix=_MARK, dir=folder))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def remove_leftovers(folder: Path, name: str | None = None) -> None:
    """Delete the temporary files of killed writers: those for one `name`, or all under the folder's lock."""
    for leftover in folder.glob(_MARK + "*"):
        if name and leftover.name.removeprefix(_MARK).partition("-")[2] != name:
            continue
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until what this node wrote to a file or folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
