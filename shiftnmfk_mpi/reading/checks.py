"""The last step of every reader: check the observations, and join them to the sensors."""

from typing import Any

import numpy as np

from ..data.records import Records
from ..support.columns import side_by_side
from ..support.errors import InputError
from ..support.wording import counted
from .cells import without_overloads
from .grid import FEWEST_SAMPLES
from .observed import is_ramp
from .sensor_list import SensorList
from .siting import sited_by_name

_MISSING_CODES = (-99, -999, -999.9, -999.25, -9999, -99999, -999999, -32767, -32768)


def checked_records(source: str, observed: Records, listed: SensorList | None, reverse_time: bool) -> Records:
    """Make records of what a reader found, or refuse it. `source` names the input in messages."""
    count = len(observed.values)
    in_turn = np.asarray if observed.skew is None else side_by_side
    _check_values(source, in_turn(observed.values), bool(observed.axis) or observed.uncertainty is not None)
    if observed.names:
        check_names(source, observed.names)
    if listed is not None:
        observed = sited_by_name(
            source, observed, observed.names or None, listed, observed.values.shape[1]
        ).applied(observed)
    names = observed.names or tuple(str(number) for number in range(1, count + 1))
    warnings = observed.warnings
    values, overloads = without_overloads(observed.values)
    warnings += tuple(f"{source}: sample {m + 1} of sensor {names[n]}{said}" for n, m, said in overloads)
    values, coded = _without_missing_code(source, values)
    warnings += coded
    warnings += tuple(
        f"{source}: sensor {name} runs in even steps, like an axis, and would pass for a source. If it is one, "
        "remove it, or make it a table's first column and head it 'time'"
        for name in np.compress(is_ramp(values), names)
    )
    own: dict[str, Any] = vars(observed) | {"values": values, "names": names}
    own |= {"warnings": warnings, "start": float(observed.start)}
    own["left_out"] += listed.left_out if listed else ()
    if reverse_time and observed.skew is not None:
        own["skew"] = -observed.skew
    if reverse_time and observed.channels > 1:  # The channels keep their order.
        own["values"] = values.reshape(count, observed.channels, -1)[:, ::-1].reshape(count, -1)
    for name in ("values", "components", "uncertainty", "skew"):
        if own[name] is not None:
            own[name] = np.ascontiguousarray(own[name][..., ::-1] if reverse_time else own[name])
    return Records(**own)


def _check_values(source: str, values: np.ndarray, is_spectral: bool = False) -> None:
    count, samples = values.shape
    if count < 2:
        cure = (
            "one spectrum, which is too few; give a folder or several files"
            if is_spectral
            else "1 sensor; give at least 2, one in each row"
        )
        raise InputError(f"{source}: has {cure if count else 'no sensor; give at least 2'}")
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"{source}: has {counted(samples, 'sample')} for each of {count} sensors; give at least "
            f"{FEWEST_SAMPLES}, and check that it is the right file and not transposed"
        )
    for sensor, sample in np.argwhere(np.isinf(values))[:1]:
        raise InputError(
            f"{source}: sample {sample + 1} of sensor {sensor + 1} is infinite; use NaN if it is missing"
        )
    if np.isnan(values).all():
        raise InputError(f"{source}: every sample is missing; check that it is the right input")
    if np.nanmin(values) == np.nanmax(values) == 0:
        raise InputError(f"{source}: every sample is zero; check that it is the right input")


def check_names(source: str, names: tuple[str, ...]) -> None:
    """Refuse names that are empty or repeat."""
    seen = set()
    for number, name in enumerate(names, 1):
        if not name or name in seen:
            problem = f"repeats the name {name!r}" if name else "has no name"
            raise InputError(f"{source}: sensor {number} {problem}; give each sensor a name of its own")
        seen.add(name)


def _without_missing_code(source: str, values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Loggers write a number such as -9999 for a missing sample. It stands far below all the rest."""
    lowest = np.nanmin(values)
    if lowest not in _MISSING_CODES or np.any((values > lowest) & (values < lowest / 2)):
        return values, ()
    cleaned = np.where(values == lowest, np.nan, values)
    _check_values(source, cleaned)
    return cleaned, (f"{source}: the value {lowest:g} was taken to mark missing samples",)
