"""Observations from a text table: sensors in rows, in columns, or named on every line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..settings.reading import ReadSettings
from ..support.errors import InputError
from .cells import counts_up, is_missing, is_stamp, is_value, is_word, rises, runs_one_way
from .columns import read_columns, time_columns
from .headings import (
    coordinate,
    hints_at_time,
    name_rank,
    names_index,
    names_spectral_axis,
    names_time,
    time_unit,
    without_unit,
    words,
)
from .observed import Observed, is_ramp, orient
from .splitting import Row
from .table import Table, read_table

_SURELY_NUMBERING = 6  # Fewer values may count up by chance.


def read_observation_table(path: Path, settings: ReadSettings, sensor_count: int | None) -> Observed:
    """Read a text table. The count of sensors, if known, settles what the table leaves open."""
    table = read_table(path, settings.decimal)
    if len(table.rows) > 1 and _begins_with_header(table):
        table = table.with_first_row_as_header()
    header = _header(table)
    placed = {"x", "y", "easting", "northing", "latitude", "longitude"} & {*map(coordinate, header[:5])}
    if len(placed) > 1 and not any(map(names_time, header)) and not hints_at_time(header[0]):
        raise InputError(f"{path}: holds coordinates; give those with --sensors, and only samples here")

    name_column = table.holds_words(0) or name_rank(header[0]) is not None
    runs_across = name_column and table.width > 4 and (not names_time(header[0]) or is_value(header[-1]))
    clocks = [] if runs_across else time_columns(table, header)
    if clocks and settings.layout == "rows":
        raise InputError(f"{path}: has a time column, so its sensors are columns; leave out --layout rows")
    if clocks:
        return read_columns(table, header, clocks, settings.rate)
    texts = [index for index in range(table.width) if is_word(table.rows[0].cells[index])]
    labels = [index for index in texts if table.holds_words(index)]
    labels = [index for index in (0, table.width - 1) if name_rank(header[index]) is not None] + labels
    if labels and settings.layout != "columns" and (name_column or len(table.rows) < table.width):
        return _read_named_rows(table, header, labels, settings)
    return _read_unlabelled(table, header, settings, sensor_count)


def _begins_with_header(table: Table) -> bool:
    """Whether the first row labels the columns with numbers or times."""
    first, *rest = labels = table.rows[0].cells
    says_time = names_time(first) or names_index(first) or words(without_unit(first))[:1] == ["t"]
    if names_spectral_axis(first) and runs_one_way(rest):
        return True
    if table.holds_words(0):
        in_order = counts_up(rest) or rises(rest) or all(map(is_stamp, rest))
        return in_order and (says_time or not first or name_rank(first) is not None)
    if not is_value(first):
        return says_time or name_rank(first) is not None or counts_up(rest)
    if counts_up(labels):
        return table.width > 3 and not counts_up(table.column(0)[:3])
    # Such as 101,102,103 above columns of fractions.
    are_serials = all(map(str.isdecimal, labels)) and first != "0" and len(set(labels)) == table.width
    return are_serials and len(table.rows) > table.width and not any(map(str.isdecimal, table.rows[1].cells))


def _header(table: Table) -> list[str]:
    """The headings, all empty if there are none. A line of units below them is joined to the time's."""

    def names_columns(row: Row) -> bool:
        first = row.cells[0]
        if row.commented:
            return names_time(first) or names_index(first) or words(first)[:1] == ["t"]
        return any(names_time(cell) or names_index(cell) for cell in row.cells) or first.lower() == "t"

    plain = [row for row in table.headers if not row.commented]
    telling = [row for row in plain or table.headers if names_columns(row)]
    # A line of units, such as "seconds,V,V", can name a time too.
    telling = [row for row in telling if len(set(row.cells[1:])) > 1] or telling
    if not telling:
        return plain[-1].cells if plain else [""] * table.width
    below = [row.cells for row in plain if row.line > telling[-1].line]
    units = below[0] if below else [""] * table.width
    return [
        f"{heading} ({unit.strip('()[]')})" if hints_at_time(heading) and time_unit(unit) else heading
        for heading, unit in zip(telling[-1].cells, units, strict=True)
    ]


def _read_named_rows(table: Table, header: list[str], labels: list[int], settings: ReadSettings) -> Observed:
    """One row for each sensor, named in the first of the columns `labels`. The header may hold the times."""
    corner, names = header[labels[0]], table.column(labels[0])
    columns = [index for index in range(table.width) if index not in labels]
    headings = [header[index] for index in columns]
    values = table.numbers(columns)
    says_time = names_time(corner) or hints_at_time(corner) or names_spectral_axis(corner)
    stated = [heading for heading in headings if not (says_time and is_missing(heading))]
    if stated and all(map(is_value, stated)) and (says_time or not counts_up(headings)):
        heading = corner if says_time or names_index(corner) else "time"
        return _read_turned(table, table.headers[-1], columns, [heading, *names], settings)
    if len(names) > table.width and settings.layout == "auto" and name_rank(corner) is None:
        raise InputError(
            f"{table.path}, line {table.rows[0].line}: {names[0][:40]!r} is no time, yet with {len(names)} rows of "
            f"{len(columns)} values the table looks transposed; write times as numbers or ISO dates, or give "
            "--layout rows"
        )
    return Observed(values[:, _sample_order(headings)], tuple(names) if any(names) else None, settings.rate)


def _read_turned(
    table: Table, times: Row, columns: Sequence[int], header: list[str], settings: ReadSettings
) -> Observed:
    """Read rows of sensors below a row of times, by turning them into columns with this header."""
    turned = [Row(times.line, [times.cells[index], *table.column(index)]) for index in columns]
    return read_columns(replace(table, rows=turned), header, [0], settings.rate)


def _sample_order(headings: list[str]) -> np.ndarray:
    """The order of headings such as v1, v10, v2 by their numbers; else the order as it is."""
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", heading) for heading in headings]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return np.argsort([int(match[2]) for match in numbered if match], kind="stable")
    return np.arange(len(headings))


def _read_unlabelled(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Observed:
    """A table in which no heading says which way it runs."""
    rows, headed = len(table.rows), any(header)
    by_columns = settings.layout == "columns"
    if settings.layout == "auto" and rows != sensor_count:
        by_columns = rows > table.width or (headed and sensor_count in (table.width, table.width - 1))
        if headed and not by_columns and not _numbers_samples(header):
            raise InputError(
                f"{table.path}: has a header but no time column, and no more rows than columns; give --layout "
                "columns if each column is a sensor, or --layout rows if each row is"
            )
    if not by_columns:
        return _read_bare_rows(table, header, settings, sensor_count)

    if sensor_count != table.width and _begins_with_axis(table):
        kind = "sample number" if counts_up(table.column(0)) else "time"
        heading = f"time {header[0]}" if time_unit(header[0]) else kind
        observed = read_columns(table, [heading, *header[1:]], [0], settings.rate)
        return _warned(observed, f"{table.path}: its first column runs one way and was taken as the {kind}")
    if settings.layout == "columns" or (headed and not counts_up(header)):
        return _warned(read_columns(table, header, [], settings.rate), *_blank_warnings(table))
    values, doubts = orient(str(table.path), table.numbers(range(table.width)), "auto", sensor_count)
    return Observed(values, None, settings.rate, warnings=doubts + _blank_warnings(table))


def _read_bare_rows(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Observed:
    values = table.numbers(range(table.width))
    if len(values) not in (1, sensor_count) and runs_one_way(table.rows[0].cells) and is_ramp(values[0]):
        below = table.with_first_row_as_header()
        observed = _read_turned(
            below, table.rows[0], range(table.width), ["time"] + ["-"] * len(below.rows), settings
        )
        return _warned(observed, f"{table.path}: its evenly spaced first row was taken as the time")
    values = values[:, _sample_order(header)]
    if _numbers_rows(table, header, values):
        return Observed(values[:, 1:], tuple(table.column(0)), settings.rate, warnings=_blank_warnings(table))
    if len(values) + len(table.blank_lines) == sensor_count:  # The rows of empty cells are dead sensors.
        places = np.searchsorted([row.line for row in table.rows], table.blank_lines)
        values, table = np.insert(values, places, np.nan, axis=0), replace(table, blank_lines=[])
    values, doubts = orient(str(table.path), values, settings.layout, sensor_count)
    return Observed(values, None, settings.rate, warnings=doubts + _blank_warnings(table))


def _begins_with_axis(table: Table) -> bool:
    """Whether the first column rises, or falls evenly: a signal may decay, but not in even steps."""
    column = table.column(0)
    return rises(column) or (runs_one_way(column) and bool(is_ramp(table.numbers([0])[:, 0])))


def _numbers_samples(header: list[str]) -> bool:
    """Whether the headings are a series such as V1, V2, ... that does not speak of sensors."""
    stems = {"".join(part for part in words(heading) if not part.isdigit()) for heading in header[1:]}
    return len(stems) == 1 and name_rank(stem := stems.pop()) is None and stem != "ch"


def _numbers_rows(table: Table, header: list[str], values: np.ndarray) -> bool:
    """Whether the first column numbers the sensors, rather than holding their first samples."""
    if any(header) and not header[0]:
        return True
    fractional = bool(np.any(np.nan_to_num(values[:, 1]) % 1))
    steps = np.diff(np.sort(values[:, 0]))
    consecutive = all(cell.isdigit() for cell in table.column(0)) and np.all(steps == 1)
    return bool(consecutive) and len(values) >= (3 if fractional else _SURELY_NUMBERING)


def _blank_warnings(table: Table) -> tuple[str, ...]:
    """With no times or names, what is blank may be spacing or missing samples."""
    amid = [line for line in table.blank_lines if table.rows[0].line < line < table.rows[-1].line]
    skipped = [f", line {line}: a row of empty cells was" for line in amid[:1]]
    skipped += [": empty columns at the sides were"] if table.blank_columns else []
    return tuple(f"{table.path}{what} skipped; write NaN there if samples are missing" for what in skipped)


def _warned(observed: Observed, *warnings: str) -> Observed:
    return replace(observed, warnings=observed.warnings + warnings)
