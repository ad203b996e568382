"""The sensors as a file lists them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..data.geodesy import geographic_sensors
from ..data.records import Sensors
from ..support.errors import InputError
from .epochs import Epoch


@dataclass(frozen=True)
class SensorList:
    """The content of a sensor file.

    Attributes
    ----------
    coordinates : (N, 2) or (N, 3)
        The user's numbers, in the order of `axes`.
    namings
        The columns that may name the sensors, the likeliest first.
    corrections, unit
        As in `Sensors`.
    left_out
        As in `Records`.
    epochs
        Where the file has dates or channels: every place of every sensor. `coordinates` has each one's first.
    """

    source: str
    coordinates: np.ndarray
    axes: tuple[str, ...]
    namings: tuple[tuple[str, ...], ...] = ()
    warnings: tuple[str, ...] = ()
    corrections: np.ndarray | None = None
    unit: str | None = None
    left_out: tuple[str, ...] = ()
    epochs: tuple[Epoch, ...] = ()

    @property
    def has_channels(self) -> bool:
        """Whether it places seismic channels by their ids."""
        return any(epoch.code for epoch in self.epochs)

    def tells_apart(self, instruments: Sequence[str]) -> bool:
        """Whether each of these, such as "IU.ANMO.00.BH", has a place that none of the others ever has."""
        places = [{own.place for own in self.epochs if own.code[:-1] == name} for name in instruments]
        return all(places) and len(set().union(*places)) == sum(map(len, places))

    def epochs_of(self, row: int) -> list[Epoch]:
        """A sensor with no dates has one, which never ends."""
        corrections = () if self.corrections is None else tuple(self.corrections[row])
        return [own for own in self.epochs if own.row == row] or [
            Epoch(row, tuple(self.coordinates[row]), corrections=corrections)
        ]

    def placed(self, epochs: Sequence[Epoch]) -> Sensors:
        """Sensors at the places of these epochs, in a Cartesian frame."""
        chosen = np.array([epoch.place for epoch in epochs])
        if len(chosen) > 1 and not np.ptp(chosen, axis=0).any():
            raise InputError(f"{self.source}: all the sensors are at one point; give each its own position")
        sensors = (
            geographic_sensors(chosen)
            if self.axes[0] == "latitude"
            else Sensors(chosen, self.axes, unit=self.unit)
        )
        corrections = None if self.corrections is None else np.array([epoch.corrections for epoch in epochs])
        responses = (
            str(Path(self.source).absolute()) if any(own.has_response for own in self.epochs) else None
        )
        return replace(sensors, corrections=corrections, responses=responses)
