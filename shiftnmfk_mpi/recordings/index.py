"""The index of the user's files, by which any later stage reads any sensor at any time.

It is a table with a row for each piece of a channel that `prepare` used. Its `sensor` counts the records' rows, and its
`track` their channels. The piece is the `frames` from `first` on of `channel`, in the clip numbered `part` of the file
at `path`, which has `size` bytes. It begins at `start_ns`, and `code` is a seismic channel's full id, on
which the `waves` are sought. The channel's earlier files last `before` seconds together. A stream's rows have no path.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.columns import table_of
from ..support.errors import InputError
from .finding import open_clips
from .naming import Track

_COLUMNS = (
    "sensor",
    "track",
    "path",
    "size",
    "part",
    "channel",
    "code",
    "start_ns",
    "rate",
    "first",
    "frames",
    "waves",
    "before",
)


class Trace(NamedTuple):
    """One channel's `samples` at `rate` from the time `start` on, with NaN where it was not recording."""

    code: str
    start: float
    rate: float
    samples: np.ndarray


def index_of(tracks: Sequence[Track]) -> np.ndarray:
    """Each track's rows are in order of time."""
    rows = []
    for number, track in enumerate(tracks):
        before = 0.0
        for run in track.clips:
            used = 0
            for clip, begins, ends in run.pieces:
                size = clip.version[0]
                rows.append((
                    track.sensor, number, os.fsencode(clip.path.absolute()) * (size > 0), size, clip.part,
                    track.channel, clip.code.encode(),
                    run.start_ns + round(1e9 * used / run.rate), run.rate, used - begins, ends - used,
                    track.waves.encode(), before,
                ))  # fmt: skip
                used, before = ends, before + clip.duration
    return table_of(
        **{name: np.array(own) for name, own in zip(_COLUMNS, zip(*rows, strict=True), strict=True)}
    )


def read(index: np.ndarray, sensor: int, start: float, end: float) -> list[Trace]:
    """Each channel of a sensor that recorded between two times, in seconds on the records' clock."""
    own, traces = index[index["sensor"] == sensor], []
    begins = (own["start_ns"] - round(1e9 * start)) / 1e9
    wanted = (begins < end - start) & (begins + own["frames"] / own["rate"] > 0)
    for track in np.unique(own["track"][wanted]):
        pieces, since = (each[wanted & (own["track"] == track)] for each in (own, begins))
        rate = float(pieces["rate"][0])
        # The samples keep their own times, so the first may lie up to one of them after `start`.
        late = since[0] - math.floor(since[0] * rate + 1e-3) / rate
        samples = np.full(max(math.ceil((end - start - late) * rate - 1e-3), 0), np.nan)
        for piece, begin in zip(pieces, since, strict=True):
            at = round((begin - late) * rate)
            first, last = max(-at, 0), min(len(samples) - at, int(piece["frames"]))
            if first < last:
                samples[at + first : at + last] = _samples(piece, first, last)
        traces.append(Trace(pieces["code"][0].decode(), start + late, rate, samples))
    return traces


def _samples(piece: np.void, first: int, end: int) -> np.ndarray:
    path = Path(os.fsdecode(piece["path"]))
    if not path.is_file() or path.stat().st_size != piece["size"]:
        raise InputError(
            f"{path}: has moved or changed since it was prepared; put it back, or prepare it again"
        )
    blocks = open_clips(path)[piece["part"]].blocks(
        int(piece["first"]) + first, int(piece["first"]) + end, []
    )
    return np.concatenate([block[:, piece["channel"]] for block in blocks])
