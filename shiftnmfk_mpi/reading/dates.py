"""Dates and times of day in any of the usual orders."""

import re
from collections.abc import Sequence
from datetime import datetime

from dateutil import parser

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
# Such as 3 May 2024, 03-May-24, May 3, 2024 and 2024-May-03, perhaps after the day of the week.
_NAMED_MONTH = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH},?[- /]?\d\d(?:\d\d)?|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?)(?!\d),?"
)
DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|" + _NAMED_MONTH
TIME = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AP]M)?(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
# dateutil would complete a part of a date from today's, and pass over a zone that it does not know.
_WHOLE_DATE = re.compile(rf"(?:{DATE})(?:[T _]+{TIME})?", re.IGNORECASE)
# Python reads these itself, a hundred times as fast.
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d|\d{8})(?:[T ]\d\d[\d:.,+Z-]*)?")
_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_DIGITS_ONLY = re.compile(r"^((?:19|20)\d{6})(\d{4}(?:\d\d(?:\.\d+)?)?)?$")
_HALF_DAY = re.compile(r"(?<![\d:])(\d\d?)((?::\d\d)+(?:[.,]\d+)?) ?([AP])M")


def is_time_of_day(cell: str) -> bool:
    """Whether it has a time and no date."""
    return bool(re.match(r"\d\d?:\d\d", cell))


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
        lambda time: (
            f"{int(time[1]) % 12 + 12 * (time[3] == 'P'):02}{time[2]}{':00' if len(time[2]) == 3 else ''}"
        ),
        cell.upper(),
    )


def moment(cell: str, order: str) -> datetime:
    """Raises ValueError for what is no date."""
    if digits := _DIGITS_ONLY.match(cell):
        cell = f"{digits[1]}T{digits[2] or '00'}"
    if _ISO.fullmatch(cell):
        return datetime.fromisoformat(cell)
    if not _WHOLE_DATE.fullmatch(cell):
        raise ValueError("it is no whole date")
    year_last = _YEAR_LAST.match(cell)
    is_day_first = bool(year_last) and order == "dmy"
    found = parser.parse(cell.replace("_", " "), dayfirst=is_day_first, tzinfos=lambda name, offset: offset)
    # dateutil takes the other order where the one that was asked for gives no date.
    if year_last and int(year_last[1 if is_day_first else 3]) != found.day:
        raise ValueError("it is in another order")
    if year_last and not order and found.day != found.month:
        raise ValueError("its order is not known")
    return found
