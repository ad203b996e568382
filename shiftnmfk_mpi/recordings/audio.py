"""WAV, FLAC, MP3 and whatever else libsndfile reads."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from ..support.errors import InputError
from . import mp3
from .clip import BLOCK_VALUES, Clip

# How libsndfile's log says that a file ends before its header does.
_SHORT = re.compile(r"^\s*(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_NO_END = "lacks an end-of-stream bit"
_OPEN_ENDED = range(2**31 - 2**16, 2**32)  # The sizes that streaming writers declare.


class _Stream(soundfile.SoundFile):
    """A file read straight through. soundfile would seek after each block, which garbles an MP3 there."""

    def seekable(self) -> bool:
        return False


def open_audio(path: Path) -> Clip:
    """Read the header of an audio file."""
    try:
        header = soundfile.info(os.fsencode(path))
    except (soundfile.SoundFileError, TypeError):  # TypeError is for a headerless .raw file.
        raise InputError(
            f"{path}: is damaged or no recording; give WAV, FLAC, MP3, miniSEED or SAC"
        ) from None
    sizes = [tuple(map(int, pair)) for pair in _SHORT.findall(header.extra_info)]
    if _NO_END in header.extra_info or any(held < said and said not in _OPEN_ENDED for said, held in sizes):
        raise _cut_short(path)
    frames, warnings = header.frames, []
    untagged = header.format == "MP3" and not mp3.is_tagged(path)
    if untagged:
        with _opened(path, untagged) as file:
            frames = sum(map(len, _read(file, file.frames)))
        warnings.append(
            f"{path}: has no LAME or Xing tag, so its encoder's delay is not known and it may be some 25 ms late "
            "against other files; use WAV or FLAC where that matters"
        )
    if not 0 < frames < 2**62:
        raise InputError(f"{path}: holds no samples, or does not say how many; save it again")
    blocks = partial(_blocks, path, untagged)
    return Clip(path, float(header.samplerate), frames, header.channels, blocks, warnings=tuple(warnings))


def _blocks(path: Path, untagged: bool, first: int, end: int, warnings: list[str]) -> Iterator[np.ndarray]:
    with _opened(path, untagged) as file:
        if first:
            is_mp3 = file.format == "MP3"
            lead = min(first, mp3.LEAD_IN) * is_mp3
            with mp3.hushed() if is_mp3 else nullcontext():
                file.seek(first - lead)
                file.read(lead)
        for block in _read(file, end - first):
            first += len(block)
            yield block
    if first < end:
        raise _cut_short(path)


def _read(file: _Stream, frames: int) -> Iterator[np.ndarray]:
    while len(block := file.read(min(frames, BLOCK_VALUES // file.channels), always_2d=True)):
        frames -= len(block)
        yield block


@contextmanager
def _opened(path: Path, untagged: bool) -> Iterator[_Stream]:
    try:
        with _Stream(mp3.with_tag(path) if untagged else os.fsencode(path)) as file:
            yield file
    except soundfile.SoundFileError:
        raise _cut_short(path) from None


def _cut_short(path: Path) -> InputError:
    return InputError(f"{path}: is cut short or damaged; copy it again")
