"""WAV, FLAC, MP3 and whatever else libsndfile reads."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from ..support.errors import InputError
from .clip import BLOCK_VALUES, Clip

_SHORT_DATA = re.compile(r"^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", re.MULTILINE)
_OPEN_ENDED = 2**31 - 2**16  # Streaming writers declare a size from here up.
_LEAST_DECODED = 0.9  # The length of an MP3 may be only an estimate.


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
    cut_short = InputError(f"{path}: is cut short or damaged; copy it again")
    sizes = _SHORT_DATA.search(header.extra_info)
    if sizes and int(sizes[2]) < int(sizes[1]) < _OPEN_ENDED:
        raise cut_short
    if not 0 < header.frames < 2**62:
        raise InputError(f"{path}: holds no samples, or does not say how many; save it again")

    def blocks() -> Iterator[np.ndarray]:
        decoded = 0
        try:
            with _Stream(os.fsencode(path)) as file:
                while len(block := file.read(BLOCK_VALUES // header.channels, always_2d=True)):
                    decoded += len(block)
                    yield block
        except soundfile.SoundFileError:
            raise cut_short from None
        if decoded < header.frames * (_LEAST_DECODED if header.format == "MP3" else 1):
            raise cut_short

    return Clip(path, float(header.samplerate), header.frames, header.channels, blocks)
