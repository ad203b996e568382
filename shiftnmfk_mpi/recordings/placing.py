"""Each recorder's audio files in time: at their stamps, or else one after another."""

import filecmp
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from typing import NamedTuple

from ..support.errors import InputError
from ..support.folders import natural_key
from ..support.wording import brief_list
from .clip import Clip
from .damage import Damage, briefly
from .series import Series, numbers_in
from .stamps import NAME
from .starts import Rule, Start

_TOGETHER = "No stamp was used: the recorders start together, and each one's files follow each other"
_KEPT = (
    "starts {:.3g} s after the file before it ends. Such gaps were kept; if there is none, give --stamps none"
)
_JOINED = "was moved by {:.3g} s to follow the file before it, as were others whose stamps seem rounded"


class Placed(NamedTuple):
    """Each recorder's clips at their starts; the `account` of those; `warnings`; and the files that have no place."""

    series: Series
    account: str
    warnings: list[str]
    faults: list[Damage]


def placed(series: Series, rule: Rule) -> Placed:
    """By the files' stamps. With none, the recorders start together."""
    clips = [clip for own in series for clip in own]
    if rule.preferred == "none":
        series = [_in_order(own) for own in series]
        are_numbered = len(series) < len(clips) and not any(
            own.source == NAME for c in clips for own in c.stamps
        )
        return Placed(
            _in_turn(series) if are_numbered else [_end_to_end(own, 0) for own in series], _TOGETHER, [], []
        )
    starts = rule.starts(series)
    warnings, lacking = list(rule.doubts(clips, starts)), [clip for clip in clips if clip not in starts]
    if lacking and starts and len(series) == len(clips):
        is_alike = len({start.ns for start in starts.values()}) == 1
        said = (
            "it was taken to start with the others"
            if is_alike
            else "the others' starts, which differ, were not used"
        )
        warnings.append(f"{brief_list([str(clip.path) for clip in lacking], 3)}: has no start, so {said}")
        starts, lacking = dict.fromkeys(clips, next(iter(starts.values()))) if is_alike else {}, []
    if not starts:
        return _without_stamps(series, warnings)
    problem, cure = "has no start that can be read, unlike other files", "name it as A_20240501_053000.wav"
    copies = {clip for own in series for clip in _copies(own, starts)}
    warnings += briefly(
        [f"{clip.path}: repeats another file, and was left out" for clip in clips if clip in copies]
    )
    series = [[clip for clip in own if clip in starts and clip not in copies] for own in series]
    series = [_stamped(own, starts) for own in series if own]
    series, assumed = _without_rounding(series)
    faults = [Damage(each.path, problem, cure) for each in lacking]
    return Placed(series, rule.account(starts), warnings + assumed + _rough_starts(series), faults)


def _without_stamps(series: Series, warnings: list[str]) -> Placed:
    longest = max(series, key=len)
    if len(longest) == 1:
        return Placed(series, "", warnings, [])
    for own in series:
        unread = {stamp.text for clip in own for stamp in clip.stamps if stamp.source == NAME}
        if len(unread) > 1:
            raise InputError(
                f"{own[0].path}: the time in its name cannot be read; name the files as A_20240501_053000.wav or, if "
                "they follow each other with no gap and all recorders start together, give --stamps none"
            )
    example = brief_list([clip.path.name for clip in longest], 3)
    joining = (
        f"files such as {example} were joined end to end, and all sensors taken to start together; if they are "
        "sensors, give --sensors with a row for each"
    )
    return Placed(_in_turn([_in_order(own) for own in series]), "", [*warnings, joining], [])


def _in_order(own: Sequence[Clip]) -> list[Clip]:
    return sorted(own, key=lambda clip: natural_key(clip.path.absolute()))


def _copies(own: Sequence[Clip], starts: dict[Clip, Start]) -> Iterator[Clip]:
    """Those of one recorder's files that have the name, the start and the bytes of one with a shorter path.

    AudioMoth's app also leaves an expanded copy beside a triggered file, with its name less the final T.
    """
    paths = {clip.path for clip in own}
    yield from (clip for clip in own if clip.path.with_stem(f"{clip.path.stem}T") in paths)
    firsts: dict[tuple[int, int], Clip] = {}
    for clip in sorted((clip for clip in own if clip in starts), key=lambda clip: len(str(clip.path))):
        first = firsts.setdefault((starts[clip].ns, clip.version[0]), clip)
        if (
            first is not clip
            and first.path.stem in clip.path.stem
            and filecmp.cmp(first.path, clip.path, shallow=False)
        ):
            yield clip


def _stamped(own: Sequence[Clip], starts: dict[Clip, Start]) -> list[Clip]:
    """In order of time. Numbered pieces that share a stamp follow each other from it."""
    found = []
    for ns, same in groupby(
        sorted(_in_order(own), key=lambda clip: starts[clip].ns), lambda clip: starts[clip].ns
    ):
        pieces = list(same)
        resolution = starts[pieces[0]].resolution
        pieces = _in_turn([pieces])[0] if len(pieces) > 1 else pieces
        found += [replace(clip, start_ns=ns + clip.start_ns, resolution=resolution) for clip in pieces]
    return found


def _end_to_end(own: Sequence[Clip], ns: int) -> list[Clip]:
    starts = accumulate((clip.declared for clip in own), initial=0.0)
    return [replace(clip, start_ns=ns + round(1e9 * start)) for clip, start in zip(own, starts, strict=False)]


def _without_rounding(series: Series) -> tuple[Series, list[str]]:
    """Close the gaps and overlaps that only the rounding of stamps makes, and say what was assumed.

    Whole seconds may be a schedule, which a recorder keeps exactly. They are known to be rounded only where they would
    have it start one file before it ends the last.
    """
    found: Series = [[] for _ in series]
    warnings: dict[bool, str] = {}
    for own, placed_clips in zip(series, found, strict=True):
        for chain in _chains(own):
            joined = _end_to_end(chain, chain[0].start_ns)
            gaps = [clip.offset(other.start_ns) for clip, other in zip(chain, joined, strict=True)]
            is_coarse, sample = chain[-1].resolution >= 1, 1 / chain[0].rate
            is_rounded = min(gaps) < -sample / 2 or not is_coarse
            placed_clips += joined if is_rounded else chain
            for gap, clip in zip(gaps, chain, strict=True):
                if is_coarse and abs(gap) > sample / 2:
                    warnings.setdefault(
                        is_rounded, f"{clip.path}: " + (_JOINED if is_rounded else _KEPT).format(abs(gap))
                    )
    return found, list(warnings.values())


def _rough_starts(series: Series) -> list[str]:
    """Recorders on one schedule start together. Ones that were switched on by hand start at any part of a second."""
    firsts = [own[0] for own in series if own[0].resolution >= 1]
    every = Counter(clip.start_ns for own in series for clip in own)
    unit = "minute" if any(clip.resolution > 1 for clip in firsts) else "second"
    warning = (
        f"the recorders start at different times, known only to the {unit}; they must have started on it"
    )
    return [warning] if len(series) > 1 and any(every[clip.start_ns] == 1 for clip in firsts) else []


def _chains(own: Sequence[Clip]) -> Series:
    """The runs of files that could follow each other with no gap, as far as their stamps tell."""
    chains: Series = []
    end = 0.0
    for clip in own:
        if chains and abs(clip.offset(chains[-1][0].start_ns) - end) < clip.resolution - 0.5 / clip.rate:
            chains[-1].append(clip)
            end += clip.declared
        else:
            chains.append([clip])
            end = clip.declared
    return chains


def _in_turn(series: Series) -> Series:
    """Each clip after the one before. Where all recorders count alike, one may lack pieces that others have."""
    longest = max(series, key=len)
    field = _counter(longest)
    counts = [[numbers_in(clip)[field] for clip in own] for own in series]
    spans = [range(own[0], own[-1] + 1) for own in counts]
    shared = any(all(own[0] in span and own[-1] in span for own in counts) for span in spans)
    found = []
    for own, numbers in zip(series, counts, strict=True):
        known = zip(series, counts, strict=True) if shared else [(own, numbers)]
        lasting = {n: clip.declared for clips, ns in known for clip, n in zip(clips, ns, strict=True)}
        lasting |= {n: clip.declared for clip, n in zip(own, numbers, strict=True)}
        wanted = range(min(lasting), numbers[-1] + 1)
        missing = next((n for n in wanted if n not in lasting), None)
        if missing is not None or len(set(numbers)) < len(numbers):
            fault = "two pieces have one number" if missing is None else f"piece {missing} is missing"
            raise InputError(
                f"{own[-1].path}: its start is not known, as {fault}; give each piece once, or name the files by "
                "their starts, as A_20240501_053000.wav"
            )
        starts = dict(zip(wanted, accumulate((lasting[n] for n in wanted), initial=0.0), strict=False))
        found.append(
            [replace(clip, start_ns=round(1e9 * starts[n])) for clip, n in zip(own, numbers, strict=True)]
        )
    return found


def _counter(own: list[Clip]) -> int:
    """Which number in the path, from its end, counts one recorder's pieces."""
    numbers = [numbers_in(clip) for clip in own]
    for field in range(-1, -min(map(len, numbers)) - 1, -1):
        if len({each[field] for each in numbers}) == len(own):
            return field
    raise InputError(
        f"{own[0].path} and {own[1].path} are one sensor's, and no number orders them; keep one, or number them"
    )
