"""WAV, FLAC, MP3 and whatever else libsndfile reads."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from . import mp3, riff
from .clip import BLOCK_VALUES, Clip, Noticed
from .damage import Damage, Unreadable
from .metadata import read_metadata
from .stamps import metadata_stamps
from .triggered import expanded, may_be_triggered

# How libsndfile's log says that a file ends before its header does.
_SHORT = re.compile(r"^\s*(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_NO_END = "lacks an end-of-stream bit"
_UNKNOWN_LENGTH, _SHORT_READ = 2**62, 2**12


class _Stream(soundfile.SoundFile):
    """A file read straight through. soundfile would seek after each block, which garbles an MP3 there."""

    def seekable(self) -> bool:
        return False


_Opener = Callable[[], AbstractContextManager[_Stream]]


def open_audio(path: Path) -> Clip:
    """Read the header of an audio file."""
    wav, noticed = riff.read_wav(path), Noticed()
    reheaded = partial(riff.Reheaded, path, header, wav.at, wav.size) if (header := wav.header()) else None
    try:
        with _opened(path, reheaded) as file:
            rate, declared, channels = float(file.samplerate), file.frames, file.channels
            log = file.extra_info
            comment = file.comment
            untagged = file.format == "MP3" and not mp3.is_tagged(path)
            is_flac = file.format == "FLAC"
    except (soundfile.SoundFileError, TypeError):  # TypeError is for a headerless .raw file.
        problem = (
            "is BW64 that is damaged or not PCM" if wav.kind == b"BW64" else "is damaged or no recording"
        )
        raise Unreadable(Damage(path, problem, "give WAV, FLAC, MP3, miniSEED or SAC")) from None
    opener = partial(_opened, path, partial(mp3.with_tag, path) if untagged else reheaded)
    # FLAC states its length at its start, so only reading shows where it ends.
    is_counted = untagged or _NO_END in log or (is_flac and not _ends_whole(opener, declared))
    frames = _readable_frames(opener) if is_counted else declared
    sizes = [tuple(map(int, pair)) for pair in _SHORT.findall(log)]
    shares = [held / said for said, held in sizes if held < said and not riff.is_open_ended(said)]
    if not 0 < frames < _UNKNOWN_LENGTH:
        raise Unreadable(
            Damage(path) if shares or is_counted else Damage(path, "holds no samples", "remove it")
        )
    if shares or _NO_END in log or (is_flac and frames < declared < _UNKNOWN_LENGTH):
        noticed.append(Damage(path, is_partial=True))
    if untagged:
        noticed.append(
            f"{path}: has no LAME or Xing tag, so its encoder's delay is not known and it may be some 25 ms late "
            "against other files; use WAV or FLAC where that matters"
        )
    if wav.size > wav.declared:
        cause = "was never closed" if wav.size < riff.WRAP else "does not count past 4 GiB"
        noticed.append(f"{path}: its header {cause}, so its samples were read to their end")
    metadata = read_metadata(dict(wav.chunks))
    true_rate, doubt = metadata.true_rate(rate)
    if doubt:
        noticed.append(f"{path}: {doubt}")
    whole = (
        round(frames / shares[-1])
        if shares
        else declared
        if is_flac and declared < _UNKNOWN_LENGTH
        else frames
    )
    clip = Clip(
        path, true_rate, frames, channels, partial(_blocks, path, opener, channels),
        stamps=metadata_stamps(metadata, rate, comment), noticed=tuple(noticed), lost=whole - frames,
    )  # fmt: skip
    return _expanded(clip, opener, wav) if channels == 1 and may_be_triggered(path, comment) else clip


def _expanded(clip: Clip, opener: _Opener, wav: riff.Wav) -> Clip:
    def decoded(first: int, count: int) -> bytes:
        file.seek(first)
        return file.read(count, "int16").tobytes()

    def stored(first: int, count: int) -> bytes:
        return os.pread(raw.fileno(), 2 * count, wav.at + 2 * first)

    try:
        with opener() as file, clip.path.open("rb") as raw:
            # A recorder's own file needs no decoding, which takes far longer than so short a read.
            return expanded(clip, stored if wav.at and file.subtype == "PCM_16" else decoded)
    except soundfile.SoundFileError:  # Past the damage, no sample's time would be known.
        raise Unreadable(Damage(clip.path)) from None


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
        noticed.append(Damage(path, is_partial=True))
        yield np.full((min(end - at, step), channels), np.nan)


@contextmanager
def _opened(path: Path, mended: Callable[[], BinaryIO] | None) -> Iterator[_Stream]:
    """The file itself, or a `mended` view of it."""
    with mended() if mended else nullcontext(os.fsencode(path)) as source, _Stream(source) as file:
        yield file
