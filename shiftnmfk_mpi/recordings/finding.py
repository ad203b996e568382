"""From the files and folders that the user names to clips."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..support.errors import InputError
from ..support.folders import files_in
from ..support.textfile import read_bytes
from ..support.wording import brief_list
from .audio import open_audio
from .clip import Clip
from .seismic import open_seismic, seismic_format

_HEAD_BYTES = 1024
_SUFFIXES = (
    ".wav", ".w64", ".rf64", ".bwf", ".flac", ".mp3", ".ogg", ".opus", ".aif", ".aiff", ".caf", ".au",
    ".mseed", ".miniseed", ".msd", ".sac",
)  # fmt: skip


def find_clips(paths: Sequence[Path]) -> tuple[list[Clip], list[str]]:
    """The clips of these files and of the recordings in these folders, and what of the folders is left out."""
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
            if others := [each.name for each in wanted if not wanted[each]]:
                left_out.append(f"what is no recording in {path.name or path} ({brief_list(others)})")
        for each in found:
            if each.resolve() in files:
                raise InputError(f"{each}: is given twice; give each recording once")
            files[each.resolve()] = each
    clips = [clip for path in files.values() for clip in open_clips(path)]
    audio = [clip for clip in clips if not clip.seismic]
    if 0 < len(audio) < len(clips):
        raise InputError(f"{audio[0].path}: is audio, unlike the seismic files; give one kind only")
    return clips, left_out


def _is_recording(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES or seismic_format(read_bytes(path, _HEAD_BYTES)) is not None


def open_clips(path: Path) -> list[Clip]:
    """Read the headers of one file."""
    head = read_bytes(path, _HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: is empty; check that it is the right file, and whole")
    if head.startswith(b"MS\x03"):
        raise InputError(f"{path}: is miniSEED 3, which is not read; convert it to miniSEED 2 or SAC")
    file_format = seismic_format(head)
    clips = [open_audio(path)] if file_format is None else open_seismic(path, file_format, head)
    return [replace(clip, part=part) for part, clip in enumerate(clips)]
