"""Observations from a text table: sensors in rows, in columns, or named on every line."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..settings.reading import ReadSettings
from .cells import counts_up, is_value, is_word
from .columns import read_columns, time_columns
from .headings import coordinate, hints_at_time, name_rank, names_index, names_time, time_unit, words
from .observed import Observed, orient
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
    clocks = [] if name_column and table.width > 4 else time_columns(table, header)
    if clocks and settings.layout == "rows":
        raise InputError(f"{path}: has a time column, so its sensors are columns; leave out --layout rows")
    if clocks:
        return read_columns(table, header, clocks, settings.rate)
    if name_column and settings.layout != "columns":
        return _read_named_rows(table, header, settings)
    return _read_unlabelled(table, header, settings, sensor_count)


def _begins_with_header(table: Table) -> bool:
    """Whether the first row labels the columns with numbers or times."""
    first, *rest = table.rows[0].cells
    if names_time(first) or names_index(first) or name_rank(first) is not None:
        return True
    if is_word(first):
        return (
            not table.holds_words(0)
            or first.lower() == "t"
            or bool(hints_at_time(first) and time_unit(first))
        )
    if not first and (counts_up(rest) or table.holds_words(0)):
        return all(table.column(0)[1:])
    return (
        counts_up([first, *rest])
        and table.width >= _SURELY_NUMBERING - 2
        and not counts_up(table.column(0)[:3])
    )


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


def _read_named_rows(table: Table, header: list[str], settings: ReadSettings) -> Observed:
    """One row for each sensor, after its name. The header may hold the times."""
    corner, *labels = header
    if all(map(is_value, labels)) and (names_time(corner) or hints_at_time(corner) or not counts_up(labels)):
        line = table.headers[-1].line
        turned = [Row(line, [label, *table.column(index)]) for index, label in enumerate(labels, 1)]
        table.numbers(range(1, table.width))  # Refuses a bad cell by its own line and column.
        heading = corner if hints_at_time(corner) or names_index(corner) else "time"
        return read_columns(replace(table, rows=turned), [heading, *table.column(0)], [0], settings.rate)
    values = table.numbers(range(1, table.width))
    if len(table.rows) > table.width and settings.layout == "auto" and name_rank(corner) is None:
        raise InputError(
            f"{table.path}: looks transposed, with {len(values)} named rows of {len(labels)} values; head a "
            "time column 'time' and fill it with numbers or ISO dates, or give --layout rows"
        )
    return Observed(values, tuple(table.column(0)), settings.rate)


def _read_unlabelled(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Observed:
    """A table in which no heading says which way it runs."""
    source, rows = str(table.path), len(table.rows)
    values = table.numbers(range(table.width))
    named = any(header)
    if settings.layout == "auto":
        if rows == sensor_count:
            by_columns = False
        else:
            by_columns = rows > table.width or (named and sensor_count in (table.width, table.width - 1))
    else:
        by_columns = settings.layout == "columns"

    if (
        by_columns
        and rows >= _SURELY_NUMBERING
        and sensor_count != table.width
        and np.all(np.diff(values[:, 0]) > 0)
    ):
        kind = "sample" if counts_up(table.column(0)) else "time"
        heading = f"{kind} {header[0]}" if kind == "time" and time_unit(header[0]) else kind
        observed = read_columns(table, [heading, *header[1:]], [0], settings.rate)
        return replace(observed, warnings=(f"{source}: its rising first column was taken as the {kind}",))
    if by_columns and (settings.layout == "columns" or any(map(is_word, header))):
        observed = read_columns(table, header, [], settings.rate)
        return replace(observed, warnings=_blank_line_warnings(table))
    if (
        named
        and rows > 1
        and settings.layout == "auto"
        and rows != sensor_count
        and not _numbers_samples(header)
    ):
        raise InputError(
            f"{source}: has a header but no time column, and no more rows than columns; give --layout "
            "columns if each column is a sensor, or --layout rows if each row is"
        )

    names = None
    if not by_columns and _numbers_rows(table, header, values):
        names, values = tuple(table.column(0)), values[:, 1:]
    warnings = _blank_line_warnings(table)
    if names is None and table.blank_lines and rows + len(table.blank_lines) == sensor_count:
        places = np.searchsorted([row.line for row in table.rows], table.blank_lines)
        values, warnings = np.insert(values, places, np.nan, axis=0), ()
    values, doubts = orient(source, values, settings.layout, sensor_count)
    return Observed(values, names, settings.rate, warnings=warnings + doubts)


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


def _blank_line_warnings(table: Table) -> tuple[str, ...]:
    return tuple(
        f"{table.path}, line {line}: a row of empty cells was skipped; write NaN in it if it counts"
        for line in table.blank_lines[:1]
    )
