"""The sensor file: names and coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..data.geodesy import GEOGRAPHIC_AXES, geographic_sensors
from ..data.records import Sensors
from ..support.errors import InputError
from .cells import counts_up, is_missing, is_number
from .containers import container_kind
from .headings import coordinate, length_unit, name_rank, names_correction, names_index, time_unit, words
from .splitting import Row
from .table import Table, read_table
from .variables import read_position_array

CARTESIAN_AXES = ("x", "y", "z")
# By preference, where a file has several.
_SYSTEMS = (CARTESIAN_AXES, ("easting", "northing", "elevation"), GEOGRAPHIC_AXES)
_VERTICALS = ("z", "elevation", "height", "depth")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_PART}\s*[°º]?\s*(?:(?<=[°º ]){_PART}\s*['\u2032\u2019]?\s*)?"
    rf"(?:(?<=['\u2032\u2019 ]){_PART}\s*(?:[\"\u2033\u201d]|'')?\s*)?([NSEW]?)"
)


@dataclass(frozen=True)
class SensorList:
    """The content of a sensor file.

    Attributes
    ----------
    coordinates : (N, 2) or (N, 3)
        The user's numbers, in the order of `axes`.
    namings
        The columns that may name the sensors, the likeliest first.
    corrections : (N, 2) or None
        As in `Sensors`.
    """

    source: str
    coordinates: np.ndarray
    axes: tuple[str, ...]
    namings: tuple[tuple[str, ...], ...] = ()
    warnings: tuple[str, ...] = ()
    corrections: np.ndarray | None = None

    def placed(self, rows: Sequence[int]) -> Sensors:
        """The sensors of these rows, in a Cartesian frame."""
        chosen = self.coordinates[list(rows)]
        if len(chosen) > 1 and not np.ptp(chosen, axis=0).any():
            raise InputError(f"{self.source}: all the sensors are at one point; give each its own position")
        sensors = geographic_sensors(chosen) if self.axes[0] == "latitude" else Sensors(chosen, self.axes)
        return (
            sensors
            if self.corrections is None
            else replace(sensors, corrections=self.corrections[list(rows)])
        )


def read_sensor_list(path: Path, decimal: str = "auto") -> SensorList:
    """Read a table of coordinates, or an array of x, y and optionally z."""
    kind = container_kind(path)
    if kind is not None:
        return sensor_list_from_array(str(path), read_position_array(path, kind))
    table = read_table(path, decimal, short_rows=True)
    if len(table.rows) > 1 and not table.rows[0].cells[0] and counts_up(table.rows[0].cells[1:]):
        table = table.with_first_row_as_header()
    for header in reversed(table.headers):
        for axes in _SYSTEMS:
            if set(axes[:2]) <= set(map(coordinate, header.cells)):
                return _read_headed(table, header, axes)
    return _read_by_position(table)


def sensor_list_from_array(source: str, positions: np.ndarray) -> SensorList:
    """Check an (N, 2|3) array of Cartesian positions."""
    if positions.shape[1] not in (2, 3):
        raise InputError(f"{source}: has the shape {positions.shape}; give x, y and optionally z in each row")
    for row in np.flatnonzero(~np.isfinite(positions).all(axis=1))[:1]:
        raise InputError(f"{source}: row {row + 1} is missing or infinite; give every sensor a position")
    return SensorList(source, positions, CARTESIAN_AXES[: positions.shape[1]])


def _read_headed(table: Table, header: Row, axes: tuple[str, ...]) -> SensorList:
    meanings = [coordinate(heading) for heading in header.cells]
    filled = [each for index, each in enumerate(meanings) if not all(map(is_missing, table.column(index)))]
    used = [*axes[:2], *[each for each in _VERTICALS if each in filled][:1]]
    for meaning in used:
        if meanings.count(meaning) > 1:
            raise table.refusal(header, f"two columns give the {meaning}; keep one")
    columns = [meanings.index(meaning) for meaning in used]
    geographic = axes == GEOGRAPHIC_AXES
    units = [length_unit(header.cells[index]) for index in columns]
    if len({1.0 if geographic else None, *units} - {None}) > 1:
        cure = "give the elevation in metres" if geographic else "give all coordinates in one unit"
        raise table.refusal(header, f"the units of length differ; {cure}")

    coordinates = _coordinates(_with_decimal_degrees(table, columns[:2]) if geographic else table, columns)
    if geographic:
        for row in np.flatnonzero((np.abs(coordinates[:, :2]) > (90, 360)).any(axis=1))[:1]:
            problem = (
                "latitude or longitude is out of range; give degrees, and check that they are not swapped"
            )
            raise table.refusal(table.rows[row], problem)
    warnings: tuple[str, ...] = ()
    if used[-1] == "depth":
        coordinates[:, 2] = 0 - coordinates[:, 2]
        warnings = (f"{table.path} gives depths; positions are reported with {axes[2]} = -depth",)

    others = [index for index in range(table.width) if index not in columns]
    ranked = [(rank, index) for index in others if (rank := name_rank(header.cells[index])) is not None]
    named = [index for _, index in sorted(ranked)]
    # Under another heading, only text before the coordinates is likelier a name than a remark.
    named += [
        index for index in others if index not in named and index < min(columns) and table.holds_words(index)
    ]
    return SensorList(
        str(table.path),
        coordinates,
        axes[: len(columns)],
        _namings(table, named),
        warnings,
        _corrections(table, header),
    )


def _corrections(table: Table, header: Row) -> np.ndarray | None:
    """A column for P and one for S, in the time unit. One that names no wave is added to both."""
    columns = [index for index, heading in enumerate(header.cells) if names_correction(heading)]
    corrections = np.zeros((len(table.rows), 2))
    for index in columns:
        heading = header.cells[index]
        first = words(heading)[0]
        waves = ["ps".index(first)] if first in ("p", "s") else [0, 1]
        corrections[:, waves] += np.nan_to_num(table.numbers([index])) * (time_unit(heading) or 1.0)
    return corrections if columns else None


def _read_by_position(table: Table) -> SensorList:
    """With no header that we know: x, y and optionally z, and perhaps a column of names."""
    path = table.path
    cure = "add a header such as name,x,y,z or name,latitude,longitude"
    header = next((row for row in reversed(table.headers) if not row.commented), None)
    headings = header.cells if header else [""] * table.width
    if header and any(map(coordinate, headings)):
        raise table.refusal(header, f"the header names no pair of coordinates; {cure}")
    filled = [index for index in range(table.width) if not all(map(is_missing, table.column(index)))]
    named = [
        index
        for index in filled
        if table.holds_words(index) or name_rank(headings[index]) is not None or names_index(headings[index])
    ]
    if header and not headings[0] and 0 not in named:
        named.append(0)
    columns = [index for index in filled if index not in named]
    warnings = []
    if not named and len(columns) in (3, 4) and _numbers_sensors(table, columns):
        named = [columns.pop(0)]
        if len(columns) == 2:
            warnings.append(f"{path}: the first column was taken as sensor numbers; if it is x, {cure}")
    if len(columns) not in (2, 3):
        raise InputError(
            f"{path}: has {len(columns)} columns of numbers; give a row for each sensor, and {cure}"
        )
    coordinates = _coordinates(table, columns)
    axes = CARTESIAN_AXES[: len(columns)]
    if header or _may_be_degrees(coordinates[:, :2]):
        warnings.append(
            f"{path}: the columns were taken as Cartesian {', '.join(axes)}; if they are not, {cure}"
        )
    return SensorList(str(path), coordinates, axes, _namings(table, named), tuple(warnings))


def _numbers_sensors(table: Table, columns: list[int]) -> bool:
    """Whether the first of three or four columns of numbers identifies the sensors."""
    cells = table.column(columns[0])
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    if len(columns) == 4:
        return True
    numbers = [int(cell) for cell in cells]
    rest = {tuple(row.cells[index] for index in columns[1:]) for row in table.rows}
    return max(numbers) - min(numbers) + 1 == len(numbers) == len(rest) > 2


def _may_be_degrees(points: np.ndarray) -> bool:
    reach = np.abs(points).max(axis=0)
    return bool(reach.max() <= 180 and reach.min() <= 90 and np.ptp(points, axis=0).max() < reach.max() / 20)


def _coordinates(table: Table, columns: list[int]) -> np.ndarray:
    coordinates = table.numbers(columns)
    for row, column in np.argwhere(np.isnan(coordinates))[:1]:
        problem = f"column {columns[column] + 1} is empty or cut off; give every sensor all its coordinates"
        raise table.refusal(table.rows[row], problem)
    return coordinates


def _with_decimal_degrees(table: Table, columns: list[int]) -> Table:
    """Rewrite angles such as 53°30'N as numbers."""

    def decimal(cell: str) -> str:
        angle = _ANGLE.fullmatch(cell.upper())
        if angle is None or is_number(cell):
            return cell
        before, *parts, after = angle.groups("0")
        degrees = sum(float(part.replace(",", ".")) / 60**place for place, part in enumerate(parts))
        return f"{-degrees if {before, after} & set('-SW') else degrees:.12f}"

    rows = [
        row._replace(
            cells=[decimal(cell) if index in columns else cell for index, cell in enumerate(row.cells)]
        )
        for row in table.rows
    ]
    return replace(table, rows=rows)


def _namings(table: Table, columns: list[int]) -> tuple[tuple[str, ...], ...]:
    """Those of the columns that tell all the sensors apart."""
    candidates = [tuple(table.column(index)) for index in columns if any(table.column(index))]
    distinct = tuple(names for names in candidates if all(names) and len(set(names)) == len(names))
    if candidates and not distinct:
        names = candidates[0]
        row = next(row for row, name in enumerate(names) if not name or name in names[:row])
        problem = f"repeats the name {names[row]!r}" if names[row] else "has no name"
        raise table.refusal(table.rows[row], f"{problem}; give each sensor a name of its own")
    return distinct
