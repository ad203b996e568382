"""Dates and times of day in any of the usual orders."""

import re
from collections.abc import Sequence
from datetime import datetime

_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_DIGITS_ONLY = re.compile(r"^((?:19|20)\d{6})(\d{4}(?:\d\d(?:\.\d+)?)?)?$")
_HALF_DAY = re.compile(r"(?<![\d:])(\d\d?)((?::\d\d)+(?:[.,]\d+)?) ?([AP])M")


def order_of(cells: Sequence[str]) -> str | None:
    """ "dmy" or "mdy", where the dates have their year last and show which. Nobody writes the month first with dots."""
    dates = [found for cell in cells if (found := _YEAR_LAST.match(cell))]
    if any(int(date[1]) > 12 or date[2] == "." for date in dates) or not dates:
        return "dmy"
    return "mdy" if any(int(date[3]) > 12 for date in dates) else None


def are_compact_dates(cells: Sequence[str]) -> bool:
    """Whether numbers such as 20240131 and 20240131120000 are all dates."""
    try:
        return all(_DIGITS_ONLY.match(cell) and moment(cell, "dmy") for cell in cells)
    except ValueError:
        return False


def in_24_hours(cell: str) -> str:
    """A cell without its AM or PM."""
    return _HALF_DAY.sub(
        lambda time: f"{int(time[1]) % 12 + 12 * (time[3] == 'P'):02}{time[2]}{':00' * (len(time[2]) == 3)}",
        cell.upper(),
    )


def moment(cell: str, order: str) -> datetime:
    """Raises ValueError for what is no date."""

    def year_first(date: re.Match[str]) -> str:
        day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
        return f"{datetime.strptime(date[4], '%Y' if len(date[4]) > 2 else '%y').year}-{month}-{day}"

    text = _DIGITS_ONLY.sub(
        lambda date: f"{date[1]}T{date[2] or '00'}", _YEAR_LAST.sub(year_first, in_24_hours(cell))
    )
    text = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text)
    text = re.sub(r"[ T](\d):", r"T0\1:", re.sub(r" ?(UTC|GMT)$", "Z", text))
    return datetime.fromisoformat(re.sub(r" (?=[-+Z])", "", text))
