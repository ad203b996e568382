"""What makes a Wood-Anderson seismogram of each channel, from the responses in StationXML or dataless SEED."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..reading.inventory import read_inventory
from ..recordings.index import Trace
from .seismograms import Layout

# That instrument, as IASPEI (2013) has it.
_PERIOD_SECONDS = 0.8
_DAMPING = 0.7
# In Hz. Below this it has little gain, and the noise of a short-period sensor would grow without end.
_LOWEST = 0.3
# Towards a recorder's Nyquist frequency its filter leaves nothing to restore.
_BELOW_NYQUIST = 0.8
_FREQUENCIES = 200
# Metres, and the derivative of the displacement.
_LENGTHS = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_DERIVATIVES = {
    "": 0, "S": 1, "SEC": 1, "S**2": 2, "S/S": 2, "S2": 2, "S^2": 2, "SEC**2": 2, "(S**2)": 2, "(SEC**2)": 2,
}  # fmt: skip
# Stages may differ from their sensitivity by this factor, which is 0.1 in magnitude. Past it, either may be wrong.
_MOST_MISMATCH = 1.26


class _Unusable(Exception):
    """Its one argument is the code of the doubt that says why a response is left out."""


@dataclass(frozen=True)
class Responses:
    """By a channel's id: each epoch's first and last second, and its counts to a metre at the `frequencies`.

    The channels that are `left_out`, for all or some of their recordings, each have the code of a doubt.
    """

    frequencies: np.ndarray
    epochs: dict[str, list[tuple[float, float, np.ndarray]]]
    left_out: dict[str, str]

    def wood_anderson(self, trace: Trace, frequencies: np.ndarray) -> np.ndarray | None:
        """The gain that gives nanometres, at a static magnification of one."""
        middle = trace.start + len(trace.samples) / trace.rate / 2
        own = [gains for start, end, gains in self.epochs.get(trace.code, ()) if start <= middle < end]
        if not own:
            return None
        logs, known = np.log(own[0]), np.log(self.frequencies)
        at = np.log(np.maximum(frequencies, self.frequencies[0]))
        response = np.exp(np.interp(at, known, logs.real) + 1j * np.interp(at, known, np.unwrap(logs.imag)))
        ratios = 1j * frequencies * _PERIOD_SECONDS
        fading = np.clip(2 * frequencies / _LOWEST - 1, 0, 1) * np.clip(
            (1 - 2 * frequencies / trace.rate) / (1 - _BELOW_NYQUIST) - 0.5, 0, 1
        )
        return 1e9 * ratios**2 / (ratios**2 + 2 * _DAMPING * ratios + 1) / response * fading


def read_responses(path: Path, layout: Layout) -> Responses:
    """Those of the recordings' channels, while they recorded. Raises `OSError` if the file cannot be read."""
    frequencies, index = np.geomspace(_LOWEST / 2, layout.rate / 2, _FREQUENCIES), layout.head.recordings
    assert index is not None
    starts = index["start_ns"] / 1e9
    ends = starts + index["frames"] / index["rate"]
    epochs: dict[str, list[tuple[float, float, np.ndarray]]] = {}
    left_out = {}
    for code, start, end, response in _channels(read_inventory(path)):
        if np.any((index["code"] == code.encode()) & (starts < end) & (ends > start)):
            try:
                gains = _to_displacement(response, frequencies)
            except _Unusable as error:
                left_out[code] = error.args[0]
            else:
                epochs.setdefault(code, []).append((start, end, gains))
    lacking = {code: "response lacking" for code, _ in layout.channels.values() if code not in epochs}
    return Responses(frequencies, epochs, lacking | left_out)


def _channels(inventory: Any) -> Iterator[tuple[str, float, float, Any]]:
    """Each epoch's full id, its first and last second, and its response."""
    for network in inventory:
        for station in network:
            for channel in station:
                code = ".".join([network.code, station.code, channel.location_code.strip(" -"), channel.code])
                start = channel.start_date.timestamp if channel.start_date else -np.inf
                end = channel.end_date.timestamp if channel.end_date else np.inf
                yield code, start, end, channel.response


def _to_displacement(response: Any, frequencies: np.ndarray) -> np.ndarray:
    """Counts to a metre. Without its stages a response is taken as flat, at its sensitivity."""
    if not (response and (sensitivity := response.instrument_sensitivity) and sensitivity.value):
        raise _Unusable("response lacking")
    metres, derivative = _motion(sensitivity.input_units)
    stated = sensitivity.value / metres
    gains = np.full(len(frequencies), stated, complex)
    if response.response_stages:
        metres, of_stages = _motion(response.response_stages[0].input_units or sensitivity.input_units)
        staged = _through_stages(response, np.append(frequencies, sensitivity.frequency or 0.0)) / metres
        gains, ratio = staged[:-1], abs(staged[-1] / stated)
        if of_stages != derivative or not 1 / _MOST_MISMATCH < ratio < _MOST_MISMATCH:
            raise _Unusable("response at odds")
    if not np.all(np.isfinite(gains) & (gains != 0)):
        raise _Unusable("response lacking")
    return gains * (2j * np.pi * frequencies) ** derivative


def _motion(units: str | None) -> tuple[float, int]:
    """The metres in their length, and which derivative of the displacement they measure."""
    length, _, time = (units or "").replace("\N{MICRO SIGN}", "u").upper().replace(" ", "").partition("/")
    if length not in _LENGTHS or time not in _DERIVATIVES:
        raise _Unusable("response lacking")
    return _LENGTHS[length], _DERIVATIVES[time]


def _through_stages(response: Any, frequencies: np.ndarray) -> np.ndarray:
    """Counts to one of the first stage's units."""
    # ObsPy converts some units and passes over others, so it is told of none that it would convert.
    response.response_stages[0].input_units = "M"
    try:
        with warnings.catch_warnings(action="ignore"):
            # Evalresp would print a mismatch with no channel's name. The caller checks for it instead.
            return response.get_evalresp_response_for_frequencies(
                frequencies, "DEF", hide_sensitivity_mismatch_warning=True
            )
    except Exception:  # Evalresp refuses faulty stages in many ways.
        raise _Unusable("response lacking") from None
