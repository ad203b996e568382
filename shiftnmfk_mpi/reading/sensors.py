"""The sensor file: names and coordinates."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.calibration import CLOCK_TIME, PPM
from ..data.geodesy import GEOGRAPHIC_AXES
from ..support.errors import InputError
from .angles import read_degrees
from .cells import counts_up, is_missing
from .containers import container_kind
from .epochs import dated_rows
from .headings import (
    coordinate,
    length_unit,
    name_rank,
    names_correction,
    names_drift,
    names_index,
    time_unit,
    unit_name,
    words,
)
from .points import read_points
from .sensor_list import SensorList
from .splitting import Row
from .table import Table, read_table
from .variables import read_position_array
from .workbooks import is_workbook

CARTESIAN_AXES = ("x", "y", "z")
# By preference, where a file has several.
_SYSTEMS = (CARTESIAN_AXES, ("easting", "northing", "elevation"), GEOGRAPHIC_AXES)
_VERTICALS = ("z", "elevation", "height", "depth")
# A sensor's distance from the middle, over the usual one's.
_SUSPECT_FACTOR = 30
_WRONG_FACTOR = 3000
# Elevations that are all small numbers, under a wide array, may be in km.
_FEW_KM = 9
_WIDE_METRES = 2000
_METRES_PER_DEGREE = 111e3
_SURELY = 50  # See `_may_be_degrees`: headed x and y are doubted less readily.


def read_sensor_list(path: Path, decimal: str = "auto", unit: str | None = None) -> SensorList:
    """Read a table of coordinates, a file of points, or an array of x, y and optionally z.

    `unit` is that of the lengths that name none.
    """
    kind = container_kind(path)
    if kind is not None:
        return replace(sensor_list_from_array(str(path), read_position_array(path, kind)), unit=unit)
    if not is_workbook(path) and (points := read_points(path)):
        return replace(sensor_list_from_table(points[0], unit), epochs=points[1])
    table = read_table(path, decimal, short_rows=True)
    if len(table.rows) > 1 and not table.rows[0].cells[0] and counts_up(table.rows[0].cells[1:]):
        table = table.with_first_row_as_header()
    return sensor_list_from_table(table, unit)


def sensor_list_from_table(table: Table, unit: str | None) -> SensorList:
    """By its header or, if that names no coordinates, by the order of its columns."""
    listed = next(
        filter(None, (_read_headed(table, header, unit) for header in reversed(table.headers))), None
    )
    listed = listed or replace(_read_by_position(table), unit=unit)
    _check_far_sensors(table, listed)
    listed = _each_sensor_once(listed) if listed.epochs else listed
    left_out = tuple(
        f"{note} of {table.path.name}" if table.row_word == "line" else note for note in table.left_out
    )
    return replace(listed, warnings=(*table.warnings, *listed.warnings), left_out=left_out)


def sensor_list_from_array(source: str, positions: np.ndarray) -> SensorList:
    """Check an (N, 2|3) array of Cartesian positions."""
    if positions.shape[1] not in (2, 3):
        raise InputError(f"{source}: has the shape {positions.shape}; give x, y and optionally z in each row")
    for row in np.flatnonzero(~np.isfinite(positions).all(axis=1))[:1]:
        raise InputError(f"{source}: row {row + 1} is missing or infinite; give every sensor a position")
    return SensorList(source, positions, CARTESIAN_AXES[: positions.shape[1]])


def _read_headed(table: Table, header: Row, unit: str | None) -> SensorList | None:
    """None if the header names no pair of coordinates."""
    meanings = [coordinate(heading) for heading in header.cells]
    systems = [axes for axes in _SYSTEMS if set(axes[:2]) <= set(meanings)]
    if not systems:
        return None
    filled = [each for index, each in enumerate(meanings) if not all(map(is_missing, table.column(index)))]
    # A depth counts down from the elevation of the ground.
    verticals = [each for each in _VERTICALS if each in filled]
    is_buried = verticals[:1] == ["elevation"] and "depth" in verticals
    verticals = ["elevation", "depth"] if is_buried else verticals[:1]
    for meaning in (*systems[0][:2], *verticals):
        if meanings.count(meaning) > 1:
            raise table.refusal(header, f"two columns give the {meaning}; keep one")
    axes = systems[0]
    if axes != GEOGRAPHIC_AXES and _may_be_degrees(
        _coordinates(table, [meanings.index(each) for each in axes[:2]]), _SURELY
    ):
        if GEOGRAPHIC_AXES in systems:
            axes = GEOGRAPHIC_AXES
        elif not unit and not length_unit(header.cells[meanings.index(axes[0])]):
            table.warnings.append(
                f"{table.path}: its {axes[0]} and {axes[1]} look like degrees but were taken as Cartesian; if they "
                "are degrees, head them longitude and latitude"
            )
    columns = [meanings.index(meaning) for meaning in (*axes[:2], *verticals)]
    below = [row.cells for row in table.headers if row.line > header.line]
    headings = [" ".join(cells) for cells in zip(header.cells, *below[:1], strict=True)]
    coordinates, used, unit = _in_one_unit(table, headings, columns, axes == GEOGRAPHIC_AXES, unit)
    if verticals[-1:] == ["depth"]:
        ground = coordinates[:, 2] if len(verticals) > 1 else 0
        coordinates = np.column_stack([coordinates[:, :2], ground - coordinates[:, -1]])
        said = "elevation - depth" if len(verticals) > 1 else "-depth"
        table.warnings.append(f"{table.path} gives depths; positions are reported with {axes[2]} = {said}")

    others = [index for index in range(table.width) if index not in used]
    ranked = [(rank, index) for index in others if (rank := name_rank(header.cells[index])) is not None]
    named = [index for _, index in sorted(ranked)]
    # Under another heading, only text before the coordinates is likelier a name than a remark.
    named += [
        index for index in others if index not in named and index < min(columns) and table.holds_words(index)
    ]
    names = _spelt_alike(table.column(named[0]) if named else [])
    periods, dates = dated_rows(table, header.cells, names)
    unused = [i for i in others if i not in (*named, *dates) and not _is_of_timing(header.cells[i])]
    table.leave_out(header.cells, [index for index in unused if any(table.column(index))])
    table.warnings.extend(
        f"{table.path}: its {meanings[index]} was not used, as it has the {verticals[0]}; put their sum in one column"
        for index in unused
        if meanings[index] in _VERTICALS and meanings[index] in filled
    )
    namings = (names,) if periods else _namings(table, named)
    listed = SensorList(
        str(table.path),
        coordinates,
        axes[: coordinates.shape[1]],
        namings,
        (),
        _corrections(table, header),
        unit,
    )
    epochs = [
        listed.epochs_of(row)[0]._replace(start=start, end=end) for row, (start, end) in enumerate(periods)
    ]
    return replace(listed, epochs=tuple(epochs))


def _spelt_alike(names: list[str]) -> tuple[str, ...]:
    """Each as it is first written, whatever its case and punctuation."""
    firsts = {tuple(words(name)) or name: name for name in reversed(names)}
    return tuple(firsts[tuple(words(name)) or name] for name in names)


def _each_sensor_once(listed: SensorList) -> SensorList:
    """From a list that has a row for each epoch."""
    (names,) = listed.namings
    distinct = tuple(dict.fromkeys(names))
    firsts = [names.index(name) for name in distinct]
    return replace(
        listed, coordinates=listed.coordinates[firsts], namings=(distinct,),
        corrections=None if listed.corrections is None else listed.corrections[firsts],
        epochs=tuple(epoch._replace(row=distinct.index(names[epoch.row])) for epoch in listed.epochs),
    )  # fmt: skip


def _in_one_unit(
    table: Table, headings: list[str], columns: list[int], geographic: bool, unit: str | None
) -> tuple[np.ndarray, list[int], str | None]:
    """The `columns` in the unit of the first, or in degrees and metres; all that were read for that; and the unit."""
    stated = [length_unit(headings[index]) or length_unit(unit or "") for index in columns]
    if not geographic:
        common = next(filter(None, stated), None)
        if common and not stated[0] and len(set(stated) - {None}) > 1:
            raise InputError(
                f"{table.path}: the units of length differ, and some are not named; give --sensor-unit"
            )
        scales = [(each or common or 1.0) / (common or 1.0) for each in stated]
        return _coordinates(table, columns) * scales, columns, unit_name(stated[0]) if stated[0] else None
    degrees, hemispheres = read_degrees(table, headings, columns[:2])
    heights = table.numbers(columns[2:])
    coordinates = _complete(
        table, columns, np.hstack([degrees, heights * [each or 1.0 for each in stated[2:]]])
    )
    is_wide = np.ptp(degrees[:, 0]) * _METRES_PER_DEGREE > _WIDE_METRES
    if heights.size and not stated[2] and is_wide and np.abs(heights).max() < _FEW_KM and (heights % 1).any():
        table.warnings.append(
            f"{table.path}: its heights were taken as metres; if they are km, give --sensor-unit km"
        )
    return coordinates, columns + hemispheres, None


def _check_far_sensors(table: Table, listed: SensorList) -> None:
    """A slip of the pen, or a receiver with no fix, puts one sensor far from all the others."""
    points, geographic = listed.coordinates[:, :2].copy(), listed.axes[0] == "latitude"
    if geographic:
        points[:, 1] = (points[:, 1] - points[0, 1] + 180) % 360
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    row, usual = int(distances.argmax()), float(np.quantile(distances, 0.75, method="lower"))
    if len(points) > 3 and distances[row] > _SUSPECT_FACTOR * usual > 0:
        name = f"sensor {listed.namings[0][row]}" if listed.namings else "this sensor"
        problem = f"{name} is {distances[row] / usual:,.0f} times as far from the middle as most; check its coordinates"
        if geographic:
            problem += ", and that its latitude and longitude are not swapped"
        if distances[row] > _WRONG_FACTOR * usual:
            raise table.refusal(table.rows[row], problem)
        table.warnings.append(f"{table.place(table.rows[row])}: {problem}")


def _is_of_timing(heading: str) -> bool:
    """Whether it names a correction, a drift, or the error of one as calibration.csv has it."""
    return (
        names_correction(own := heading.removesuffix("_std"))
        or names_drift(own)
        or words(own) == words(CLOCK_TIME)
    )


def _corrections(table: Table, header: Row) -> np.ndarray | None:
    """As in `Sensors`. A column that names no wave is the clock's if the file has drifts, and else is added to both."""
    drifts = [index for index, heading in enumerate(header.cells) if names_drift(heading)]
    if len(drifts) > 1:
        raise InputError(f"{table.path}: has {len(drifts)} columns of drifts; keep one")
    columns = [index for index, heading in enumerate(header.cells) if names_correction(heading)]
    corrections = np.zeros((len(table.rows), 4 if drifts else 2))
    corrections[:, 3:] = np.nan_to_num(table.numbers(drifts)) * PPM
    for index in columns:
        heading = header.cells[index]
        first = words(heading)[0]
        waves = ["ps".index(first)] if first in ("p", "s") else [2] if drifts else [0, 1]
        corrections[:, waves] += np.nan_to_num(table.numbers([index])) * (time_unit(heading) or 1.0)
        if "correction" not in words(heading) and not time_unit(heading):
            table.warnings.append(
                f"{table.path}: its column {heading!r} was applied as a time correction in seconds; head it "
                "'correction' if it is one, and otherwise rename it"
            )
    times = [index for index, heading in enumerate(header.cells) if words(heading) == words(CLOCK_TIME)]
    if drifts and times:
        corrections = np.hstack([corrections, _coordinates(table, times[:1])])
    return corrections if columns or drifts else None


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


def _may_be_degrees(points: np.ndarray, times: float = 20) -> bool:
    """Whether they are in the range of degrees, and farther from zero than from each other by the factor `times`."""
    reach = np.abs(points).max(axis=0)
    return bool(
        reach.max() <= 180 and reach.min() <= 90 and np.ptp(points, axis=0).max() < reach.max() / times
    )


def _coordinates(table: Table, columns: list[int]) -> np.ndarray:
    return _complete(table, columns, table.numbers(columns))


def _complete(table: Table, columns: list[int], coordinates: np.ndarray) -> np.ndarray:
    for row, column in np.argwhere(np.isnan(coordinates))[:1]:
        problem = f"column {columns[column] + 1} is empty or cut off; give every sensor all its coordinates"
        raise table.refusal(table.rows[row], problem)
    return coordinates


def _namings(table: Table, columns: list[int]) -> tuple[tuple[str, ...], ...]:
    """Those of the columns that tell all the sensors apart."""
    candidates = [tuple(table.column(index)) for index in columns if any(table.column(index))]
    distinct = tuple(names for names in candidates if all(names) and len(set(names)) == len(names))
    if candidates and not distinct:
        names = candidates[0]
        row = next(row for row, name in enumerate(names) if not name or name in names[:row])
        problem = f"repeats the name {names[row]!r}" if names[row] else "has no name"
        raise table.refusal(
            table.rows[row],
            f"{problem}; give each sensor a name of its own, or if it moved, a start date in each row",
        )
    return distinct
