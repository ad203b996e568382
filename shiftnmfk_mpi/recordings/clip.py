"""An unbroken stretch of a recording, whatever its format, and the joining of consecutive ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

BLOCK_VALUES = 2**19  # Read at a time, over all channels.

# Takes the first frame, the end, and a list to which it adds warnings. Yields (frames, channels) floats in order.
Blocks = Callable[[int, int, list[str]], Iterator[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Clip:
    """What a file's header says, and a way to read the samples. It can be sent to another rank.

    Attributes
    ----------
    rate
        Samples per second.
    start_ns
        Time of the first sample in nanoseconds, from 1970 where the date is known.
    slack
        How many seconds that may be off, beyond half a sample.
    station, instrument, component
        A seismic trace's codes, such as "ANMO", "IU.ANMO.00.BH" and "Z"; empty for audio.
    part
        Its number among the clips of its file.
    pieces
        Of clips that were joined: each, with the frames of the whole at which it begins and ends.
    """

    path: Path
    rate: float
    frames: int
    channels: int
    blocks: Blocks
    start_ns: int = 0
    station: str = ""
    instrument: str = ""
    component: str = ""
    slack: float = 0.0
    warnings: tuple[str, ...] = ()
    part: int = 0
    pieces: Sequence[tuple["Clip", int, int]] = ()

    @property
    def seismic(self) -> bool:
        return bool(self.instrument)

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.frames / self.rate

    def offset(self, origin_ns: int) -> float:
        """Seconds from `origin_ns` to the first sample."""
        return (self.start_ns - origin_ns) / 1e9


def joined(clips: Sequence[Clip]) -> tuple[tuple[Clip, ...], bool]:
    """One recorder's clips, with those that touch made one; and whether any overlap, where the earlier is used."""
    runs: list[list[tuple[Clip, int, int]]] = []
    overlap = False
    for clip in sorted(clips, key=lambda each: each.start_ns):
        if runs:
            head, end = runs[-1][0][0], runs[-1][-1][2]
            gap = clip.offset(head.start_ns) * head.rate - end
            gap = 0 if abs(gap) <= 0.5 + clip.slack * clip.rate else round(gap)
            if gap <= 0 and abs(clip.rate - head.rate) * clip.duration < 0.5:
                overlap |= gap < 0
                if gap + clip.frames > 0:
                    runs[-1].append((clip, end + gap, end + gap + clip.frames))
                continue
        runs.append([(clip, 0, clip.frames)])
    return tuple(
        replace(run[0][0], frames=run[-1][2], blocks=partial(_chained, run), pieces=run) for run in runs
    ), overlap


def _chained(
    run: list[tuple[Clip, int, int]], first: int, end: int, warnings: list[str]
) -> Iterator[np.ndarray]:
    for clip, begins, ends in run:
        if first < min(ends, end):
            yield from clip.blocks(first - begins, min(ends, end) - begins, warnings)
            first = ends
