"""The times in a table's column: numbers in a unit, dates, or times of day."""

import re
from datetime import UTC

import numpy as np

from ..settings.reading import ReadSettings
from .cells import is_missing
from .dates import are_compact_dates, in_24_hours, moment, order_of
from .grid import Clock
from .headings import names_index, names_spectral_axis, time_unit
from .table import Table

_DAY = 86400
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_LATEST_EPOCH_SECONDS = 1e11
_SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2100.


# Steps in days that loggers use: a week, a day, and its parts down to a minute.
_PARTS_OF_DAYS = np.array([1 / 7, 1, 2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440])


def read_clock(table: Table, column: int, heading: str, settings: ReadSettings) -> Clock:
    """The time of each row, by one column."""
    places, cells = [table.place(row) for row in table.rows], table.column(column)
    unit = time_unit(settings.time_unit or heading)
    is_spectral = bool(settings.axis) or names_spectral_axis(heading)
    # "Day" heads dates as well as a number of days.
    may_be_dates = not (settings.time_unit or unit not in (None, _DAY) or is_spectral or names_index(heading))
    if table.holds_stamps(column) or table.holds_words(column) or (may_be_dates and are_compact_dates(cells)):
        return _stamp_clock(table, cells, places, settings.date_order)
    times = table.numbers([column])[:, 0]
    if settings.time_unit == "excel":
        # Its last digits are rounding.
        return Clock(
            np.round((times - np.nanmin(times) // 1) * _DAY, 4),
            places,
            epoch=(np.nanmin(times) // 1 - _SPREADSHEET_DAYS[0]) * _DAY,
        )
    if is_spectral or (names_index(heading) and not settings.time_unit):
        return Clock(times, places, unit="seconds" if is_spectral else "samples")
    if unit is None and _hardly_seconds(times[~np.isnan(times)], heading):
        problem = (
            "these times are hardly in seconds; give --time-unit: excel for a spreadsheet's days, ms, or s"
        )
        raise table.refusal(table.rows[0], problem)
    return Clock(times * (unit or 1), places, unit="seconds" if unit else "unstated")


def _hardly_seconds(times: np.ndarray, heading: str) -> bool:
    """Whether the times look like milliseconds from 1970, or like a spreadsheet's days from 1900."""
    if len(times := np.unique(times)) < 2:
        return False
    middle, step = np.median(times), np.median(np.diff(times))
    in_days = _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1]
    like_days = (
        step < 1e-3 or np.isclose(step * _PARTS_OF_DAYS, 1, rtol=5e-3).any() or "date" in heading.lower()
    )
    return bool(middle > _LATEST_EPOCH_SECONDS or (in_days and like_days))


def _stamp_clock(table: Table, cells: list[str], places: list[str], order: str | None) -> Clock:
    present = [index for index, cell in enumerate(cells) if not is_missing(cell)]
    times = np.full(len(cells), np.nan)
    of_day = [_CLOCK_TIME.fullmatch(in_24_hours(cells[index])) for index in present]
    if all(of_day):
        if not any(match[1] or not match[3].isdigit() for match in of_day if match):
            problem = f"{cells[present[0]]} may be hours or minutes; write times as hh:mm:ss"
            raise table.refusal(table.rows[present[0]], problem)
        parts = [
            [float((part or "0").replace(",", ".")) for part in each.groups()] for each in of_day if each
        ]
        times[present] = np.unwrap(np.array(parts) @ [3600, 60, 1], period=_DAY)  # Past midnight.
        return Clock(times, places)

    moments, order = [], order or order_of(cells)
    if order is None:
        problem = (
            f"{cells[present[0]][:40]!r} may have its day or its month first; give --date-order dmy or mdy"
        )
        raise table.refusal(table.rows[present[0]], problem)
    for index in present:
        try:
            moments.append(moment(cells[index], order))
        except ValueError:
            problem = f"{cells[index][:40]!r} is no date; write times as 2024-01-31T12:00:00.5"
            raise table.refusal(table.rows[index], problem) from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise table.refusal(
                table.rows[index], "only some of the times have a zone; give it for all or none"
            )
    # Counted from a whole second nearby, since seconds from 1970 are too coarse in a float.
    first = moments[0].replace(microsecond=0)
    times[present] = [(each - first).total_seconds() for each in moments]
    return Clock(times, places, epoch=first.replace(tzinfo=first.tzinfo or UTC).timestamp())
