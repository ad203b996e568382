"""A file of tasks' outcomes, each a table, to which a job adds as they come, so that it can go on after a stop."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np

FORMAT = 1
# The number of a batch and of a task in it, and the size and the checksum of what follows.
_ENTRY = struct.Struct("<4I")


class Journal:
    """Of the work with this `key`. That of any other is dropped, and so is an entry that a kill cut short."""

    def __init__(self, path: Path, key: str) -> None:
        self.path, self._entries = path, dict[tuple[int, int], bytes]()
        opening = f"shiftnmfk journal {FORMAT} {key}\n".encode()
        content = path.read_bytes() if path.exists() else b""
        content, at = content if content.startswith(opening) else opening, len(opening)
        while at + _ENTRY.size <= len(content):
            batch, task, size, checksum = _ENTRY.unpack_from(content, at)
            if (
                not size
                or zlib.crc32(body := content[at + _ENTRY.size : at + _ENTRY.size + size]) != checksum
            ):
                break
            self._entries[batch, task], at = body, at + _ENTRY.size + size
        with path.open("r+b" if path.exists() else "wb") as file:
            file.write(opening)
            file.truncate(at)

    def get(self, batch: int, task: int) -> np.ndarray | None:
        body = self._entries.pop((batch, task), None)
        return None if body is None else np.load(io.BytesIO(body))

    def add(self, batch: int, task: int, table: np.ndarray) -> None:
        np.save(stream := io.BytesIO(), table)
        body = stream.getvalue()
        with self.path.open("ab") as file:
            file.write(_ENTRY.pack(batch, task, len(body), zlib.crc32(body)) + body)
