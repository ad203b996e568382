"""Records and sensors from whatever a Python caller holds: a path, an array, a DataFrame or prepared records."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from .checks import checked_records
from .containers import real_matrix
from .files import read_records, with_sensors
from .grid import Clock, onto_grid
from .observed import three_way
from .picking import picked_sensors, picked_window
from .sensor_list import SensorList
from .sensors import read_sensor_list, sensor_list_from_array, sensor_list_from_table
from .splitting import Row
from .table import Table
from .table_shapes import read_observations
from .workbooks import cell_text


def paths_in(given: Any) -> list[Path] | None:
    """`given` as paths, if it is one or a collection of them."""
    many = [given] if isinstance(given, str | PathLike) else given
    is_paths = (
        isinstance(many, Sequence) and len(many) and all(isinstance(each, str | PathLike) for each in many)
    )
    return [Path(each) for each in many] if is_paths else None


def sensors_from(given: Any, decimal: str = "auto", unit: str | None = None) -> SensorList | None:
    """From a path, a DataFrame with the columns of a sensor file, or an (N, 2|3) array."""
    if given is None:
        return None
    if isinstance(given, str | PathLike):
        return read_sensor_list(Path(given), decimal, unit)
    if has_headings(given):
        return sensor_list_from_table(_table("sensors", given, "name"), unit)
    return replace(sensor_list_from_array("sensors", real_matrix("sensors", given)), unit=unit)


def records_from(V: Any, sensors: Any, settings: ReadSettings) -> Records:
    """Check and copy the caller's observations.

    An array has one row for each sensor, unless ``settings.layout`` is "columns"; NaN or a mask marks a gap. With
    ``settings.axis``, its first row is that axis. A DataFrame with headings is read as its CSV file would be.
    """
    listed = sensors_from(sensors, settings.decimal, settings.sensor_unit)
    if paths := paths_in(V):
        return read_records(paths, listed, settings)
    if isinstance(V, Records):
        if replace(settings, sensor_unit=None) != ReadSettings():
            raise InputError("prepared records are read already: give those settings to `prepare`")
        return with_sensors(V, listed) if listed else V
    if has_headings(V):
        table = _table("V", V, "time")
        observed = read_observations(
            table, table.headers[0].cells, settings, len(listed.coordinates) if listed else None
        )
    else:
        observed = picked_sensors(_from_array(real_matrix("V", V, 3), listed, settings), settings.columns)
    observed = picked_window("V", replace(observed, axis=settings.axis or observed.axis), settings)
    return checked_records("V", observed, listed, settings.reverse_time)


def _from_array(values: np.ndarray, listed: SensorList | None, settings: ReadSettings) -> Records:
    if values.ndim == 3:
        return three_way("V", values, settings, settings.rate)
    doubts: tuple[str, ...] = ()
    if settings.layout == "auto" and listed is None and len(values) > values.shape[1]:
        doubts = ("V has more sensors than samples, so it may be transposed: give V.T, or layout='rows'",)
    values = values.T if settings.layout == "columns" else values
    if not settings.axis:
        return Records(values, rate=settings.rate, warnings=doubts)
    if abs(np.sign(np.diff(values[0])).sum()) != values.shape[1] - 1:
        raise InputError(
            f"V: its first row must be the {settings.axis} axis, and does not run one way; put it there"
        )
    clock = Clock(values[0], [f"V, sample {number + 1}" for number in range(values.shape[1])])
    gridded, rate, start, skew = onto_grid("V", [(clock, row) for row in values[1:]], None)
    return Records(gridded, (), rate, start, warnings=doubts, falling=clock.falls, skew=skew)


def has_headings(frame: Any) -> bool:
    """A DataFrame whose columns are merely numbered is an array, unless its index holds dates."""
    if not (hasattr(frame, "columns") and hasattr(frame, "itertuples")):
        return False
    return (
        any(isinstance(name, str) for name in (*frame.columns, frame.index.name))
        or frame.index.dtype.kind in "mM"
    )


def _table(name: str, frame: Any, index_heading: str) -> Table:
    """The index comes first, unless it merely counts the rows."""
    has_index = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    heading = frame.index.name or ("name" if frame.index.dtype.kind == "O" else index_heading)
    header = [str(each) for each in ([heading, *frame.columns] if has_index else frame.columns)]
    rows = [
        Row(number, list(map(cell_text, row))) for number, row in enumerate(frame.itertuples(has_index), 1)
    ]
    if not rows:
        raise InputError(f"{name}: has no rows; check that it is the right table")
    return Table(Path(name), rows, [Row(0, header)], [], 0, ",", "point", row_word="row")
