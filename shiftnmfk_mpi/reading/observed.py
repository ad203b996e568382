"""Observations as a file gives them, and which way round a bare array is."""

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from .grid import FEWEST_SAMPLES

_CLEARLY_SMOOTHER = 0.3
_MOST_SENSORS_PER_SAMPLE = 4


def is_ramp(values: np.ndarray) -> np.ndarray:
    """Whether each row rises or falls in even steps, as an axis does and no sensor's record would."""
    steps = np.diff(values)
    return np.ptp(steps, axis=-1) < np.abs(steps.mean(axis=-1)) / 10


def orient(
    source: str, values: np.ndarray, layout: str, sensor_count: int | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Give an array with no labels one row for each sensor. Returns it and any warnings."""
    if layout != "auto":
        return (values if layout == "rows" else values.T), ()
    rows, columns = values.shape
    cure = "give --layout columns if each column is a sensor, or --layout rows if each row is"
    if rows > columns == sensor_count:
        return values.T, (f"{source} was read with one column for each of the {columns} sensors",)
    if rows > columns and rows != sensor_count:
        raise InputError(f"{source}: looks transposed, with {rows} rows of {columns} values; {cure}")
    could_be_sensors = rows != sensor_count and columns < _MOST_SENSORS_PER_SAMPLE * rows
    in_doubt = rows == columns or (
        could_be_sensors and _smoothness(values.T) > _smoothness(values) + _CLEARLY_SMOOTHER
    )
    if in_doubt:
        return values, (f"{source} was read with one row for each sensor, but may be transposed; {cure}",)
    return values, ()


def three_way(source: str, values: np.ndarray, settings: ReadSettings, rate: float | None) -> Records:
    """From (rows, channels, time), which is the only order that is read."""
    if settings.layout == "columns" or settings.axis:
        raise InputError(f"{source}: is read as (rows, channels, time); leave out --layout and --axis")
    rows, channels, samples = values.shape
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"{source}: has only {samples} samples along its last axis; give (rows, channels, time)"
        )
    return Records(values.reshape(rows, -1), rate=rate, channels=channels)


def _smoothness(values: np.ndarray) -> float:
    """The correlation of neighbours along the rows."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    scaled = finite / (np.abs(finite).max(initial=0) or 1)
    if scaled.size == 0:
        return 0.0
    centred = scaled - scaled.mean()
    return float(np.sum(centred[:, 1:] * centred[:, :-1]) / (np.sum(centred**2) or 1))
