"""What `prepare` need not compute again: the stretches of its last output, and those of a job that was cut off."""

import json
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

# The journal is this line, and then for each stretch its key, size and checksum, and its samples.
_OPENING = b"shiftnmfk stretches, format 1\n"
_ENTRY = struct.Struct("<32sQI")
# A job that is done in so many seconds is as soon repeated, and leaves no journal when it is killed.
UNJOURNALED = 5.0


class Earlier:
    """Stretches by their keys. Whatever cannot be read is not there."""

    def __init__(self, output: Any = None, journal: Path | None = None) -> None:
        self._output, self._journal, self._began = output, journal, time.monotonic()
        self._in_output: dict[bytes, slice] = {}
        self._in_journal: dict[bytes, tuple[int, int, int]] = {}
        self.contrasts: dict[str, list[float]] = {}
        with suppress(OSError, KeyError, TypeError, ValueError):
            self._in_output = {
                key.tobytes(): slice(first, end) for key, first, end in output["stretches"][()]
            }
            self.contrasts = json.loads(output.attrs["contrasts"])
        if journal:
            with suppress(OSError), journal.open("r+b") as file:
                file.truncate(self._read_entries(file))

    def _read_entries(self, file: BinaryIO) -> int:
        """Gives the end of the last whole one."""
        total = file.seek(0, 2)
        if file.seek(0) or file.readline() != _OPENING:
            return 0
        while len(entry := file.read(_ENTRY.size)) == _ENTRY.size:
            key, size, checksum = _ENTRY.unpack(entry)
            if file.tell() + size > total:
                break
            self._in_journal[key] = file.tell(), size, checksum
            file.seek(size, 1)
        return file.tell() - len(entry)

    def samples(self, key: bytes, shape: tuple[int, ...]) -> np.ndarray | None:
        """As in `Stretch`."""
        with suppress(OSError, KeyError, ValueError):
            if key in self._in_output:
                names = ("values", "components")[: shape[0]]
                parts = [self._output[name][..., self._in_output[key]] for name in names]
                return np.concatenate([part.ravel() for part in parts]).reshape(shape)
            if self._journal and key in self._in_journal:
                at, size, checksum = self._in_journal[key]
                found = np.fromfile(self._journal, "<f8", size // 8, offset=at)
                return found.reshape(shape) if zlib.crc32(found.data) == checksum else None
        return None

    def keep(self, key: bytes, samples: np.ndarray) -> None:
        """Journal a stretch that was just computed."""
        if self._journal and time.monotonic() - self._began >= UNJOURNALED:
            content = samples.astype("<f8").tobytes()
            with self._journal.open("ab") as file:
                file.write(
                    _OPENING * (not file.tell())
                    + _ENTRY.pack(key, len(content), zlib.crc32(content))
                    + content
                )


@contextmanager
def earlier_work(output: Path) -> Iterator[Earlier]:
    """For a job that writes `output`. The journal goes when the block succeeds."""
    import h5py

    journal = output.with_name(f"{output.name}.unfinished")
    with ExitStack() as held:
        file = None
        with suppress(OSError):
            file = held.enter_context(h5py.File(output, "r", locking=False))
        yield Earlier(file, journal)
    journal.unlink(missing_ok=True)
