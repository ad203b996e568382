"""What makes a Wood-Anderson seismogram of each channel, from the responses in StationXML."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..recordings.index import Trace
from .seismograms import Layout

# That instrument's period in seconds and its damping, as IASPEI (2013) has them.
_PERIOD, _DAMPING = 0.8, 0.7
# In Hz. Below this it has little gain, and the noise of a short-period sensor would grow without end.
_LOWEST = 0.3
# Towards a recorder's Nyquist frequency its filter leaves nothing to restore.
_BELOW_NYQUIST = 0.8
_FREQUENCIES = 200
# Metres, and the derivative of the displacement.
_LENGTHS = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_DERIVATIVES = {"": 0, "S": 1, "SEC": 1, "S**2": 2, "S/S": 2, "S2": 2, "S^2": 2, "SEC**2": 2, "(S**2)": 2}


@dataclass(frozen=True)
class Responses:
    """By a channel's id: each epoch's first and last second, and its counts to a metre at the `frequencies`."""

    frequencies: np.ndarray
    epochs: dict[str, list[tuple[float, float, np.ndarray]]]

    def wood_anderson(self, trace: Trace, frequencies: np.ndarray) -> np.ndarray | None:
        """The gain that gives nanometres, at a static magnification of one."""
        middle = trace.start + len(trace.samples) / trace.rate / 2
        own = [gains for start, end, gains in self.epochs.get(trace.code, ()) if start <= middle < end]
        if not own:
            return None
        logs, known = np.log(own[0]), np.log(self.frequencies)
        at = np.log(np.maximum(frequencies, self.frequencies[0]))
        response = np.exp(np.interp(at, known, logs.real) + 1j * np.interp(at, known, np.unwrap(logs.imag)))
        ratios = 1j * frequencies * _PERIOD
        fading = np.clip(2 * frequencies / _LOWEST - 1, 0, 1) * np.clip(
            (1 - 2 * frequencies / trace.rate) / (1 - _BELOW_NYQUIST) - 0.5, 0, 1
        )
        return 1e9 * ratios**2 / (ratios**2 + 2 * _DAMPING * ratios + 1) / response * fading


def read_responses(path: Path, layout: Layout) -> Responses:
    """Those of the recordings' channels that measure ground motion. Raises `OSError` if the file cannot be read."""
    import obspy

    frequencies, codes = (
        np.geomspace(_LOWEST / 2, layout.rate / 2, _FREQUENCIES),
        {code for code, _ in layout.channels.values()},
    )
    epochs: dict[str, list[tuple[float, float, np.ndarray]]] = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            inventory = obspy.read_inventory(file, "STATIONXML")
        except Exception as error:  # ObsPy and lxml each have their own.
            raise OSError(f"ObsPy says {str(error)[:60]!r}") from None
        for network in inventory:
            for station in network:
                for channel in station:
                    code = ".".join(
                        [network.code, station.code, channel.location_code.strip(" -"), channel.code]
                    )
                    if (
                        code in codes
                        and (gains := _to_displacement(channel.response, frequencies)) is not None
                    ):
                        start, end = channel.start_date, channel.end_date
                        period = start.timestamp if start else -np.inf, end.timestamp if end else np.inf
                        epochs.setdefault(code, []).append((*period, gains))
    return Responses(frequencies, epochs)


def _to_displacement(response: Any, frequencies: np.ndarray) -> np.ndarray | None:
    """Without its stages a response is taken as flat, at its sensitivity."""
    if not (response and (sensitivity := response.instrument_sensitivity)):
        return None
    length, _, time = (sensitivity.input_units or "").upper().replace(" ", "").partition("/")
    if length not in _LENGTHS or time not in _DERIVATIVES:
        return None
    gains = np.full(len(frequencies), sensitivity.value or np.nan, complex)
    if response.response_stages:
        try:
            gains = response.get_evalresp_response_for_frequencies(
                frequencies, "DISP", hide_sensitivity_mismatch_warning=True
            )
        except Exception:  # Evalresp refuses faulty stages in many ways.
            return None
    else:
        gains *= (2j * np.pi * frequencies) ** _DERIVATIVES[time] / _LENGTHS[length]
    return gains if np.all(np.isfinite(gains) & (gains != 0)) else None
