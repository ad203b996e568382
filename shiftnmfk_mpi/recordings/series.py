"""Which audio files are one recorder's, and when each begins."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import accumulate

from ..reading.matching import find_names
from ..reading.sensors import SensorList
from ..support.errors import InputError
from ..support.folders import natural_key
from ..support.wording import brief_list
from .clip import Clip
from .starts import named_start, stamped_start, without_start

Series = list[list[Clip]]


def audio_series(clips: Sequence[Clip], listed: SensorList | None) -> tuple[Series, list[str]]:
    """Each recorder's clips, with their starts set; and what was assumed."""
    if len(clips) == 1:
        return [list(clips)], []
    stamped, remarks = _stamped(clips)
    series = _grouped(stamped or clips, listed, bool(stamped))
    if stamped and not any(len({clip.start_ns for clip in own}) < len(own) for own in series):
        return series, remarks
    if len(series) == len(clips):
        return series, remarks
    series = _in_turn([sorted(own, key=lambda clip: natural_key(clip.path.absolute())) for own in series])
    example = brief_list([clip.path.name for clip in max(series, key=len)], 3)
    cure = "" if listed else "; if they are sensors, give --sensors with a row for each"
    return series, [
        f"files such as {example} were joined end to end, and all sensors taken to start together{cure}"
    ]


def _stamped(clips: Sequence[Clip]) -> tuple[list[Clip], list[str]]:
    """The clips at their own starts, if all have one and they differ. Stamps outrank names."""
    remarks = []
    for source, starts in (
        ("Broadcast Wave stamps", [stamped_start(clip.path, clip.rate) for clip in clips]),
        ("names", [named_start(clip.path) for clip in clips]),
    ):
        known = [start for start in starts if start]
        if len({start[0] for start in known}) < 2:
            continue
        if len(known) == len(clips):
            placed = [
                replace(clip, start_ns=ns, slack=slack)
                for clip, (ns, slack) in zip(clips, known, strict=True)
            ]
            rough = " They are whole seconds, so the recorders must have started on the second."
            remark = f"the files were placed by the times in their {source}, taken as UTC."
            return placed, [(remark + rough * (max(clip.slack for clip in placed) >= 1)).rstrip(".")]
        lacking = clips[starts.index(None)].path
        remarks.append(
            f"the files' {source} give different starts, which were not used as {lacking} has none"
        )
    return [], remarks


def _grouped(clips: Sequence[Clip], listed: SensorList | None, stamped: bool) -> Series:
    """By the first rule that gives as many recorders as the sensor file has room for."""
    paths = [clip.path.absolute().with_suffix("") for clip in clips]
    singles, sensors = [[clip] for clip in clips], listed and len(listed.coordinates)
    for names in listed.namings if listed else ():
        for labels in ([without_start(path.name) for path in paths], [path.parent.name for path in paths]):
            rows = find_names(labels, names)
            if None not in rows and len(set(rows)) > 1:
                return _by(clips, rows)
    if sensors == len(clips):
        return singles
    # A date in a folder's name changes from file to file too.
    texts = [without_start(str(path)) for path in paths]
    trials = [_by(clips, texts), _by(clips, [without_start(path.name) for path in paths])] * stamped
    parts = [re.split(r"(\d+)", text) for text in texts]
    varying = [i for i in range(-2, -min(map(len, parts)), -2) if len({own[i] for own in parts}) > 1]
    counted = [_by(clips, [(*own[:i], *own[i + 1 :]) for own in parts]) for i in varying]
    if listed:
        fitting = (
            series
            for series in trials + counted
            if len(series) == sensors or (len(series) == 1 and clips[0].channels >= len(listed.coordinates))
        )
        return next(fitting, trials[0] if stamped else singles)
    if stamped:
        return trials[0]
    # With nothing to check it against, only a last number that counts alike for all sensors is taken for pieces.
    alike = counted and len({tuple(sorted(map(_number, own))) for own in counted[0]}) == 1
    return counted[0] if alike and len(counted[0]) > 1 and varying[0] == -2 else singles


def _by(clips: Sequence[Clip], keys: Sequence[Hashable]) -> Series:
    groups: dict[Hashable, list[Clip]] = {}
    for clip, key in zip(clips, keys, strict=True):
        groups.setdefault(key, []).append(clip)
    return list(groups.values())


def _numbers(clip: Clip) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", str(clip.path.absolute().with_suffix("")))]


def _number(clip: Clip) -> int:
    return _numbers(clip)[-1]


def _in_turn(series: Series) -> Series:
    """Each clip after the one before. Where all recorders count alike, one may lack pieces that others have."""
    longest = max(series, key=len)
    field = _counter(longest)
    counts = [[_numbers(clip)[field] for clip in own] for own in series]
    spans = [range(own[0], own[-1] + 1) for own in counts]
    shared = any(all(own[0] in span and own[-1] in span for own in counts) for span in spans)
    placed = []
    for own, numbers in zip(series, counts, strict=True):
        known = zip(series, counts, strict=True) if shared else [(own, numbers)]
        lasting = {n: clip.duration for clips, ns in known for clip, n in zip(clips, ns, strict=True)}
        lasting |= {n: clip.duration for clip, n in zip(own, numbers, strict=True)}
        wanted = range(min(lasting), numbers[-1] + 1)
        missing = next((n for n in wanted if n not in lasting), None)
        if missing is not None or len(set(numbers)) < len(numbers):
            fault = "two pieces have one number" if missing is None else f"piece {missing} is missing"
            raise InputError(
                f"{own[-1].path}: its start is not known, as {fault}; give each piece once, or name the files by "
                "their starts, as A_20240501_053000.wav"
            )
        starts = dict(zip(wanted, accumulate((lasting[n] for n in wanted), initial=0.0), strict=False))
        placed.append(
            [replace(clip, start_ns=round(1e9 * starts[n])) for clip, n in zip(own, numbers, strict=True)]
        )
    return placed


def _counter(own: list[Clip]) -> int:
    """Which number in the path, from its end, counts one recorder's pieces."""
    numbers = [_numbers(clip) for clip in own]
    for field in range(-1, -min(map(len, numbers)) - 1, -1):
        if len({each[field] for each in numbers}) == len(own):
            return field
    raise InputError(
        f"{own[0].path} and {own[1].path.name} are one sensor's, and no number orders them; keep one, or number them"
    )
