"""An unbroken stretch of a recording, whatever its format, and the joining of consecutive ones."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from .damage import Damage
from .stamps import Stamp

BLOCK_VALUES = 2**19  # Read at a time, over all channels.

# What reading comes upon: warnings, and damage.
Noticed = list[str | Damage]
# Takes the first frame, the end, and a list to add to. Yields (frames, channels) floats in order, NaN where damaged.
Blocks = Callable[[int, int, Noticed], Iterator[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Clip:
    """What a file's header says, and a way to read the samples. It can be sent to another rank.

    Attributes
    ----------
    rate
        Samples per second; zero for a log.
    start_ns, resolution
        Time of the first sample in nanoseconds, from 1970 where the date is known; and the seconds that it is given to.
    station, instrument, component
        A seismic trace's codes, such as "ANMO", "IU.ANMO.00.BH" and "Z"; empty for audio.
    place, dip
        Latitude, longitude and elevation, and degrees down from the horizontal, where a header gives them.
    stamps, unstamped
        What an audio file's name and metadata say of its start, and its path without that and without its suffix.
    noticed, lost
        What the header showed, and how many frames it declares beyond those that the file holds.
    part, version, digest
        Its number among the clips of its file, the file's size and time of change, and a digest of some of its bytes.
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
    resolution: float = 0.0
    place: tuple[float, ...] = ()
    dip: float | None = None
    stamps: tuple[Stamp, ...] = ()
    unstamped: Path = Path()
    noticed: tuple[str | Damage, ...] = ()
    lost: int = 0
    part: int = 0
    version: tuple[int, int] = (0, 0)
    digest: int = 0
    pieces: Sequence[tuple["Clip", int, int]] = ()

    @property
    def code(self) -> str:
        """A seismic trace's full id."""
        return self.instrument + self.component

    @property
    def declared(self) -> float:
        """The seconds that it lasted before it was cut short."""
        return (self.frames + self.lost) / self.rate

    def label(self, depth: int) -> str:
        """Its name without its stamp or, from a `depth` of 1 up, that of a folder above it."""
        return "".join(self.unstamped.parts[-1 - depth :][:1])

    def pieces_in(self, first: int, end: int) -> Sequence[tuple["Clip", int, int]]:
        """Those of its `pieces` that hold these frames."""
        return _pieces_in(self.pieces, first, end)

    @property
    def seismic(self) -> bool:
        return bool(self.instrument)

    @property
    def is_pressure(self) -> bool:
        """Whether it is a seismic file's channel whose SEED instrument code says pressure."""
        return self.code.rpartition(".")[2][1:-1] == "D"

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
            gap = round(clip.offset(head.start_ns) * head.rate - end)
            if gap <= 0 and abs(clip.rate - head.rate) * clip.duration < 0.5:
                overlap |= gap < 0
                if gap + clip.frames > 0:
                    runs[-1].append((clip, end + gap, end + gap + clip.frames))
                continue
        runs.append([(clip, 0, clip.frames)])
    return tuple(
        replace(run[0][0], frames=run[-1][2], blocks=partial(_chained, run), pieces=run) for run in runs
    ), overlap


def _pieces_in(run: Sequence[tuple[Clip, int, int]], first: int, end: int) -> Sequence[tuple[Clip, int, int]]:
    low, high = (bisect_right(run, frame, key=lambda piece: piece[2]) for frame in (first, end - 1))
    return run[low : high + 1]


def _chained(
    run: list[tuple[Clip, int, int]], first: int, end: int, noticed: Noticed
) -> Iterator[np.ndarray]:
    for clip, begins, ends in _pieces_in(run, first, end):
        yield from clip.blocks(first - begins, min(ends, end) - begins, noticed)
        first = ends
