"""Observations and positions among the named arrays of a binary file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.memory import check_size
from ..support.wording import brief_list
from .cells import SURELY_RISING
from .containers import open_arrays, real_matrix
from .grid import Clock, onto_grid
from .headings import time_unit, words
from .observed import orient, three_way
from .picking import picked_sensors
from .prepared import is_prepared, load_prepared

_OBSERVATIONS = ("v", "observations", "observation", "obs", "values", "data", "signals", "records")
_POSITIONS = ("sensors", "positions", "sensorpositions", "coordinates", "coords", "xy", "xyz")
_TIMES = ("time", "times", "t")
_RATES = ("rate", "fs", "samplerate", "samplingrate")
_NAMES = ("names", "sensornames", "sensors", "stations")


def read_observation_arrays(
    path: Path, kind: str, settings: ReadSettings, sensor_count: int | None
) -> Records:
    """Read the observations, with the times, the rate and the names that are stored beside them."""
    with open_arrays(path, kind) as arrays:
        if is_prepared(arrays):
            observed = picked_sensors(load_prepared(path, settings), settings.columns)
            return replace(observed, rate=_agreed_rate(path, observed.rate, settings.rate))
        chosen = _observation_name(path, arrays, settings.variable)
        check_size(
            str(path),
            math.prod(arrays[chosen].shape[:1]),
            math.prod(arrays[chosen].shape[1:]),
            "save a part of it",
        )
        values = real_matrix(str(path), arrays[chosen], 3)
        stated = [name for name in arrays if _key(name) in _NAMES[:2]]
        times = _beside(arrays, _TIMES, "iuf", values.shape)
        names = _beside(arrays, _NAMES, "SUO", values.shape)
        names = _beside(arrays, _NAMES[:2], "iuf", values.shape) if names is None else names
        rates = _beside(arrays, _RATES, "iuf", (1,))
        used = _NAMES + _RATES + (() if times is None else _TIMES)
        unused = [
            name for name in arrays if name != chosen and _key(name) not in used and arrays[name].size > 1
        ]
    if stated and names is None:
        raise InputError(
            f"{path}: its {stated[0]!r} are not one text for each sensor; correct or remove them"
        )
    rate = _agreed_rate(path, None if rates is None else float(rates[0]), settings.rate)

    left_out = (f"the arrays {brief_list(unused)}",) if unused else ()
    if values.ndim == 3:
        observed = _three_way(path, three_way(str(path), values, settings, rate), times, settings)
        return picked_sensors(
            replace(observed, names=_labels(names, values), left_out=left_out), settings.columns
        )

    layout = settings.layout
    rows, columns = values.shape
    if layout == "auto" and rows != columns and times is not None:
        layout = "rows" if len(times) == columns else "columns"
    elif layout == "auto" and rows != columns and names is not None:
        layout = "rows" if len(names) == rows else "columns"
    notes: tuple[str, ...] = ()
    if times is None and names is None and _begins_with_times(values, layout, sensor_count):
        times, values, layout = values[:, 0], values[:, 1:], "columns"
        notes = (f"{path}: its rising first column was taken as the time",)
    values, doubts = orient(str(path), values, layout, sensor_count)

    start, skew = 0.0, None
    if times is not None:
        values, rate, start, skew = _on_grid(path, values, times, rate, settings)
    return picked_sensors(
        Records(
            values, _labels(names, values), rate, start, warnings=notes + doubts, left_out=left_out, skew=skew
        ),
        settings.columns,
    )


def _labels(names: np.ndarray | None, values: np.ndarray) -> tuple[str, ...]:
    return tuple(map(_text, names)) if names is not None and len(names) == len(values) else ()


def _on_grid(
    path: Path, values: np.ndarray, times: np.ndarray, rate: float | None, settings: ReadSettings
) -> tuple[np.ndarray, float | None, float, np.ndarray | None]:
    if len(times) != values.shape[1] or np.isinf(times).any() or np.isinf(values).any():
        raise InputError(f"{path}: needs one finite time for each finite sample; check it and --layout")
    places = [f"{path}, sample {index + 1}" for index in range(len(times))]
    unit = time_unit(settings.time_unit or "")
    clock = Clock(times * (unit or 1.0), places, "seconds" if unit else "unstated")
    return onto_grid(str(path), [(clock, row) for row in values], rate)


def _three_way(path: Path, observed: Records, times: np.ndarray | None, settings: ReadSettings) -> Records:
    """With the rate and the start that any `times` give."""
    if times is None:
        return observed
    channels = observed.values.reshape(-1, len(observed.times))
    channels, rate, start, skew = _on_grid(path, channels, times, observed.rate, settings)
    if skew is not None:
        raise InputError(f"{path}: its times are uneven, which three-way data cannot be; resample it evenly")
    return replace(observed, values=channels.reshape(len(observed.values), -1), rate=rate, start=start)


def read_position_array(path: Path, kind: str) -> np.ndarray:
    """The (N, 2|3) array of positions."""
    with open_arrays(path, kind) as arrays:
        fitting = [name for name in _matrices(arrays) if min(arrays[name].shape) <= 3]
        chosen = _preferred(fitting, _POSITIONS)
        if chosen is None:
            raise InputError(f"{path}: has no single array of x, y and optionally z; name it 'sensors'")
        positions = real_matrix(str(path), arrays[chosen])
    return positions.T if positions.shape[1] > 3 else positions


def _observation_name(path: Path, arrays: Mapping[str, Any], variable: str | None) -> str:
    matrices = _matrices(arrays) + _matrices(arrays, 3)
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in list(matrices or arrays)[:8]) or "nothing"
    if variable is not None:
        wanted = variable.strip("/")
        found = [wanted] if wanted in arrays else [name for name in matrices if _key(name) == _key(wanted)]
        if len(found) != 1:
            raise InputError(f"{path}: has no array {variable!r}; it holds {listed}")
        return found[0]
    if not matrices:
        raise InputError(
            f"{path}: has no table of real numbers, only {listed}; save one of sensors by samples"
        )
    observed = [name for name in matrices if _key(name) not in _POSITIONS] or matrices
    # A single table is the observations even beside three-way arrays, unless one of those has a usual name.
    chosen = _preferred(observed, _OBSERVATIONS) or _preferred(
        [name for name in observed if name in _matrices(arrays)], _OBSERVATIONS
    )
    if chosen is None:
        raise InputError(f"{path}: holds several arrays, {listed}; choose one with --variable")
    return chosen


def _key(name: str) -> str:
    return "".join(words(name.rpartition("/")[2]))


def _matrices(arrays: Mapping[str, Any], axes: int = 2) -> list[str]:
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf"}
    return [name for name, array in numeric.items() if sum(size > 1 for size in array.shape) == axes]


def _preferred(names: list[str], usual: tuple[str, ...]) -> str | None:
    """The only name, or the only one of the usual names."""
    found = [name for name in names if _key(name) in usual] or names
    return found[0] if len(found) == 1 else None


def _beside(
    arrays: Mapping[str, Any], usual: tuple[str, ...], kinds: str, sizes: tuple[int, ...]
) -> np.ndarray | None:
    """The vector with a usual name, one of these kinds of type, and one of these sizes."""
    fitting = [name for name, array in arrays.items() if array.dtype.kind in kinds and array.size in sizes]
    chosen = _preferred([name for name in fitting if _key(name) in usual], usual)
    return None if chosen is None else np.ravel(arrays[chosen])


def _text(name: Any) -> str:
    name = f"{name:.15g}" if isinstance(name, float) else name
    return (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip()


def _begins_with_times(values: np.ndarray, layout: str, sensor_count: int | None) -> bool:
    rows, columns = values.shape
    by_columns = layout == "columns" or (layout == "auto" and rows > columns and rows != sensor_count)
    rises = rows >= SURELY_RISING and bool(np.all(values[1:, 0] > values[:-1, 0]))
    return by_columns and rises and columns != sensor_count


def _agreed_rate(path: Path, stored: float | None, given: float | None) -> float | None:
    if stored is not None and not 0 < stored < np.inf:
        raise InputError(f"{path}: its rate is {stored:g}; store one above 0")
    if stored and given and not np.isclose(stored, given, rtol=1e-6, atol=0):
        raise InputError(f"{path}: its rate is {stored:g} Hz, not {given:g}; leave out --rate")
    return stored or given
