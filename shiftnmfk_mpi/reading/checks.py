"""The last step of every reader: check the observations, and join them to the sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.records import Records
from ..support.columns import side_by_side
from ..support.errors import InputError
from ..support.wording import brief_list, counted
from .cells import without_overloads
from .grid import FEWEST_SAMPLES
from .observed import is_ramp
from .sensor_list import SensorList
from .siting import sited_by_name

_MISSING_CODES = (-99, -999, -999.9, -999.25, -9999, -99999, -999999, -32767, -32768)
_CURE = "take envelopes first, as `shiftnmfk prepare` does"
_MEDIAN_OF_HALF_NORMAL = 0.6745
_DEEP = 6  # In standard deviations of the noise.
# Shares of the energy. Noise as strong as the signal puts at most a quarter below zero; noise alone, half.
_DEEP_SHARE = 0.08
_SWINGING_SHARE = 0.15
_BALANCED_SHARE = 0.4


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
    warnings += coded + check_signs(source, in_turn(values), names)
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


def check_signs(source: str, values: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
    """Refuse (N, M) values that are plainly signed, and return warnings about doubtful ones."""
    if not np.any(values < 0):
        return ()
    scaled = np.nan_to_num(values / np.nanmax(np.abs(values)))
    share = _negative_share(scaled)
    if share > 0.5 + max(0.25, 3 / np.sqrt(np.count_nonzero(scaled))):
        raise InputError(
            f"{source}: is mostly negative; give amplitudes on a linear scale (not dB) or, for waveforms, {_CURE}"
        )
    live = [(name, row / np.abs(row).max()) for name, row in zip(names, scaled, strict=True) if row.any()]
    signed = [name for name, row in live if _plunges(row) or _oscillates(row)]
    if 2 * len(signed) >= len(live) and share > _DEEP_SHARE:
        raise InputError(f"{source}: is a signed waveform, and the model needs non-negative signals; {_CURE}")
    if share > _BALANCED_SHARE:
        return (
            f"{source} is as much below zero as above: it is only noise, or else a waveform; if so, {_CURE}",
        )
    if signed:
        return (f"{source}: sensors {brief_list(signed)} go further below zero than noise does; {_CURE}",)
    return ()


def _negative_share(values: np.ndarray) -> float:
    return float(np.sum(np.minimum(values, 0) ** 2) / np.sum(values**2))


def _plunges(row: np.ndarray) -> bool:
    """Whether much of the energy lies far below what the usual negative value explains, as in bursts."""
    depths = -row[row < 0]
    if len(depths) < 10:
        return False
    deep = depths[depths > _DEEP * np.median(depths) / _MEDIAN_OF_HALF_NORMAL]
    return len(deep) > 1 and bool(np.sum(deep**2) > _DEEP_SHARE * np.sum(row**2))


def _oscillates(row: np.ndarray) -> bool:
    """Whether the autocorrelation about zero turns negative, which a non-negative signal's cannot."""
    if _negative_share(row) < _SWINGING_SHARE:
        return False
    correlation = np.fft.irfft(np.abs(np.fft.rfft(row, 2 * len(row))) ** 2)
    by_chance = 4 / np.sqrt(len(row))
    return bool(correlation.min() < -max(0.2, by_chance) * correlation[0])
