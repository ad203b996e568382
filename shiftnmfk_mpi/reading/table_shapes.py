"""Observations from a text table: sensors in rows, in columns, or named on every line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.selecting import picked
from ..support.wording import brief_list
from .cells import SURELY_RISING, counts_up, is_missing, is_stamp, is_value, is_word, rises, runs_one_way
from .columns import read_columns, time_columns, with_dates_joined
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
from .observed import is_ramp, orient
from .picking import picked_sensors
from .splitting import Row
from .table import PICK, Table, read_table

_STEP_NAMES = ("tinc", "dt", "increment", "xincr", "interval", "delta_x", "delta_t")
_START_NAMES = ("t0", "x0", "start", "xzero")
_SURELY_NUMBERING = 6  # Fewer values may count up by chance.


def read_observation_table(path: Path, settings: ReadSettings, sensor_count: int | None) -> Records:
    """Read a text table. The count of sensors, if known, settles what the table leaves open."""
    return read_observations(*headed_table(path, settings), settings, sensor_count)


def headed_table(path: Path, settings: ReadSettings) -> tuple[Table, list[str]]:
    """The table and its headings, which are all empty if it has none."""
    table = read_table(path, settings.decimal, header_line=settings.header_line, sheet=settings.variable)
    if settings.header_line is not None:
        return table, _header(table, table.headers[0]) if table.headers else [""] * table.width
    if len(table.rows) > 1 and _begins_with_header(table):
        table = table.with_first_row_as_header()
    return table, _header(table, _heading_row(table))


def picked_columns(header: list[str], wishes: Sequence[str]) -> list[int]:
    """Those that --columns names, or numbers from 1."""
    codes = [(*filter(None, (heading, without_unit(heading))), str(n)) for n, heading in enumerate(header, 1)]
    return picked("--columns", wishes, codes)


def read_observations(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Records:
    """What a table holds, whichever way it runs."""
    runs_across = _runs_across(table, header, settings)
    clocks = [] if runs_across else time_columns(table, header)
    wishes = settings.columns
    is_long = (
        len(clocks) == 1 and table.width == 3 and any(map(table.holds_words, set(range(3)) - set(clocks)))
    )
    runs_down = (
        clocks
        or settings.layout == "columns"
        or (settings.layout == "auto" and len(table.rows) > table.width)
    )
    if wishes and runs_down and not runs_across and not is_long:
        columns = sorted({*picked_columns(header, wishes), *clocks[: 2 if clocks[:2] == [0, 1] else 1]})
        table.leave_out(header, [index for index in range(table.width) if index not in columns])
        table, header, wishes = table.only(columns), [header[index] for index in columns], None
    observed = _with_stated_times(
        _read_shape(*with_dates_joined(table, header), runs_across, settings, sensor_count), table, settings
    )
    observed = replace(
        observed,
        warnings=(*dict.fromkeys(table.warnings), *observed.warnings),
        left_out=tuple(table.left_out),
    )
    return picked_sensors(observed, wishes)


def _runs_across(table: Table, header: list[str], settings: ReadSettings) -> bool:
    """Whether each row is a sensor, as its first column's names or its header's axis show."""
    are_columns_picked = settings.header_line is not None and settings.columns
    if settings.layout == "columns" or (are_columns_picked and len(table.rows) > table.width):
        return False
    corner, *labels = header
    has_names = table.holds_words(0) or name_rank(corner) is not None
    if has_names and table.width > 4 and (not names_time(corner) or is_value(header[-1])):
        return True
    return not corner and len(table.rows) < table.width and runs_one_way(labels) and not counts_up(labels)


def _read_shape(
    table: Table, header: list[str], runs_across: bool, settings: ReadSettings, sensor_count: int | None
) -> Records:
    path = table.path
    clocks = [] if runs_across else time_columns(table, header)
    placed = {"x", "y", "easting", "northing", "latitude", "longitude"} & {*map(coordinate, header[:5])}
    is_timed = any(map(names_time, header)) or hints_at_time(header[0]) or table.holds_stamps(0)
    if len(placed) > 1 and not is_timed and not (table.width == 2 and runs_one_way(table.column(0))):
        raise InputError(f"{path}: holds coordinates; give those with --sensors, and only samples here")
    if clocks and settings.layout == "rows":
        raise InputError(f"{path}: has a time column, so its sensors are columns; leave out --layout rows")
    if clocks:
        return read_columns(table, header, clocks, settings)
    texts = [index for index in range(table.width) if is_word(table.rows[0].cells[index])]
    labels = [index for index in texts if table.holds_words(index)]
    labels = [index for index in (0, table.width - 1) if name_rank(header[index]) is not None] + labels
    if runs_across and not labels:
        labels = [0]
    if labels and settings.layout != "columns" and (0 in labels or len(table.rows) < table.width):
        return _read_named_rows(table, header, labels, settings)
    return _read_unlabelled(table, header, settings, sensor_count)


def _with_stated_times(observed: Records, table: Table, settings: ReadSettings) -> Records:
    """Where the header gives the step and the start of samples that have no times of their own."""
    step, start = (
        next((name for name in table.facts if name in own), None) for own in (_STEP_NAMES, _START_NAMES)
    )
    if step and table.facts[step] > 0 and observed.rate is None:
        first = table.facts.get(start or "", 0.0) + observed.start * table.facts[step]
        observed = replace(observed, rate=float(f"{1 / table.facts[step]:.12g}"), start=first)
    else:
        step = start = None
    table.left_out.extend(
        f"the header's {name} = {value:g}" for name, value in table.facts.items() if name not in (step, start)
    )
    return observed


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
        return (
            says_time or name_rank(first) is not None or counts_up(rest) or (not first and runs_one_way(rest))
        )
    if counts_up(labels):
        return table.width > 3 and not counts_up(table.column(0)[:3])
    # Such as 101,102,103 above columns of fractions.
    are_serials = all(map(str.isdecimal, labels)) and first != "0" and len(set(labels)) == table.width
    return are_serials and len(table.rows) > table.width and not any(map(str.isdecimal, table.rows[1].cells))


def _heading_row(table: Table) -> Row | None:
    """The one of the possible headers that names the columns: the last of those that look most like it."""
    plain = [row for row in table.headers if not row.commented]
    with_axis = [row for row in plain or table.headers if _names_axis(row)]

    def likeness(row: Row) -> tuple[bool, bool]:
        # A line of units, such as "seconds,V,V", can name a time too, but does not tell the columns apart.
        is_distinct = len(set(filter(None, row.cells[1:]))) > 1
        return (row in with_axis, is_distinct) if len(with_axis) == 1 else (is_distinct, row in with_axis)

    return max(reversed(plain or with_axis), key=likeness, default=None)


def _names_axis(row: Row) -> bool:
    """Whether it names a time, an index or a spectral axis. In a comment, only the first word can."""
    first = row.cells[0]
    is_t = words(first)[:1] == ["t"] if row.commented else first.lower() == "t"
    cells = [first] if row.commented else row.cells
    return is_t or names_spectral_axis(first) or any(names_time(cell) or names_index(cell) for cell in cells)


def _header(table: Table, row: Row | None) -> list[str]:
    """The headings of `row`. A line of units below it is joined to the time's, and other lines are accounted for."""
    below = [each for each in table.headers if row and each.line > row.line and not each.commented]
    if others := [
        str(each.line)
        for each in table.headers
        if each is not row and each not in below[:1] and not each.commented
    ]:
        table.left_out.append(f"the header line{'s' if len(others) > 1 else ''} {brief_list(others)}")
    if row is None:
        return [""] * table.width
    units = below[0].cells if below else [""] * table.width
    return [
        f"{heading} ({unit.strip('()[]')})" if hints_at_time(heading) and time_unit(unit) else heading
        for heading, unit in zip(row.cells, units, strict=True)
    ]


def _read_named_rows(table: Table, header: list[str], labels: list[int], settings: ReadSettings) -> Records:
    """One row for each sensor, named in the first of the columns `labels`. The header may hold the times."""
    corner, names = header[labels[0]], table.column(labels[0])
    table.leave_out(header, sorted(set(labels) - {labels[0]}))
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
            f"{len(columns)} values the table looks transposed; write times as numbers or dates, give "
            f"--layout rows, or {PICK}"
        )
    return Records(values[:, _sample_order(headings)], tuple(names) if any(names) else (), settings.rate)


def _read_turned(
    table: Table, times: Row, columns: Sequence[int], header: list[str], settings: ReadSettings
) -> Records:
    """Read rows of sensors below a row of times, by turning them into columns with this header."""
    turned = [Row(times.line, [times.cells[index], *table.column(index)]) for index in columns]
    return read_columns(replace(table, rows=turned), header, [0], settings)


def _sample_order(headings: list[str]) -> np.ndarray:
    """The order of headings such as v1, v10, v2 by their numbers; else the order as it is."""
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", heading) for heading in headings]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return np.argsort([int(match[2]) for match in numbered if match], kind="stable")
    return np.arange(len(headings))


def _read_unlabelled(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Records:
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
        # An index may stand before the axis.
        first = int(
            counts_up(table.column(0))
            and table.width > 3
            and runs_one_way(table.column(1))
            and not runs_one_way(table.column(2))
        )
        kind = "sample number" if counts_up(table.column(first)) and not settings.axis else "time"
        heading = f"time {header[first]}" if time_unit(header[first]) else kind
        observed = read_columns(table, [*[""] * first, heading, *header[first + 1 :]], [first], settings)
        column = ("first", "second")[first]
        warning = f"{table.path}: its {column} column runs one way and was taken as the {kind}"
        return observed if settings.axis else _warned(observed, warning)
    if settings.layout == "columns" or (headed and not counts_up(header)):
        return _warned(read_columns(table, header, [], settings), *_blank_warnings(table))
    values, doubts = orient(str(table.path), table.numbers(range(table.width)), "auto", sensor_count)
    return Records(values, (), settings.rate, warnings=doubts + _blank_warnings(table))


def _read_bare_rows(
    table: Table, header: list[str], settings: ReadSettings, sensor_count: int | None
) -> Records:
    values = table.numbers(range(table.width))
    if len(values) not in (1, sensor_count) and _is_axis(table.rows, values[0]):
        below = table.with_first_row_as_header()
        observed = _read_turned(
            below, table.rows[0], range(table.width), ["time"] + ["-"] * len(below.rows), settings
        )
        return _warned(observed, f"{table.path}: its first row runs one way and was taken as the time")
    values = values[:, _sample_order(header)]
    if _numbers_rows(table, header, values):
        return Records(values[:, 1:], tuple(table.column(0)), settings.rate, warnings=_blank_warnings(table))
    if len(values) + len(table.blank_lines) == sensor_count:  # The rows of empty cells are dead sensors.
        places = np.searchsorted([row.line for row in table.rows], table.blank_lines)
        values, table = np.insert(values, places, np.nan, axis=0), replace(table, blank_lines=[])
    values, doubts = orient(str(table.path), values, settings.layout, sensor_count)
    return Records(values, (), settings.rate, warnings=doubts + _blank_warnings(table))


def _is_axis(rows: list[Row], first: np.ndarray) -> bool:
    """Whether the first row runs one way in even steps, or is the only one that runs one way."""
    steps = np.diff(first)
    is_monotonic = len(np.unique(first)) > max(SURELY_RISING - 1, len(first) / 2) and (
        all(steps >= 0) or all(steps <= 0)
    )
    return is_monotonic and (bool(is_ramp(first)) or not any(runs_one_way(row.cells) for row in rows[1:4]))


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


def _warned(observed: Records, *warnings: str) -> Records:
    return replace(observed, warnings=observed.warnings + warnings)
