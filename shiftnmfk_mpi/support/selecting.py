"""The parts of the input that a flag picks: channels or columns by number, name or pattern, and a window."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

from .errors import InputError
from .wording import brief_list

# A clock that starts between these (from 1973 on) counts from 1970; no record is three years into its own.
_EARLIEST_DATE, _LATEST_DATE = 1e8, 1e11


def picked(flag: str, wanted: Sequence[str], codes: Sequence[Collection[str]]) -> list[int]:
    """The rising indices of the items that answer to one of `wanted`. Each item has several `codes`, best first.

    A wish is a code, a pattern such as HH?, or a range of numbers such as 2-5. It must find something.
    """
    found: set[int] = set()
    for wish in wanted:
        span = re.fullmatch(r"(\d+) *[-:] *(\d+)", wish)
        numbers = range(int(span[1]), int(span[2]) + 1) if span else range(0)

        def answers(code: str, wish: str = wish, numbers: range = numbers) -> bool:
            return fnmatchcase(code.casefold(), wish.casefold()) or (
                code.isdecimal() and int(code) in numbers
            )

        hits = [i for i, own in enumerate(codes) if wish in own]
        hits = hits or [i for i, own in enumerate(codes) if any(map(answers, own))]
        if not hits:
            known = list(dict.fromkeys(next(iter(own)) for own in codes))
            raise InputError(f"{flag} {wish} matches nothing: choose among {brief_list(known, 12)}")
        found.update(hits)
    return sorted(found)


def is_dated(start: float) -> bool:
    """Whether a clock that starts here counts seconds from 1970."""
    return _EARLIEST_DATE < start < _LATEST_DATE


def utc_text(time: float) -> str:
    """Seconds from 1970 in ISO 8601."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def zone_of(name: str | None) -> tzinfo | None:
    """From an offset such as +10:00, or a name such as Europe/Oslo. Raises ValueError for anything else."""
    if name is None:
        return None
    if found := re.fullmatch(
        r"(?:UTC|GMT|Z)|(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.IGNORECASE
    ):
        return timezone(
            timedelta(minutes=int(f"{found[1] or ''}1") * (60 * int(found[2] or 0) + int(found[3] or 0)))
        )
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError("an offset such as +10:00, or a zone's name such as Europe/Oslo") from None


def seconds_into(flag: str, moment: float | str, start: float, zone: tzinfo | None = None) -> float:
    """How far `moment`, a number of seconds or an ISO date, is into a record whose clock starts at `start`."""
    if not isinstance(moment, str):
        return moment - start if is_dated(moment) and is_dated(start) else moment
    if not is_dated(start):
        raise InputError(f"{flag} is a date, and the input has none: give seconds from its start")
    date = datetime.fromisoformat(moment)
    return date.replace(tzinfo=date.tzinfo or zone or UTC).timestamp() - start
