"""The times in a table's column: numbers in a unit, ISO dates, or times of day."""

import re
from datetime import UTC, datetime

import numpy as np

from .cells import is_missing
from .grid import Clock
from .headings import names_index, names_spectral_axis, time_unit
from .table import Table

_DAY = 86400
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_DAY_FIRST = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})")  # Nobody writes the month first with dots.
_LATEST_EPOCH_SECONDS = 1e11
_SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2100.


def read_clock(table: Table, column: int, heading: str) -> Clock:
    """The time of each row, by one column."""
    places = [f"{table.path}, line {row.line}" for row in table.rows]
    if table.holds_stamps(column) or table.holds_words(column):
        return _stamp_clock(table, table.column(column), places)
    times = table.numbers([column])[:, 0]
    if names_index(heading):
        return Clock(times, places, unit="samples")
    if names_spectral_axis(heading):
        return Clock(times, places)
    unit = time_unit(heading)
    if unit is None and _hardly_seconds(times[~np.isnan(times)], heading):
        problem = "these times are hardly in seconds; name the unit in their heading, as time_ms or time_days"
        raise table.refusal(table.rows[0], problem)
    return Clock(times * (unit or 1), places, unit="seconds" if unit else "unstated")


def _hardly_seconds(times: np.ndarray, heading: str) -> bool:
    """Whether the times look like milliseconds from 1970, or like a spreadsheet's days from 1900."""
    if len(times) < 2:
        return False
    in_days = _SPREADSHEET_DAYS[0] < times.min() and times.max() < _SPREADSHEET_DAYS[1]
    is_fine = np.ptp(times) / len(times) < 1e-3
    return bool(times.max() > _LATEST_EPOCH_SECONDS or (in_days and (is_fine or "date" in heading.lower())))


def _stamp_clock(table: Table, cells: list[str], places: list[str]) -> Clock:
    present = [index for index, cell in enumerate(cells) if not is_missing(cell)]
    times = np.full(len(cells), np.nan)
    of_day = [_CLOCK_TIME.fullmatch(cells[index]) for index in present]
    if all(of_day):
        if not any(match[1] or not match[3].isdigit() for match in of_day if match):
            problem = f"{cells[present[0]]} may be hours or minutes; write times as hh:mm:ss"
            raise table.refusal(table.rows[present[0]], problem)
        parts = [
            [float((part or "0").replace(",", ".")) for part in each.groups()] for each in of_day if each
        ]
        times[present] = np.unwrap(np.array(parts) @ [3600, 60, 1], period=_DAY)  # Past midnight.
        return Clock(times, places)

    moments = []
    for index in present:
        try:
            moments.append(_moment(cells[index]))
        except ValueError:
            problem = f"{cells[index][:40]!r} is not an ISO date; write times as 2024-01-31T12:00:00.5"
            raise table.refusal(table.rows[index], problem) from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise table.refusal(
                table.rows[index], "only some of the times have a zone; give it for all or none"
            )
    # Counted from a whole second nearby, since seconds from 1970 are too coarse in a float.
    first = moments[0].replace(microsecond=0)
    times[present] = [(moment - first).total_seconds() for moment in moments]
    return Clock(times, places, epoch=first.replace(tzinfo=first.tzinfo or UTC).timestamp())


def _moment(cell: str) -> datetime:
    text = _DAY_FIRST.sub(r"\3-\2-\1", cell.upper())
    text = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text)
    text = re.sub(r"[ T](\d):", r"T0\1:", re.sub(r" ?(UTC|GMT)$", "Z", text))
    return datetime.fromisoformat(re.sub(r" (?=[-+Z])", "", text))
