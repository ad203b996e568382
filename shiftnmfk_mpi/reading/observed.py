"""Observations as a file gives them, and which way round a bare array is."""

import numpy as np

from ..support.errors import InputError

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


def _smoothness(values: np.ndarray) -> float:
    """The correlation of neighbours along the rows."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    scaled = finite / (np.abs(finite).max(initial=0) or 1)
    if scaled.size == 0:
        return 0.0
    centred = scaled - scaled.mean()
    return float(np.sum(centred[:, 1:] * centred[:, :-1]) / (np.sum(centred**2) or 1))
