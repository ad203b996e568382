"""What an MP3 needs before libsndfile reads it whole, and from any frame."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.textfile import read_bytes

# Samples to decode and drop after a seek: a frame borrows bits from up to ten before it.
LEAD_IN = 12 * 1152

_FRAME = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
_HEAD_BYTES, _TAG_REACH = 4096, 64
_SMALLEST_FRAME = 24


def is_tagged(path: Path) -> bool:
    """Whether the first frame says how many follow. Without that, libsndfile guesses and stops at its guess."""
    head = read_bytes(path, _notes_size(path) + _HEAD_BYTES)[_notes_size(path) :]
    frame = _FRAME.search(head)
    return not frame or bool(re.search(b"Xing|Info", head[frame.start() : frame.start() + _TAG_REACH]))


def with_tag(path: Path) -> io.BytesIO:
    """The file behind a first frame that promises more frames than it can hold."""
    content = read_bytes(path)[_notes_size(path) :]
    frame = _FRAME.search(content)
    assert frame is not None
    content = content[frame.start() :]
    version, mono = content[1] >> 3 & 3, content[3] >> 6 == 3
    rate = (44100, 48000, 32000, 1)[content[2] >> 2 & 3] // {3: 1, 2: 2, 0: 4}[version]
    # Bit rate number 9 is 128 kbit/s in MPEG 1, and 80 in the others.
    size, side = (144 * 128_000, 17 if mono else 32) if version == 3 else (72 * 80_000, 9 if mono else 17)
    header = bytes([0xFF, content[1] | 1, 0x90 | content[2] & 0x0C, content[3]])
    tag = b"Xing" + (1).to_bytes(4) + (len(content) // _SMALLEST_FRAME).to_bytes(4)
    return io.BytesIO((header + bytes(side) + tag).ljust(size // rate, b"\0") + content)


@contextmanager
def hushed() -> Iterator[None]:
    """Hide what the decoder prints about the frames of the lead-in."""
    saved = os.dup(2)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _notes_size(path: Path) -> int:
    """Of the ID3 block before the frames."""
    head = read_bytes(path, 10)
    return 10 + sum(byte << 7 * i for i, byte in enumerate(head[:5:-1])) if head.startswith(b"ID3") else 0
