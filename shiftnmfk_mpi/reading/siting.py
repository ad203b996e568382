"""Where each sensor stood while it recorded. One that was moved becomes a sensor for each of its places."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from ..data.index import between
from ..data.records import Records, Sensors
from ..support.errors import InputError
from ..support.folders import without_folders
from ..support.selecting import is_dated, utc_text, zone_of
from ..support.wording import duration_text
from .epochs import Epoch
from .matching import Pairing, match_sensors
from .sensor_list import SensorList

# What follows the name of a sensor at its second place, and so on.
_LATER_PLACE = re.compile(r" \(place \d+\)$")
# Epochs often end at 23:59:59, a second before the next begins.
_SAME_MOMENT = 1.001
_ALWAYS = np.array([[-np.inf, np.inf]])


@dataclass(frozen=True)
class Siting:
    """The `sensors`, with their `names`. Each has the samples of one of the records' `rows`, within its `periods`.

    Those are (n, 2) seconds, or None for all the time. It `keeps_samples` if each record is one sensor all the time.
    """

    sensors: Sensors
    names: tuple[str, ...]
    rows: list[int]
    periods: list[np.ndarray | None]
    warnings: tuple[str, ...]
    keeps_samples: bool

    def samples(self, values: Any, start: float, rate: float | None) -> Any:
        """`values` (..., records, m) from the time `start` on, with a row for each sensor. None stays None."""
        if values is None or self.keeps_samples:
            return values
        values, times = values[..., self.rows, :], start + np.arange(values.shape[-1]) / (rate or 1.0)
        for row, own in enumerate(self.periods):
            if own is not None:
                values[..., row, ~((times >= own[:, :1]) & (times < own[:, 1:])).any(axis=0)] = np.nan
        return values

    def applied(self, records: Records) -> Records:
        """The `records` at these sensors."""
        changes: dict[str, Any] = {
            name: self.samples(getattr(records, name), records.start, records.rate)
            for name in ("values", "components", "uncertainty", "skew")
        }
        if records.recordings is not None and not self.keeps_samples:
            changes["recordings"] = index_for(records.recordings, self.rows, self.periods)
        warnings = tuple(dict.fromkeys(records.warnings + self.warnings))
        return replace(records, **changes, names=self.names, sensors=self.sensors, warnings=warnings)


def sited_by_name(
    source: str, records: Records, labels: Sequence[str] | None, listed: SensorList, samples: int
) -> Siting:
    """Match the `records`, whose length is `samples`, to the list by their `labels`, and site them."""
    if not labels or all(label in names for label in labels for names in listed.namings[:1]):
        return sited(
            records,
            match_sensors(source, len(labels or records.names or records.values), labels, listed),
            listed,
            samples,
        )
    bases = [_LATER_PLACE.sub("", label) for label in labels]
    distinct = list(dict.fromkeys(bases))
    match = match_sensors(source, len(distinct), distinct, listed, records.prepared)
    own = [distinct.index(base) for base in bases]
    names = tuple(
        (match.names or distinct)[i] + label.removeprefix(distinct[i])
        for i, label in zip(own, labels, strict=True)
    )
    return sited(records, Pairing([match.rows[i] for i in own], names, match.warnings), listed, samples)


def sited(records: Records, match: Pairing, listed: SensorList, samples: int) -> Siting:
    """By the ids and the times of the `records`, whose length is `samples`."""
    names = match.names or records.names or tuple(str(n + 1) for n in range(len(match.rows)))
    zone, warnings = zone_of(records.timezone), list(match.warnings)
    stays: list[tuple[Epoch, str, int, np.ndarray | None]] = []
    for record, (row, name) in enumerate(zip(match.rows, names, strict=True)):
        if row is None:
            continue
        recorded, codes = _recorded(records, record, samples)
        epochs = _of_channels(listed.epochs_of(row), codes)
        # A sensor that recorded nothing in this part of the archive has its place all the same.
        places = _places(epochs, recorded, zone) if np.ptp(recorded, axis=1).any() else [(epochs[0], _ALWAYS)]
        if codes and epochs[0].code and epochs[0].code.split(".")[2] != min(codes).split(".")[2]:
            warnings.append(
                f"{listed.source} does not list {min(codes)}, so the place of {epochs[0].code} was used"
            )
        if not is_dated(records.start) and len({epoch.place for epoch in epochs}) == 1:
            stays.append((epochs[0], name, record, None))
            continue
        _check_places(listed.source, name, places, records.start)
        if outside := _outside(recorded, places):
            warnings.append(
                f"{listed.source} gives {name} no place for {outside} of its records, which were left out"
            )
        for number, (epoch, periods) in enumerate(places, 1):
            later = f"{name} (place {number})" if number > 1 else name
            stays.append((epoch, later, record, periods if outside or len(places) > 1 else None))
            if number > 1:
                warnings.append(
                    f"{name} was moved, and is called {later!r} from {utc_text(periods.min())[:19]} UTC"
                )
    if len(stays) < 2:
        raise InputError(
            f"{listed.source}: gives under two of the sensors a place on {utc_text(records.start)[:10]}, when the "
            "records begin; correct its dates"
        )
    chosen, new_names, rows, own_periods = zip(*stays, strict=True)
    keeps_samples = rows == tuple(range(len(match.rows))) and all(own is None for own in own_periods)
    said = without_folders(warnings, Path(listed.source).parent)
    return Siting(listed.placed(chosen), new_names, list(rows), list(own_periods), said, keeps_samples)


def _recorded(records: Records, row: int, samples: int) -> tuple[np.ndarray, set[str]]:
    """The periods (n, 2) of one of a sensor's channels, and the ids of all."""
    whole, index = records.start + np.array([[0, samples / (records.rate or 1.0)]]), records.recordings
    if index is None or not len(own := index[index["sensor"] == row]):
        return whole, set()
    first = own[own["track"] == np.bincount(own["track"], own["frames"]).argmax()]
    starts = first["start_ns"] / 1e9
    periods = np.clip(np.column_stack([starts, starts + first["frames"] / first["rate"]]), *whole[0])
    return periods, {code.decode() for code in set(own["code"].tolist()) if code}


def _of_channels(epochs: list[Epoch], codes: set[str]) -> list[Epoch]:
    """Those of these channels; or else of their instrument, location or network; or else all."""
    keys = (
        lambda code: code,
        lambda code: code[:-1],
        lambda code: code.split(".")[2:],
        lambda code: code.split(".")[:3],
        lambda code: code.split(".")[:1],
    )
    for key in keys:
        if own := [epoch for epoch in epochs if epoch.code and key(epoch.code) in map(key, codes)]:
            return own
    return epochs


def _places(epochs: list[Epoch], recorded: np.ndarray, zone: tzinfo | None) -> list[tuple[Epoch, np.ndarray]]:
    """Each place at which something was `recorded`, in order of time, with its periods (n, 2)."""
    # One instrument's channels may be listed a few metres apart, so the first speaks for them all.
    firsts = {epoch.code[:-1]: epoch.code for epoch in reversed(epochs)}
    found: dict[tuple[float, ...], list[Epoch]] = {}
    for epoch in sorted(epochs, key=lambda epoch: epoch.seconds(zone)):
        if epoch.code == firsts[epoch.code[:-1]] and _overlap(recorded, np.array([epoch.seconds(zone)])) > 0:
            found.setdefault(epoch.place + epoch.corrections, []).append(epoch)
    return [(own[0], np.unique([epoch.seconds(zone) for epoch in own], axis=0)) for own in found.values()]


def _overlap(one: np.ndarray, other: np.ndarray) -> float:
    """The seconds that two sets of periods share."""
    return float(
        np.maximum(np.minimum(one[:, 1:], other[:, 1]) - np.maximum(one[:, :1], other[:, 0]), 0).sum()
    )


def _outside(recorded: np.ndarray, places: list[tuple[Epoch, np.ndarray]]) -> str:
    """How long the records last beyond all the places' periods, if they do."""
    seconds = np.ptp(recorded, axis=1).sum() - sum(_overlap(recorded, periods) for _, periods in places)
    return duration_text(seconds) if seconds > _SAME_MOMENT * max(len(places), 1) else ""


def _check_places(source: str, name: str, places: list[tuple[Epoch, np.ndarray]], start: float) -> None:
    for number, (_, periods) in enumerate(places):
        if any(_overlap(periods, other) > _SAME_MOMENT for _, other in places[:number]):
            raise InputError(
                f"{source}: has {name} in two places at once, and the records do not say which is theirs; correct its "
                "dates, or keep one instrument"
            )
    if not is_dated(start):
        raise InputError(
            f"{source}: {name} was moved, and the records have no dates to tell when; keep one of its places"
        )


def index_for(index: np.ndarray, rows: Sequence[int], periods: Sequence[np.ndarray | None]) -> np.ndarray:
    """The index of recordings for sensors that each have the samples of one of its `rows`, within their `periods`."""
    parts = []
    for sensor, (row, own) in enumerate(zip(rows, periods, strict=True)):
        for period in _ALWAYS if own is None else own:
            part = between(index[index["sensor"] == row], *period)
            part["sensor"] = sensor
            parts.append(part[part["frames"] > 0])
    return np.concatenate(parts)
