"""The chunks of a WAV, RF64 or BW64 file, and a header that libsndfile can read where the file's own will not do."""

import io
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

# A chunk's size has 32 bits, so it starts again from zero here.
WRAP = 2**32
_CHUNK = struct.Struct("<4sI")
_CHUNK_START = re.compile(rb"(?=[A-Za-z_][\w ]{3}.{4})", re.DOTALL)
_WANTED = (b"ds64", b"fmt ", b"LIST", b"bext", b"guan", b"wamd")
_LONGEST_BODY = 2**24
# Bytes after the samples that tell more samples from padding.
_TELLING = 4096
_TAIL_BYTES = 2**18  # Where no size says where the samples end, chunks are sought in the file's last bytes.


class Wav(NamedTuple):
    """A file of this `kind` has `size` bytes of samples from `at` on, though it may have `declared` another number.

    `chunks` are the names and bodies of those that are read here. A file of another format has none.
    """

    kind: bytes = b""
    chunks: tuple[tuple[bytes, bytes], ...] = ()
    at: int = 0
    size: int = 0
    declared: int = 0

    def header(self) -> bytes:
        """One that states the true size, or nothing if libsndfile reads the file's own rightly."""
        if self.size == self.declared and self.kind != b"BW64":
            return b""
        chunks = b"".join(_chunk(name, body) for name, body in self.chunks if name in (b"fmt ", b"LIST"))
        whole = len(chunks) + self.size + 12
        if whole < WRAP:  # RF64 would not take compressed samples.
            return _CHUNK.pack(b"RIFF", whole) + b"WAVE" + chunks + _CHUNK.pack(b"data", self.size)
        sizes = _chunk(b"ds64", struct.pack("<3QI", whole + 36, self.size, 0, 0))
        return _CHUNK.pack(b"RF64", WRAP - 1) + b"WAVE" + sizes + chunks + _CHUNK.pack(b"data", WRAP - 1)


def read_wav(path: Path) -> Wav:
    """Walk through the chunks, without reading the samples."""
    with path.open("rb") as file:
        wav, at = Wav(file.read(4)), 12
        if wav.kind not in (b"RIFF", b"RF64", b"BW64"):
            return Wav()
        while file.seek(at) and _CHUNK_START.match(head := file.read(8)):
            (name, size), at = _CHUNK.unpack(head), at + 8
            if name in _WANTED:
                wav = wav._replace(chunks=(*wav.chunks, (name, file.read(min(size, _LONGEST_BODY)))))
            elif name == b"data" and not wav.at:
                if size == WRAP - 1 and (sizes := dict(wav.chunks).get(b"ds64")):
                    size = int.from_bytes(sizes[8:16], "little")
                wav = wav._replace(at=at, size=_true_size(file, at, size), declared=size)
                size = wav.size
            at += size + size % 2
    return wav


def is_open_ended(size: int) -> bool:
    """Whether a writer would leave this size for "unknown": zero, or about the most that 31 or 32 bits hold."""
    return -size % 2**31 <= 2**16


def _true_size(file: BinaryIO, at: int, declared: int) -> int:
    """Of the samples that begin `at`. In a file that is cut short, it is the size that they had."""
    held = file.seek(0, io.SEEK_END) - at
    if not is_open_ended(declared):
        size = declared + max(held - declared, 0) // WRAP * WRAP
        if size >= held:
            return size
        file.seek(at + size + size % 2)
        rest = file.read(_TELLING)
        # Samples can pass for a chunk's name, but hardly for a size that fits too.
        is_chunk = _CHUNK_START.match(rest) and size + 8 + _CHUNK.unpack_from(rest)[1] <= held
        if is_chunk or len(rest) < _TELLING or not any(rest) or rest.startswith((b"ID3", b"TAG")):
            return size
    file.seek(at + max(held - _TAIL_BYTES, 0))
    return held - _closing_chunks(file.read())


def _closing_chunks(tail: bytes) -> int:
    """How many of these bytes are chunks that follow each other to the very end."""
    starts = {len(tail)}
    for at in reversed([found.start() for found in _CHUNK_START.finditer(tail)]):
        size = _CHUNK.unpack_from(tail, at)[1]
        if size and starts & {at + 8 + size, at + 8 + size + size % 2}:
            starts.add(at)
    return len(tail) - min(starts)


def _chunk(name: bytes, body: bytes) -> bytes:
    return _CHUNK.pack(name, len(body)) + body + bytes(len(body) % 2)


class Reheaded(io.FileIO):
    """Reads as a `header` followed by the `size` bytes of the file from `at` on. The file itself is not changed."""

    def __init__(self, path: Path, header: bytes, at: int, size: int) -> None:
        super().__init__(path)
        self._header, self._shift, self._place = header, at - len(header), 0
        self._end = min(at + size, path.stat().st_size) - self._shift

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._end)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(self._end - self._place, 0)]
        count = len(head := self._header[self._place : self._place + len(view)])
        view[:count] = head
        if count < len(view):
            super().seek(self._place + count + self._shift)
            count += super().readinto(view[count:]) or 0
        self._place += count
        return count
