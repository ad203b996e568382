"""What an audio file's name and metadata say of its start. `starts` decides among them."""

import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from .metadata import Metadata

NAME, GUANO, COMMENT, TIMECODE = "name", "GUANO stamp", "AudioMoth comment", "BWF timecode"
CREATED, WAMD = "BWF creation time", "Wildlife Acoustics stamp"
SECOND_NS, DAY_NS = 10**9, 86400 * 10**9

_DATE = r"(?P<year>(?:19|20)\d\d)[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)"
_MINUTE = r"(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)"
_FRACTION = r"(?:(?:[.,]|(?=\d{3}(?:\d{3})?(?!\d)))(?P<fraction>\d{1,9}))?"
# A minus may be a mere hyphen, so it needs a whole offset after it.
_OFFSET_IN_NAME = r"\+(?:0\d|1[0-4])(?:[:_]?(?:00|30|45))?|-(?:0\d|1[0-2]):?(?:00|30)"
_ZONE = rf"(?P<zone>[ _]?(?:UTC|GMT)(?:[-+]\d\d?(?::?\d\d)?)?|Z(?![A-Za-z])|_?\(?(?:{_OFFSET_IN_NAME})\)?)?"
_BETWEEN = r"(?:[-_T$ ./]|__|_T)?"
_CLOCK = rf"(?<!\d){_DATE}{_BETWEEN}{_MINUTE}[-_.:m]?(?P<second>\d\d){_FRACTION}"
_TO_THE_SECOND, _WITHOUT_ZONE = (re.compile(rf"{_CLOCK}{zone}(?!\d)") for zone in (_ZONE, ""))
_COUNT = re.compile(r"_?-\d{4}(?!\d)")
# Other numbers could pass for these, so each counts only if it reads every name of one shape.
_LESS_SURE = (
    re.compile(
        r"(?<!\d)(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)[-_T ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
        rf"{_FRACTION}{_ZONE}(?!\d)"
    ),
    re.compile(rf"(?<!\d){_DATE}{_BETWEEN}{_MINUTE}{_ZONE}(?!\d)"),
    re.compile(r"(?<=/)(?P<hex>[56][0-9A-F]{7})$"),  # Early AudioMoths count seconds from 1970.
)
_LIKE_A_STAMP = re.compile(
    r"(?<!\d)(?:(?!00)\d{10,}|(?:19|20)\d{6}|\d{4}(?:19|20)\d\d(?!\d)|\d{6}\D\d{6}|\d\d[-_.]\d\d[-_.](?:19|20)\d\d|(?:19|20)\d\d[-_.]\d\d[-_.]\d\d"
    r"|\d\d[-:h]\d\d[-:m]\d\d(?!\d))"
)
_DAY_FOLDER = re.compile(_DATE)
_MILLISECONDS = re.compile(r"_(\d{3})")

_ISO = re.compile(
    rf"{_DATE}[T ]?{_MINUTE}:?(?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,9}}))? ?(?P<zone>Z|[-+]\d\d?(?::?\d\d)?)?$"
)
_IN_COMMENT = re.compile(
    r"Recorded at (?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)(?:\.(?P<fraction>\d{1,9}))? "
    r"(?P<day>\d\d)/(?P<month>\d\d)/(?P<year>\d{4}) \((?P<zone>UTC(?:[-+]\d\d?(?:: ?\d\d?)?)?)\)"
)
_OFFSET = re.compile(r"([-+])(\d\d?)[:_ ]*(\d\d?)?$")
# A recorder's timecode and its clock agree to this, with any pre-roll.
PRE_ROLL_NS = 600 * SECOND_NS
# In the bext chunk: the date and the time of the file's creation as text, and the samples since midnight.
_BEXT_AT, _BEXT = 320, struct.Struct("<10s8sQ")


class Stamp(NamedTuple):
    """A start by one `source`: a clock's reading `wall_ns`, counted from 1970 as if it were UTC.

    `offset` is how many seconds that clock says it is ahead of UTC, and `resolution` is in seconds. Where the stamp
    could not be read, `wall_ns` is None and `text` shows it.
    """

    source: str
    wall_ns: int | None
    offset: int | None = None
    resolution: float = 1.0
    text: str = ""


class Named(NamedTuple):
    """The `stamp` in a path, and the `rest` of that path, which is the same for all of one recorder's files."""

    stamp: Stamp | None
    rest: Path


def metadata_stamps(metadata: Metadata, rate: float, comment: str) -> tuple[Stamp, ...]:
    """Those of a file that has this `comment`."""
    stamps = []
    if len(bext := metadata.bext[_BEXT_AT:][: _BEXT.size]) == _BEXT.size:
        date, time, samples = _BEXT.unpack(bext)
        stamps += _broadcast_stamps(date, time, samples, rate)
    for source, text in ((GUANO, metadata.guano.get("Timestamp")), (WAMD, metadata.wamd_start)):
        if text:
            stamps.append(_stamp(source, _ISO.match(text)) or Stamp(source, None, text=text[:40]))
    # An AudioMoth that was given a deployment's id names that in place of itself.
    if (found := _IN_COMMENT.match(comment)) or re.match(
        "Recorded at.*(AudioMoth|during deployment)", comment
    ):
        stamps.append(_stamp(COMMENT, found) or Stamp(COMMENT, None, text=comment[:40]))
    return tuple(stamps)


def _broadcast_stamps(date: bytes, time: bytes, samples: int, rate: float) -> list[Stamp]:
    """With no date, they count from a midnight in 1970."""
    midnight, since, stamps = 0, round(samples * 1e9 / rate), []
    with suppress(ValueError):
        midnight = _nanoseconds(date[:4], date[5:7], date[8:], 0, 0, 0)
    with suppress(ValueError):
        created = _nanoseconds(1970, 1, 1, time[:2], time[3:5], time[6:])
        stamps.append(Stamp(CREATED, midnight + created))
        # The date is that of the creation, which may lie across midnight from the first sample.
        days = round((created - since) / DAY_NS)
        if midnight > 0 and abs(created - since - days * DAY_NS) < PRE_ROLL_NS:
            since += days * DAY_NS
    return [Stamp(TIMECODE, midnight + since, None, 1 / rate if samples else 0.0), *stamps]


def named_stamps(paths: Sequence[Path]) -> list[Named]:
    """For each path, by its name and its folder's. They are read together, since one name may be read several ways."""
    paths = [path.absolute() for path in paths]
    texts = [f"{path.parent.name}/{path.stem}" for path in paths]
    found = [_first_in(_TO_THE_SECOND, text, _in_stem) for text in texts]
    # Where some names end in four digits that are no zone, those are a count in all of them.
    if any(own and _COUNT.match(own.string, own.end()) for own in found):
        found = [own and _first_in(_WITHOUT_ZONE, own.string, _in_stem) for own in found]
    alike: dict[str, list[int]] = {}
    for number, path in enumerate(paths):
        if not found[number]:
            alike.setdefault(_shape(path.stem), []).append(number)
    for numbers in alike.values():
        trials = ([_first_in(form, texts[number], _in_stem) for number in numbers] for form in _LESS_SURE)
        for number, own in zip(numbers, next(filter(_are_stamps, trials), ()), strict=False):
            found[number] = own
    if not any(found):
        found = _in_folders(texts)
    tails = _milliseconds(paths, found)
    return [_named(*own) for own in zip(paths, found, tails, strict=True)]


def _shape(name: str) -> str:
    """What one maker's names have in common: the lengths of their long numbers."""
    return (
        "hex" if re.fullmatch("[0-9A-F]{8}", name) else str([len(own) for own in re.findall(r"\d{5,}", name)])
    )


def _are_stamps(found: list[re.Match[str] | None]) -> bool:
    """Whether a form read all the names. Hexadecimal ones show by a letter in any."""
    return all(found) and not all(own and (own.groupdict().get("hex") or "").isdecimal() for own in found)


def _first_in(
    form: re.Pattern[str], text: str, is_wanted: Callable[[re.Match[str]], bool]
) -> re.Match[str] | None:
    """The first stamp of the file's own name, or else one that begins in its folder's."""
    stem = text.index("/") + 1
    matches = (each for start in (stem, 0) for each in form.finditer(text, start))
    return next((each for each in matches if is_wanted(each) and _stamp(NAME, each)), None)


def _in_stem(found: re.Match[str]) -> bool:
    return found.end() > found.string.index("/") + 1


def _in_folders(texts: list[str]) -> list[re.Match[str] | None]:
    """Folders that differ only in their stamps are sessions of all recorders. Any other may be named for a download."""
    found = [_first_in(_TO_THE_SECOND, text, lambda each: True) for text in texts]
    folders = [text.partition("/")[0] for text in texts]
    are_sessions = all(found) and len(set(folders)) > 1 == len(
        {_TO_THE_SECOND.sub("", own) for own in folders}
    )
    return found if are_sessions else [None] * len(texts)


def _milliseconds(paths: list[Path], found: list[re.Match[str] | None]) -> list[str]:
    """The three digits that end each name after its stamp, unless they count pieces or tell recorders apart."""
    ends = [own and _MILLISECONDS.fullmatch(own.string, own.end()) for own in found]
    tails, none = [end[1] for end in ends if end], [""] * len(paths)
    if len(tails) < len(paths):
        return none
    numbers = set(map(int, tails))
    before = [(path.parent, path.stem[:-4]) for path in paths]
    recorders = [
        str(_named(path, own, tail).rest) for path, own, tail in zip(paths, found, tails, strict=True)
    ]
    are_names = all(tail in recorder for tail, recorder in zip(tails, recorders, strict=True))
    are_needed = len(set(before)) < len(before) or len(set(recorders)) == 1
    return none if max(numbers) - min(numbers) < len(numbers) or are_names or are_needed else tails


def _named(path: Path, found: re.Match[str] | None, milliseconds: str) -> Named:
    stamp, text = _stamp(NAME, found), f"{path.parent.name}/{path.stem}"
    if found and stamp and stamp.wall_ns is not None:
        text = text[: found.start()] + ("/" if "/" in found[0] else "") + text[found.end() :]
        if milliseconds:
            stamp = stamp._replace(wall_ns=stamp.wall_ns + int(milliseconds) * 10**6, resolution=1e-3)
            text = text.removesuffix(f"_{milliseconds}")
    elif like := _LIKE_A_STAMP.search(path.stem):
        stamp = Stamp(NAME, None, text=like[0])
    folder, _, stem = text.partition("/")
    parts = (*path.parent.parent.parts, folder)
    # A folder for each day is no part of a recorder's name.
    kept = [part for part in parts if not (found and _DAY_FOLDER.fullmatch(part))]
    return Named(stamp, Path(*kept, stem or "-"))


def _stamp(source: str, found: re.Match[str] | None) -> Stamp | None:
    """None for what is no date."""
    if found is None:
        return None
    parts = found.groupdict()
    if "hex" in parts:
        return Stamp(source, int(parts["hex"], 16) * SECOND_NS, 0)
    fraction, year = parts.get("fraction") or "", int(parts["year"])
    if year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        whole = _nanoseconds(
            year, *(parts.get(name, 0) for name in ("month", "day", "hour", "minute", "second"))
        )
    except ValueError:
        return None
    resolution = 10.0 ** -len(fraction) if "second" in parts else 60.0
    return Stamp(source, whole + int(fraction.ljust(9, "0")), _offset(parts.get("zone")), resolution)


def _offset(zone: str | None) -> int | None:
    if not zone:
        return None
    found = _OFFSET.search(re.sub(r"(?<=[-+]\d)(?=\d\d$)", ":", zone.rstrip(")")))
    return int(f"{found[1]}60") * (60 * int(found[2]) + int(found[3] or 0)) if found else 0


def _nanoseconds(*parts: str | bytes | int) -> int:
    year, month, day, hour, minute, second = map(int, parts)
    return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * SECOND_NS
