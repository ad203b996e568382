"""The one journal: a file to which a job adds arrays as it computes them, so that it can go on after a stop.

It begins with a line that names the work. Each entry has its sizes, a checksum, a key and an array.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..support.errors import InputError

FORMAT = 2
_OPENING = b"shiftnmfk journal "
# The sizes of an entry's key and of its array, and the checksum of both.
_ENTRY = struct.Struct("<HQI")


class Journal:
    """Of the `work` that this text names. That of any other is dropped, and so is an entry that a kill cut short."""

    def __init__(self, path: Path, work: str) -> None:
        self.path = path
        self._entries: dict[str, tuple[int, int, int]] = {}
        if not is_journal_of(path, work):
            path.write_bytes(_opening(work))
        total = path.stat().st_size
        with path.open("r+b") as file:
            end = len(file.readline())
            while len(sizes := file.read(_ENTRY.size)) == _ENTRY.size:
                key_size, size, checksum = _ENTRY.unpack(sizes)
                key = file.read(key_size).decode(errors="replace")
                if not size or file.tell() + size > total:
                    break
                self._entries[key] = file.tell(), size, checksum
                end = file.seek(size, io.SEEK_CUR)
            file.truncate(end)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def get(self, key: str) -> np.ndarray | None:
        """None for what is not there, or is damaged."""
        if key not in self._entries:
            return None
        offset, size, checksum = self._entries[key]
        content = np.fromfile(self.path, np.uint8, size, offset=offset).tobytes()
        return np.load(io.BytesIO(content)) if zlib.crc32(key.encode() + content) == checksum else None

    def add(self, key: str, array: np.ndarray) -> None:
        np.save(stream := io.BytesIO(), array)
        name, content = key.encode(), stream.getvalue()
        checksum = zlib.crc32(name + content)
        with self.path.open("ab") as file:
            file.write(_ENTRY.pack(len(name), len(content), checksum) + name + content)
            self._entries[key] = file.tell() - len(content), len(content), checksum


def is_journal_of(path: Path, work: str) -> bool:
    """One of an earlier format never is, since the work of another release is other work."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        opening = file.readline(1000)
    number = opening.removeprefix(_OPENING).partition(b" ")[0]
    if number.isdigit() and int(number) > FORMAT:
        raise InputError(f"{path}: was written by a later release; upgrade shiftnmfk-mpi")
    return opening == _opening(work)


def _opening(work: str) -> bytes:
    return _OPENING + f"{FORMAT} {work}\n".encode()
