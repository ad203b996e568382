"""From the files and folders that the user names to clips."""

import os
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..parallel.workers import Workers
from ..reading.inventory import is_dataless
from ..support.errors import InputError
from ..support.folders import files_in
from ..support.textfile import read_bytes
from ..support.wording import brief_list
from .audio import open_audio
from .clip import Clip
from .damage import Damage, Unreadable
from .seismic import HEAD_BYTES, open_seismic, seismic_format

_OPENED_TOGETHER = 8
# A file's digest is of a few parts, which cost little more than its header.
_DIGESTED_PARTS = 4
_DIGESTED_BYTES = 2**12
_SEED_ID = re.compile(r"\w*\.\w+\.\w*\.[A-Z]{2}[A-Z\d](?!\w)")
_SUFFIXES = (
    ".wav", ".w64", ".rf64", ".bw64", ".bwf", ".flac", ".mp3", ".ogg", ".opus", ".aif", ".aiff", ".caf", ".au",
    ".mseed", ".miniseed", ".msd", ".sac",
)  # fmt: skip


class Found(NamedTuple):
    """The `clips`, what of the folders is `left_out`, and the `faults` of files that give no samples."""

    clips: list[Clip]
    left_out: Sequence[str] = ()
    faults: Sequence[Damage] = ()


def find_clips(paths: Sequence[Path], workers: Workers) -> Found:
    """Read the headers of these files, and of the recordings in these folders."""
    if not paths:
        raise InputError("no recordings were given; name at least one file")
    files: dict[Path, Path] = {}
    left_out = []
    for path in paths:
        found = [path]
        if path.is_dir():
            wanted = {each: _is_recording(each) for each in files_in(path)}
            found = [each for each in wanted if wanted[each]]
            if not found:
                raise InputError(
                    f"{path}: holds no recordings; name a folder of audio, miniSEED or SAC files"
                )
            if others := list(dict.fromkeys(each.name for each in wanted if not wanted[each])):
                left_out.append(
                    f"files that are not recordings in {path.name or path} ({brief_list(others)})"
                )
        for each in found:
            if each.resolve() in files:
                raise InputError(f"{each}: is given twice; give each recording once")
            files[each.resolve()] = each
    every = list(files.values())
    batches = [(every[first : first + _OPENED_TOGETHER],) for first in range(0, len(every), _OPENED_TOGETHER)]
    opened = [each for batch in workers.map(_open_all, None, batches) for each in batch]
    clips = [each for each in opened if isinstance(each, Clip)]
    audio = [clip for clip in clips if not clip.seismic]
    if 0 < len(audio) < len(clips):
        raise InputError(f"{audio[0].path}: is audio, unlike the seismic files; give one kind only")
    return Found(clips, left_out, [each for each in opened if isinstance(each, Damage)])


def has_recordings(paths: Sequence[Path]) -> bool:
    """Whether any of these files is a recording, or any of these folders holds one."""
    return any(
        _is_recording(each) for path in paths for each in (files_in(path) if path.is_dir() else [path])
    )


def _is_recording(path: Path) -> bool:
    """A blank file or one that cannot be read counts, if its name could be that of a seismic channel's."""
    if path.suffix.lower() in _SUFFIXES:
        return True
    with suppress(InputError):
        if any(head := read_bytes(path, HEAD_BYTES)):
            return seismic_format(head) is not None and not is_dataless(path)
    return bool(_SEED_ID.search(path.name))


def _open_all(_: None, paths: Sequence[Path]) -> list[Clip | Damage]:
    opened: list[Clip | Damage] = []
    for path in paths:
        try:
            opened += open_clips(path)
        except Unreadable as error:
            opened += error.args
    return opened


def open_clips(path: Path) -> list[Clip]:
    """Read the headers of one file."""
    if (path.exists() or path.is_symlink()) and not os.access(path, os.R_OK):
        raise Unreadable(Damage(path, "cannot be read", "check its rights, and where it links to"))
    if not (head := read_bytes(path, HEAD_BYTES)):
        raise Unreadable(Damage(path, "is empty", "copy it again or remove it"))
    if head.startswith(b"MS\x03"):
        raise InputError(f"{path}: is miniSEED 3, which is not read; convert it to miniSEED 2 or SAC")
    file_format, status = seismic_format(head), path.stat()
    clips = [open_audio(path)] if file_format is None else open_seismic(path, file_format, head)
    version, unstamped = (status.st_size, status.st_mtime_ns), path.absolute().with_suffix("")
    facts: dict = {"version": version, "unstamped": unstamped, "digest": digest_of(path)}
    return [replace(clip, part=part, **facts) for part, clip in enumerate(clips)]


def digest_of(path: Path) -> int:
    """What tells a file from another of its size, wherever and whenever it was copied."""
    size, digest = path.stat().st_size, 0
    with path.open("rb") as file:
        for part in range(_DIGESTED_PARTS):
            file.seek(size * (2 * part + 1) // (2 * _DIGESTED_PARTS))
            digest = zlib.crc32(file.read(_DIGESTED_BYTES), digest)
    return digest
