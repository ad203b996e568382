"""AudioMoth's triggered recordings (T.WAV), in which a short marker stands for each stretch that was too quiet to keep.

The firmware keeps or skips whole buffers. A run of skipped ones becomes one block: the run's length in blocks as 32
samples of +1 or -1, lowest bit first, and then zeros.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .clip import BLOCK_VALUES, Blocks, Clip, Noticed

# In samples.
_BUFFER, _BLOCK, _BITS = 16384, 256, 32
# The header overwrites the start of the first buffer, and its length depends on the firmware. It is under this.
_LONGEST_HEADER = 512
# The firmware counts samples in 32 bits, so the top eight bits of a count of blocks are always -1.
_MARKER_END = np.array([-1] * 8 + [0] * (_BLOCK - _BITS), np.int16).tobytes()

# Takes a first frame and a count, and gives those samples as 16-bit integers.
Peek = Callable[[int, int], bytes]


def may_be_triggered(path: Path, comment: str) -> bool:
    """Either sign may be lost: the name by renaming, and the comment with the power."""
    return "threshold was" in comment or bool(re.search(r"\d{6}T$", path.stem))


def expanded(clip: Clip, peek: Peek) -> Clip:
    """With NaN for the time that was skipped. A file with no markers, such as one already expanded, stays as it is."""
    runs, stored, skipped = [], 0, 0
    for marker, frames in [*_markers(peek, clip.frames), (clip.frames, _BLOCK)]:
        runs.append((stored + skipped, marker + skipped, skipped))
        stored, skipped = marker + _BLOCK, skipped + frames - _BLOCK
    return replace(clip, frames=clip.frames + skipped, blocks=partial(_blocks, clip.blocks, np.array(runs)))


def _markers(peek: Peek, frames: int) -> Iterator[tuple[int, int]]:
    """Each one's frame in the file, and how many it stands for. Only the ends of the buffers are read."""
    at = _BUFFER - _LONGEST_HEADER
    while at + _BLOCK <= frames:
        window = peek(at, min(_LONGEST_HEADER + _BLOCK, frames - at))
        if (start := (window.find(_MARKER_END) + len(_MARKER_END)) // 2 - _BLOCK) >= 0:
            bits = np.frombuffer(window, np.int16, _BITS, 2 * start)
            if np.all(np.abs(bits) == 1) and (count := int((bits > 0) @ 2 ** np.arange(_BITS))):
                yield at + start, count * _BLOCK
                at += start + _BLOCK - _LONGEST_HEADER
        at += _BUFFER


def _blocks(stored: Blocks, runs: np.ndarray, first: int, end: int, noticed: Noticed) -> Iterator[np.ndarray]:
    """Each of the `runs` that were kept has its first frame, its end, and how much earlier it lies in the file."""
    for begins, ends, skipped in runs[(runs[:, 1] > first) & (runs[:, 0] < end)].tolist():
        yield from _unrecorded(first, begins)
        begins, first = max(begins, first), min(ends, end)
        yield from stored(begins - skipped, first - skipped, noticed)
    yield from _unrecorded(first, end)


def _unrecorded(first: int, end: int) -> Iterator[np.ndarray]:
    for at in range(first, end, BLOCK_VALUES):
        yield np.full((min(end - at, BLOCK_VALUES), 1), np.nan)
