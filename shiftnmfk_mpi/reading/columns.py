"""Tables in which time runs down the page: which columns are times, and whose."""

import re
from dataclasses import replace

from ..support.errors import InputError
from .cells import SURELY_RISING, counts_up, rises, runs_one_way
from .grid import Clock, onto_grid
from .headings import (
    hints_at_time,
    name_rank,
    names_index,
    names_spectral_axis,
    names_time,
    without_unit,
    words,
)
from .observed import Observed
from .stamps import read_clock
from .table import Table

_TIME_PART = re.compile(r"^(timestamp|time|t)[\W_]*|[\W_]+(timestamp|time|t)$", re.IGNORECASE)
_VALUE_PART = re.compile(r"^(value|signal)[\W_]+(?=\D)|[\W_]+(value|signal)$", re.IGNORECASE)


def time_columns(table: Table, header: list[str]) -> list[int]:
    """The columns that hold times, or a spectrum's axis, or, failing those, sample numbers."""

    def holds_times(index: int) -> bool:
        heading = header[index]
        if names_time(heading) or table.holds_stamps(index):
            return True
        if names_spectral_axis(heading) and not any(map(names_time, header)):
            return runs_one_way(table.column(index))
        if not hints_at_time(heading):
            return False
        return (index == 0 and words(without_unit(heading)) == ["t"]) or rises(table.column(index))

    # In t0, t1, t2, ... every column is a sample.
    if all(hints_at_time(heading) and not names_time(heading) for heading in header):
        return [0] if words(header[0]) == ["t"] else []
    times = [index for index in range(table.width) if holds_times(index)]
    indices = [index for index, heading in enumerate(header) if names_index(heading)]
    return [index for index in times if index not in indices] or indices[:1]


def read_columns(table: Table, header: list[str], clocks: list[int], rate: float | None) -> Observed:
    """Read a table whose rows are moments. `clocks` are its time columns; it may have none."""
    others = [index for index in range(table.width) if index not in clocks]
    others = [index for index in others if not _is_filler(table, header, index, clocks)]
    table, clocks = _join_dates_and_times(table, clocks)
    labels = [index for index in others if table.holds_words(index) or name_rank(header[index]) is not None]
    columns = [index for index in others if index not in labels]
    if len(clocks) == len(columns) == 1 and labels:
        return _read_long(table, read_clock(table, clocks[0], header[clocks[0]]), labels[0], columns[0], rate)

    notes = [index for index in labels if table.holds_words(index)]
    columns = [index for index in others if index not in notes]
    if not columns:
        raise InputError(f"{table.path}: has no column of samples; give one column for each sensor")
    values = table.numbers(columns).T
    warnings = tuple(f"{table.path}: column {index + 1} holds text and was left out" for index in notes)
    if not clocks:
        return Observed(values, _names([header[index] for index in columns]), rate, warnings=warnings)

    owners = _owners(table, clocks, columns)
    read = {index: read_clock(table, index, header[index]) for index in clocks}
    if len({clock.unit for clock in read.values()}) > 1:
        raise InputError(f"{table.path}: only some time columns name a unit; head them alike, as A_time (s)")
    series = [(read[owner], each) for owner, each in zip(owners, values, strict=True)]
    values, rate, start = onto_grid(str(table.path), series, rate)
    headings = [header[index] for index in columns]
    if len(clocks) == len(columns) and len(set(headings)) < len(
        headings
    ):  # As in time_A, value, time_B, value.
        headings = [_TIME_PART.sub("", without_unit(header[index])) for index in clocks]
    axis = header[clocks[0]] if names_spectral_axis(header[clocks[0]]) else None
    return Observed(values, _names(headings), rate, start, warnings=warnings, axis=axis)


def _is_filler(table: Table, header: list[str], index: int, clocks: list[int]) -> bool:
    """Whether a column is a spacer, or only numbers the rows."""
    heading = header[index]
    if any(header) and not heading and not any(table.column(index)):
        return True
    if not clocks:
        return False
    before_time = index < clocks[0] and (not heading or heading.startswith("Unnamed"))
    numbering = len(table.rows) >= SURELY_RISING and index < clocks[0] and counts_up(table.column(index))
    return names_index(heading) or before_time or numbering


def _join_dates_and_times(table: Table, clocks: list[int]) -> tuple[Table, list[int]]:
    """Make one column of a date and the time of day beside it; of two forms of one time, keep the first."""
    if len(clocks) != 2 or clocks[1] != clocks[0] + 1:
        return table, clocks
    date, time = clocks
    first = table.rows[0].cells
    if table.holds_stamps(date) and ":" not in first[date] and ":" in first[time]:
        joined = [
            row._replace(cells=[*row.cells[:date], f"{row.cells[date]} {row.cells[time]}", *row.cells[time:]])
            for row in table.rows
        ]
        return replace(table, rows=joined), [date]
    if table.holds_stamps(date) != table.holds_stamps(time):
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


def _names(headings: list[str]) -> tuple[str, ...] | None:
    if len(set(headings)) == 1 and len(headings) > 1:
        return None
    shortened = [_VALUE_PART.sub("", without_unit(heading)) for heading in headings]
    return tuple(shortened if len(set(shortened)) == len(set(headings)) else headings)


def _read_long(table: Table, clock: Clock, label: int, column: int, rate: float | None) -> Observed:
    """One line for each sample, with its time and its sensor's name."""
    values = table.numbers([column])[:, 0]
    rows_of: dict[str, list[int]] = {}
    for position, name in enumerate(table.column(label)):
        rows_of.setdefault(name, []).append(position)
    series = [
        (replace(clock, times=clock.times[rows], places=[clock.places[row] for row in rows]), values[rows])
        for rows in rows_of.values()
    ]
    gridded, rate, start = onto_grid(str(table.path), series, rate)
    return Observed(gridded, tuple(rows_of), rate, start)
