"""Tables in which time runs down the page: which columns are times, and whose."""

import re
import unicodedata
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from .cells import SURELY_RISING, rises, runs_one_way
from .dates import are_compact_dates, is_time_of_day
from .grid import Clock, onto_grid
from .headings import (
    hints_at_time,
    name_rank,
    names_index,
    names_spectral_axis,
    names_time,
    names_uncertainty,
    without_unit,
    words,
)
from .stamps import read_clock
from .table import Table

_DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "yy"), "month": ("month", "mon", "mo"), "day": ("day", "dd", "dy"),
    "doy": ("doy", "dayofyear", "jday"), "hour": ("hour", "hr", "hh"), "minute": ("minute", "min"),
    "second": ("second", "sec"),
}  # fmt: skip
_TIME_PART = re.compile(r"^(timestamp|time|t)[\W_]*|[\W_]+(timestamp|time|t)$", re.IGNORECASE)
_VALUE_PART = re.compile(r"^(value|signal)[\W_]+(?=\D)|[\W_]+(value|signal)$", re.IGNORECASE)


def time_columns(table: Table, header: list[str]) -> list[int]:
    """The columns that hold times, or a spectrum's axis, or, failing those, sample numbers."""

    def holds_times(index: int) -> bool:
        heading = header[index]
        if names_time(heading) or table.holds_stamps(index):
            return True
        if names_spectral_axis(heading) and not any(map(names_time, header)):
            # In a long table it runs once for each spectrum.
            return runs_one_way(list(dict.fromkeys(table.column(index))))
        if not hints_at_time(heading):
            return index == 0 and are_compact_dates(table.column(0)) and rises(table.column(0))
        return (index == 0 and words(without_unit(heading)) == ["t"]) or rises(table.column(index))

    # In t0, t1, t2, ... every column is a sample.
    if all(hints_at_time(heading) and not names_time(heading) for heading in header):
        return [0] if words(header[0]) == ["t"] else []
    times = [index for index in range(table.width) if holds_times(index)]
    indices = [index for index, heading in enumerate(header) if names_index(heading)]
    counting = [index for index in indices if index == 0 or _counts(table, index)]
    return [index for index in times if index not in indices] or counting[:1]


def with_dates_joined(table: Table, header: list[str]) -> tuple[Table, list[str]]:
    """Make one column of those headed year, month and day (or doy), and any of hour, minute and second."""
    spelt = ["".join(words(heading)).removesuffix("s") for heading in header]
    found = {part: spelt.index(word) for part, own in _DATE_PARTS.items() for word in own if word in spelt}
    if not ({"year", "month", "day"} <= set(found) or {"year", "doy"} <= set(found)):
        return table, header
    rest, rows = [index for index in range(table.width) if index not in found.values()], []
    for row, numbers in zip(table.rows, table.numbers(list(found.values())).tolist(), strict=True):
        own = dict(zip(found, numbers, strict=True))
        try:
            day = datetime(int(own["year"]), int(own.get("month", 1)), int(own.get("day", 1)))
            day += timedelta(
                0 if "day" in own else own["doy"] - 1,
                sum(own.get(part, 0) * 60**i for i, part in enumerate(("second", "minute", "hour"))),
            )
        except (ValueError, OverflowError):
            raise table.refusal(row, "its year, month and day are no date; correct them") from None
        date = day.isoformat() if "hour" in own or "doy" in own else day.date().isoformat()
        rows.append(row._replace(cells=[date, *(row.cells[index] for index in rest)]))
    return replace(table, rows=rows, headers=[]), ["date", *(header[index] for index in rest)]


def read_columns(table: Table, header: list[str], clocks: list[int], settings: ReadSettings) -> Records:
    """Read a table whose rows are moments. `clocks` are its time columns; it may have none."""
    others, rate = [index for index in range(table.width) if index not in clocks], settings.rate
    fillers = [index for index in others if _is_filler(table, header, index, clocks)]
    table.leave_out(header, fillers, ", which only numbers the rows")
    others = [index for index in others if index not in fillers]
    table, clocks = _join_dates_and_times(table, header, clocks)
    axis = header[clocks[0]] if clocks and names_spectral_axis(header[clocks[0]]) else None
    labels = [index for index in others if table.holds_words(index) or name_rank(header[index]) is not None]
    columns = [index for index in others if index not in labels]
    if len(clocks) == len(columns) == 1 and labels:
        table.leave_out(header, labels[1:])
        clock = read_clock(table, clocks[0], header[clocks[0]], settings)
        return replace(_read_long(table, clock, labels[0], columns[0], rate), axis=axis, falling=clock.falls)

    notes = [index for index in labels if table.holds_words(index)]
    columns = [index for index in others if index not in notes]
    errors = [index for index in columns if names_uncertainty(header[index]) and index - 1 in columns]
    if table.path.suffix.lower() == ".xye" and len(columns) == 2:
        errors = columns[1:]
    # Only where every column has one, or else "error" may be a sensor's name.
    errors = errors if 2 * len(errors) == len(columns) and clocks else []
    columns = [index for index in columns if index not in errors]
    if not columns:
        raise InputError(f"{table.path}: has no column of samples; give one column for each sensor")
    values = table.numbers(columns).T
    table.warnings.extend(f"{table.path}: column {index + 1} holds text and was left out" for index in notes)
    if not clocks:
        return Records(values, _names([header[index] for index in columns]), rate)

    owners = _owners(table, clocks, columns)
    read = {index: read_clock(table, index, header[index], settings) for index in clocks}
    if len({clock.unit for clock in read.values()}) > 1:
        raise InputError(f"{table.path}: only some time columns name a unit; head them alike, as A_time (s)")
    series = [(read[owner], each) for owner, each in zip(owners, values, strict=True)]
    uncertainty = None
    if errors:
        stated = [(clock, own) for (clock, _), own in zip(series, table.numbers(errors).T, strict=True)]
        uncertainty = onto_grid(str(table.path), stated, rate)[0]
    values, rate, start, skew = onto_grid(str(table.path), series, rate)
    headings = [header[index] for index in columns]
    if len(clocks) == len(columns) and len(set(headings)) < len(
        headings
    ):  # As in time_A, value, time_B, value.
        headings = [_TIME_PART.sub("", without_unit(header[index])) for index in clocks]
    return Records(
        values, _names(headings), rate, start, axis=axis, uncertainty=uncertainty, falling=series[0][0].falls,
        skew=skew,
    )  # fmt: skip


def _is_filler(table: Table, header: list[str], index: int, clocks: list[int]) -> bool:
    """Whether a column is a spacer, or only numbers the rows."""
    heading = header[index]
    if any(header) and not heading and not any(table.column(index)):
        return True
    if not clocks:
        return False
    if index < clocks[0] and (not heading or heading.startswith("Unnamed")):
        return True
    return _counts(table, index) and (names_index(heading) or _counts_by_one(table.column(index)))


def _counts(table: Table, index: int) -> bool:
    """Whether a column holds whole numbers that never fall, as no sensor's record does."""
    cells = table.column(index)
    return (
        all(map(str.isdecimal, cells))
        and cells[0] != cells[-1]
        and all(int(a) <= int(b) for a, b in pairwise(cells))
    )


def _counts_by_one(cells: list[str]) -> bool:
    return len(cells) >= SURELY_RISING and len(set(cells)) == len(cells) == int(cells[-1]) - int(cells[0]) + 1


def _join_dates_and_times(table: Table, header: list[str], clocks: list[int]) -> tuple[Table, list[int]]:
    """Make one column of a date and the time of day beside it; of two forms of one time, keep the first."""
    if len(clocks) != 2 or clocks[1] != clocks[0] + 1:
        return table, clocks
    date, time = clocks
    first = table.rows[0].cells
    for day, hour in ((date, time), (time, date)):
        # A spreadsheet keeps a date as its midnight.
        days = [cell.removesuffix("T00:00:00").removesuffix(" 00:00:00") for cell in table.column(day)]
        is_day = (table.holds_stamps(day) or are_compact_dates(days)) and not any(
            ":" in cell for cell in days
        )
        if is_day and is_time_of_day(first[hour]):
            joined = [
                row._replace(cells=[*row.cells[:date], f"{own} {row.cells[hour]}", *row.cells[time:]])
                for row, own in zip(table.rows, days, strict=True)
            ]
            return replace(table, rows=joined), [date]
    if table.holds_stamps(date) != table.holds_stamps(time):
        table.leave_out(header, [date if table.holds_stamps(date) else time], ", a second form of the time")
        return table, [time if table.holds_stamps(date) else date]
    return table, clocks


def _owners(table: Table, clocks: list[int], columns: list[int]) -> list[int]:
    """The time column of each column of samples."""
    if len(clocks) == 1:
        return clocks * len(columns)
    if len(clocks) == len(columns):
        return clocks
    if columns[0] < clocks[0]:
        raise InputError(f"{table.path}: has several time columns; put each before the sensors that it times")
    return [max(clock for clock in clocks if clock < column) for column in columns]


def _names(headings: list[str]) -> tuple[str, ...]:
    if len(set(headings)) == 1 and len(headings) > 1:
        return ()
    shortened = [_VALUE_PART.sub("", without_unit(heading)) for heading in headings]
    return tuple(shortened if len(set(shortened)) == len(set(headings)) else headings)


def _read_long(table: Table, clock: Clock, label: int, column: int, rate: float | None) -> Records:
    """One line for each sample, with its time and its sensor's name."""
    values = table.numbers([column])[:, 0]
    rows_of: dict[str, list[int]] = {}
    for position, name in enumerate(table.column(label)):
        rows_of.setdefault(name, []).append(position)
    spellings: dict[str, str] = {}
    for name in list(rows_of):
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip(". "), name)
        if first != name and not np.isin(clock.times[rows_of[name]], clock.times[rows_of[first]]).any():
            where = table.place(table.rows[rows_of[name][0]])
            table.warnings.append(
                f"{where}: {name!r} was taken for the sensor {first!r}, as they share no time"
            )
            rows_of[first] += rows_of.pop(name)
    usual = np.median([len(rows) for rows in rows_of.values()])
    table.warnings.extend(
        f"{table.place(table.rows[rows[0]])}: the sensor {name!r} has one line only; check its spelling"
        for name, rows in rows_of.items()
        if len(rows) == 1 < usual
    )
    series = [
        (replace(clock, times=clock.times[rows], places=[clock.places[row] for row in rows]), values[rows])
        for rows in rows_of.values()
    ]
    gridded, rate, start, skew = onto_grid(str(table.path), series, rate)
    return Records(gridded, tuple(rows_of), rate, start, skew=skew)
