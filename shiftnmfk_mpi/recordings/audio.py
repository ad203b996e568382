"""WAV, FLAC, MP3 and whatever else libsndfile reads."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from . import mp3, riff
from .clip import BLOCK_VALUES, Clip, Noticed
from .damage import Fault, Unreadable
from .stamps import metadata_stamps

# How libsndfile's log says that a file ends before its header does.
_SHORT = re.compile(r"^\s*(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_NO_END = "lacks an end-of-stream bit"
_OPEN_ENDED = range(2**31 - 2**16, 2**32)  # The sizes that streaming writers declare.
_UNKNOWN_LENGTH, _SHORT_READ = 2**62, 2**12


class _Stream(soundfile.SoundFile):
    """A file read straight through. soundfile would seek after each block, which garbles an MP3 there."""

    def seekable(self) -> bool:
        return False


_Opener = Callable[[], AbstractContextManager[_Stream]]


def open_audio(path: Path) -> Clip:
    """Read the header of an audio file."""
    patches, noticed = riff.closing(path), Noticed()
    try:
        with _opened(path, patches=patches) as file:
            rate, declared, channels = float(file.samplerate), file.frames, file.channels
            log, comment, untagged = (
                file.extra_info,
                file.comment,
                file.format == "MP3" and not mp3.is_tagged(path),
            )
            is_flac = file.format == "FLAC"
    except (soundfile.SoundFileError, TypeError):  # TypeError is for a headerless .raw file.
        cure = "give WAV, FLAC, MP3, miniSEED or SAC"
        raise Unreadable(Fault(path, "is damaged or no recording", cure)) from None
    opener = partial(_opened, path, untagged, patches)
    # FLAC states its length at its start, so only reading shows where it ends.
    is_counted = untagged or _NO_END in log or (is_flac and not _ends_whole(opener, declared))
    frames = _readable_frames(opener) if is_counted else declared
    sizes = [tuple(map(int, pair)) for pair in _SHORT.findall(log)]
    shares = [held / said for said, held in sizes if held < said and said not in _OPEN_ENDED and not patches]
    if not 0 < frames < _UNKNOWN_LENGTH:
        raise Unreadable(
            Fault(path) if shares or is_counted else Fault(path, "holds no samples", "remove it")
        )
    if shares or _NO_END in log or (is_flac and frames < declared < _UNKNOWN_LENGTH):
        noticed.append(Fault(path, is_partial=True))
    if untagged:
        noticed.append(
            f"{path}: has no LAME or Xing tag, so its encoder's delay is not known and it may be some 25 ms late "
            "against other files; use WAV or FLAC where that matters"
        )
    if patches:
        noticed.append(f"{path}: its header was never closed, so it was read to the end of the file")
    whole = (
        round(frames / shares[-1])
        if shares
        else declared
        if is_flac and declared < _UNKNOWN_LENGTH
        else frames
    )
    return Clip(
        path, rate, frames, channels, partial(_blocks, path, opener, channels),
        stamps=metadata_stamps(path, rate, comment), noticed=tuple(noticed), lost=whole - frames,
    )  # fmt: skip


def _ends_whole(opener: _Opener, frames: int) -> bool:
    with suppress(soundfile.SoundFileError), opener() as file:
        file.seek(frames - 1)
        return len(file.read(1)) == 1
    return False


def _readable_frames(opener: _Opener) -> int:
    frames = 0
    with suppress(soundfile.SoundFileError), opener() as file:
        # A read that meets the damage gives nothing, so these are short.
        while count := len(file.read(_SHORT_READ)):
            frames += count
    return frames


def _blocks(
    path: Path, opener: _Opener, channels: int, first: int, end: int, noticed: Noticed
) -> Iterator[np.ndarray]:
    step = BLOCK_VALUES // channels
    with suppress(soundfile.SoundFileError, OSError), opener() as file:
        if first:
            is_mp3 = file.format == "MP3"
            lead = min(first, mp3.LEAD_IN) * is_mp3
            with mp3.hushed() if is_mp3 else nullcontext():
                file.seek(first - lead)
                file.read(lead)
        while len(block := file.read(min(end - first, step), always_2d=True)):
            first += len(block)
            yield block
    for at in range(first, end, step):
        noticed.append(Fault(path, is_partial=True))
        yield np.full((min(end - at, step), channels), np.nan)


@contextmanager
def _opened(path: Path, untagged: bool = False, patches: dict[int, bytes] | None = None) -> Iterator[_Stream]:
    with (
        riff.Patched(path, patches) if patches else nullcontext() as patched,
        _Stream(patched or (mp3.with_tag(path) if untagged else os.fsencode(path))) as file,
    ):
        yield file
