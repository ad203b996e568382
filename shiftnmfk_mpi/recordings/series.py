"""Which audio files are one recorder's."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise

from ..reading.matching import find_names
from ..reading.sensor_list import SensorList
from .clip import Clip
from .starts import Start

Series = list[list[Clip]]
FOLDER_DEPTHS = (1, 2, 3)  # How far above its files the folder may be that has a recorder's name.
# A number after one of these counts sensors, and not a recorder's pieces.
_SENSOR_WORD = re.compile(
    r"(?:^|[^a-z])(?:mic|microphone|ch|chan|channel|sensor|hydrophone|track|tr)\W?_?$", re.I
)


def grouped(
    clips: Sequence[Clip], listed: SensorList | None, timings: Sequence[Mapping[Clip, Start]]
) -> Series:
    """By the sensors' names; or else by the first rule that suits the sensor file and one of the files' `timings`."""
    singles, sensors = [[clip] for clip in clips], listed and len(listed.coordinates)
    by_names = [
        _recorders([clip.label(depth) for clip in clips], names)
        for names in (listed.namings if listed else ())
        for depth in (0, *FOLDER_DEPTHS)
    ]
    share, recorders = max(by_names, key=lambda own: own[0], default=(0.0, []))
    if share > 0.5:
        return _by(clips, recorders)
    texts = [str(clip.unstamped) for clip in clips]
    parts = [re.split(r"(\d+)", text) for text in texts]
    varying = [i for i in range(-2, -min(map(len, parts)), -2) if len({own[i] for own in parts}) > 1]
    counted = [_by(clips, [(*own[:i], *own[i + 1 :]) for own in parts]) for i in varying]
    by_name = [_by(clips, texts), _by(clips, [clip.label(0) for clip in clips])]
    by_folder = _by(clips, [clip.unstamped.parent for clip in clips])
    by_number = [_by(clips, [own[i] for own in parts]) for i in varying]
    # Files that start at different times show by themselves which cannot be one recorder's.
    timed = [starts for starts in timings if len({start.ns for start in starts.values()}) > 1]
    possible = [
        each
        for each in (*by_name, *counted, by_folder, *by_number)
        if any(all(_in_sequence(own, starts) for own in each) for starts in timed)
    ]
    if not listed:
        if timed:
            arrays = (each for each in possible if len(each) > 1 or clips[0].channels > 1)
            return min(arrays, key=len, default=by_name[0])
        # With nothing to check it against, only a last number that counts alike for all sensors is taken for pieces.
        alike = (
            counted and len({tuple(sorted(numbers_in(clip)[-1] for clip in own)) for own in counted[0]}) == 1
        )
        are_pieces = (
            alike and len(counted[0]) > 1 and varying[0] == -2 and not _SENSOR_WORD.search(parts[0][-3])
        )
        return counted[0] if are_pieces else singles
    fitting = (
        series
        for series in (*possible, singles, *by_name * any(timings), *counted)
        if len(series) == sensors or (len(series) == 1 and clips[0].channels >= len(listed.coordinates))
    )
    return next(fitting, by_name[0] if timed else singles)


def numbers_in(clip: Clip) -> list[int]:
    """Those in its path."""
    return [int(digits) for digits in re.findall(r"\d+", str(clip.path.absolute().with_suffix("")))]


def _recorders(labels: Sequence[str], names: Sequence[str]) -> tuple[float, list[Hashable]]:
    """The share of the files that the sensors' `names` tell apart by their `labels`, and each file's recorder.

    A label holds its sensor's name, or is held in the names of its channels.
    """
    distinct = list(dict.fromkeys(labels))
    known: dict[str, Hashable] = {
        distinct[n]: distinct[n] for n in find_names(names, distinct) if n is not None
    }
    known |= {
        label: row
        for label, row in zip(distinct, find_names(distinct, names), strict=True)
        if row is not None
    }
    share = sum(label in known for label in labels) / len(labels) if len(set(known.values())) > 1 else 0.0
    return share, [known.get(label, label) for label in labels]


def _in_sequence(own: Sequence[Clip], starts: Mapping[Clip, Start]) -> bool:
    """Whether none of the files starts in the first half of another."""
    times = sorted((starts[clip].ns, clip.duration) for clip in own if clip in starts)
    return all((later - ns) / 1e9 > duration / 2 for (ns, duration), (later, _) in pairwise(times))


def _by(clips: Sequence[Clip], keys: Sequence[Hashable]) -> Series:
    groups: dict[Hashable, list[Clip]] = {}
    for clip, key in zip(clips, keys, strict=True):
        groups.setdefault(key, []).append(clip)
    return list(groups.values())
