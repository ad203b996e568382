"""Dates and times of day in any of the usual orders."""

import re
from collections.abc import Sequence
from datetime import datetime

_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_DIGITS_ONLY = re.compile(r"^((?:19|20)\d{6})(\d{4}(?:\d\d(?:\.\d+)?)?)?$")
_HALF_DAY = re.compile(r"(?<![\d:])(\d\d?)((?::\d\d)+(?:[.,]\d+)?) ?([AP])M")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
# Such as 3 May 2024, 03-May-24, May 3, 2024 and 2024-May-03, perhaps after the day of the week.
NAMED_MONTH = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH},?[- /]?\d\d(?:\d\d)?|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?)(?!\d),?"
)


def is_time_of_day(cell: str) -> bool:
    """Whether it has a time and no date."""
    return bool(re.match(r"\d\d?:\d\d", cell))


def _in_numbers(date: re.Match[str]) -> str:
    """A date that names its month, with its year first."""
    month = _MONTHS.index(re.findall("|".join(_MONTHS), date[0].lower())[-1]) + 1
    numbers = re.findall(r"\d+", date[0])
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return f"{_full_year(year)}-{month}-{day}"


def _full_year(year: str) -> int:
    return datetime.strptime(year, "%Y" if len(year) > 2 else "%y").year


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
        if not order and day != month:
            raise ValueError("its order is not known")
        return f"{_full_year(date[4])}-{month}-{day}"

    cell = re.sub(f"^{NAMED_MONTH}", _in_numbers, cell, flags=re.IGNORECASE)
    text = _DIGITS_ONLY.sub(
        lambda date: f"{date[1]}T{date[2] or '00'}", _YEAR_LAST.sub(year_first, in_24_hours(cell))
    )
    text = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text)
    text = re.sub(r"[ T](\d):", r"T0\1:", re.sub(r" ?(UTC|GMT)$", "Z", text))
    return datetime.fromisoformat(re.sub(r" (?=[-+Z])", "", text))
