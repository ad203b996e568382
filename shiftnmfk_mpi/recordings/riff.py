"""The chunks of a WAV file, and the header that a recorder would have written had it not lost its power."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

_CHUNK = struct.Struct("<4sI")
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_LARGEST_SIZE = 2**32 - 1
_LONGEST_TEXT = 2**16
# Where RF64 keeps the sizes of the whole and of the samples, and the number of frames.
_RF64_SIZES = 20
# Bytes after the samples that tell more samples from padding or a tag.
_TELLING = 4096


class Chunk(NamedTuple):
    """Its `name`, where its body begins, and the `size` that it declares."""

    name: bytes
    at: int
    size: int


def _chunks(file: BinaryIO) -> Iterator[Chunk]:
    head, at = file.read(_RF64_SIZES + 16), 12
    while head[:4] in (b"RIFF", b"RF64", b"BW64") and file.seek(at) and len(own := file.read(8)) == 8:
        name, size = _CHUNK.unpack(own)
        if name == b"data" and head[12:16] == b"ds64":
            size = int.from_bytes(head[_RF64_SIZES + 8 :], "little")
        if not _CHUNK_NAME.fullmatch(name):
            return
        yield Chunk(name, at + 8, size)
        at += 8 + size + size % 2


def bodies(path: Path, *names: bytes) -> dict[bytes, bytes]:
    """Of those of these chunks that the file has."""
    with path.open("rb") as file:
        wanted = [chunk for chunk in _chunks(file) if chunk.name in names]
        return {own.name: file.read(min(own.size, _LONGEST_TEXT)) for own in wanted if file.seek(own.at)}


def closing(path: Path) -> dict[int, bytes]:
    """The bytes, by their places, that close a header which declares fewer samples than follow it. Else nothing."""
    with path.open("rb") as file:
        chunks, total = list(_chunks(file)), path.stat().st_size
        # Samples can pass for a chunk's name, but hardly for a size that fits too.
        chunks = [chunk for chunk in chunks if chunk.name == b"data" or chunk.at + chunk.size <= total]
        if not chunks or chunks[-1].name != b"data":
            return {}
        data = chunks[-1]
        file.seek(data.at + data.size)
        rest = file.read(_TELLING)
    is_padding = len(rest) < _CHUNK.size or (data.size and (not any(rest) or len(rest) < _TELLING))
    if is_padding or rest.startswith((b"ID3", b"TAG")):
        return {}
    if chunks[0].name == b"ds64":
        return {_RF64_SIZES: struct.pack("<3Q", total - 8, total - data.at, 0)}
    sizes = {4: total - 8, data.at - 4: total - data.at}
    return {at: struct.pack("<I", min(size, _LARGEST_SIZE)) for at, size in sizes.items()}


class Patched(io.FileIO):
    """Reads a file as if it held these bytes at their places. The file itself is not changed."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self._patches = patches

    def readinto(self, buffer: Any) -> int:
        first, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for at, patch in self._patches.items():
            for place in range(max(at, first), min(at + len(patch), first + count)):
                view[place - first] = patch[place - at]
        return count
