"""From records as they were read to records that follow the model."""

from dataclasses import replace

import numpy as np

from ..data.records import Kind, Records
from ..settings.run import MediumSettings
from ..support.errors import InputError
from ..support.levels import floors, noise_levels
from .log_odds import log_odds
from .onsets import best_windows, contrasts, onsets

_ONSET_NOISE = 0.1  # A table's noise is scaled to this, the usual scatter of onsets.
_LEAST_NOISE = 0.01  # As a share of the table's peak.


def condition(records: Records, medium: MediumSettings) -> Records:
    """Envelopes as power, in which independent sounds add, and onsets as log odds. Tables stay as they are.

    With an S wave each sensor has a row for each wave, and all records become log odds: only the scan can seek
    one wave in a record that shows both.
    """
    if medium.waves > 1:
        records = _row_for_each_wave(records)
        records = replace(records, values=_as_onsets(records), kind=Kind.ONSETS)
    records = replace(records, components=None)
    if records.kind == Kind.ENVELOPE:
        return replace(records, values=records.values**2, kind=Kind.POWER)
    if records.kind == Kind.ONSETS:
        return replace(records, values=log_odds(records.values, medium.waves), kind=Kind.LOG_ODDS)
    return records


def onsets_by_wave(records: Records, medium: MediumSettings) -> np.ndarray:
    """(N, M) from records of any kind, with a row for each sensor and wave."""
    return _as_onsets(_row_for_each_wave(records) if medium.waves > 1 else records)


def _row_for_each_wave(records: Records) -> Records:
    """P is sought on vertical channels and S on horizontal ones, or else on whatever the station has."""
    if records.sensors is None:
        raise InputError("an S wave is told from P by the sensors' positions: give --sensors")
    values = np.array([records.values] * 2)
    if records.components is not None:
        values = np.where((records.components > 0).any(axis=2, keepdims=True), records.components, values)
    return replace(records, values=np.concatenate(values), waves=2).with_stations(
        records.names, records.sensors
    )


def _as_onsets(records: Records) -> np.ndarray:
    values = records.values
    if records.kind == Kind.ENVELOPE:
        powers = [record[None] ** 2 for record in values]
        windows = best_windows(contrasts(powers))
        return np.array([onsets(power, *windows) for power in powers])
    if records.kind == Kind.ONSETS:
        return values
    noise = noise_levels(values)
    signal = np.maximum(values - floors(values, noise)[:, None], 0)
    noise = np.maximum(noise, _LEAST_NOISE * np.nan_to_num(signal).max(axis=1)) + 1e-300
    return _ONSET_NOISE * signal / noise[:, None]
