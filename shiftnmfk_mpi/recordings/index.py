"""The index of the user's files, by which any later stage reads any sensor at any time.

It is a table with a row for each piece of a channel that `prepare` used. Its `sensor` counts the records' rows, and its
`track` their channels. The piece is the `frames` from `first` on of `channel`, in the clip numbered `part` of the file
at `path`, which has `size` bytes and a `digest`. It begins at `start_ns`, and `code` is a seismic channel's full id, on
which the `waves` are sought. The channel's earlier files last `before` seconds together. The rows of a stream or an
array have no path, and their clips are `held` in a column that is never stored.
"""

import math
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.columns import table_of, with_columns
from .clip import Clip
from .finding import open_clips
from .moving import changed_file
from .naming import Track

_COLUMNS = (
    "sensor", "track", "path", "size", "part", "channel", "code", "start_ns", "rate", "first", "frames", "waves",
    "before", "digest",
)  # fmt: skip


class Trace(NamedTuple):
    """A channel of a `sensor`: `samples` at `rate` from the time `start` on, with NaN where it was not recording.

    That is `late` seconds after the time that was asked for, which a date could not hold as finely.
    """

    sensor: int
    track: int
    code: str
    waves: str
    start: float
    late: float
    rate: float
    samples: np.ndarray


def index_of(tracks: Sequence[Track]) -> np.ndarray:
    """Each track's rows are in order of time."""
    rows, clips = [], []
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
                    track.waves.encode(), before, clip.digest,
                ))  # fmt: skip
                used, before = ends, before + clip.duration
                clips.append(clip)
    index = table_of(
        **{name: np.array(own) for name, own in zip(_COLUMNS, zip(*rows, strict=True), strict=True)}
    )
    return index if index["size"].all() else with_columns(index, held=np.array(clips, object))


def read(index: np.ndarray, sensors: int | Sequence[int], start: float, end: float) -> list[Trace]:
    """Each channel of these sensors that recorded between two times, in seconds on the records' clock."""
    begins = (index["start_ns"] - round(1e9 * start)) / 1e9
    wanted = (begins < end - start) & (begins + index["frames"] / index["rate"] > 0)
    wanted &= np.isin(index["sensor"], sensors)
    index, begins, traces = index[wanted], begins[wanted], []
    # A clip is decoded once for all its channels.
    parts: dict[tuple[Clip, int, int], list[tuple[int, np.ndarray]]] = {}
    for sensor, track in sorted(set(index[["sensor", "track"]].tolist())):
        own = (index["sensor"] == sensor) & (index["track"] == track)
        own &= index["rate"] == index["rate"][own][index["frames"][own].argmax()]
        pieces, since = index[own], begins[own]
        rate = float(pieces["rate"][0])
        # The samples keep their own times, so the first may lie up to one of them after `start`.
        late = since[0] - math.floor(since[0] * rate + 1e-3) / rate
        samples = np.full(max(math.ceil((end - start - late) * rate - 1e-3), 0), np.nan)
        for piece, begin in zip(pieces, since, strict=True):
            at, skipped = round((begin - late) * rate), int(piece["first"])
            first, last = max(-at, 0), min(len(samples) - at, int(piece["frames"]))
            if first < last:
                part = _clip(piece), skipped + first, skipped + last
                parts.setdefault(part, []).append((piece["channel"], samples[at + first : at + last]))
        code, waves = (pieces[name][0].decode() for name in ("code", "waves"))
        traces.append(Trace(sensor, track, code, waves, start + late, late, rate, samples))
    for (clip, first, last), targets in parts.items():
        at = 0
        for block in clip.blocks(first, last, []):
            for channel, target in targets:
                target[at : at + len(block)] = block[:, channel]
            at += len(block)
    return traces


def _clip(piece: np.void) -> Clip:
    if not piece["size"]:
        return piece["held"]
    path = Path(os.fsdecode(piece["path"]))
    if not path.is_file() or (status := path.stat()).st_size != piece["size"]:
        raise changed_file(path)
    return _opened(path, status.st_size, status.st_mtime_ns)[piece["part"]]


@lru_cache(maxsize=256)
def _opened(path: Path, size: int, changed: int) -> list[Clip]:
    """Kept, as the headers of a day's miniSEED take far longer to read than one event does."""
    return open_clips(path)
