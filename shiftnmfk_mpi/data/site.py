"""How the medium and the sensors differ from what a job was told, as its events show it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np


class Parts(NamedTuple):
    """Views of a vector of a site's unknowns. They are in the user's Cartesian units, and in seconds.

    Attributes
    ----------
    slower : (waves,)
        The logarithm of the factor on each wave's travel times.
    wind : (2,)
        The velocity of the air.
    moves : (sensors, 3)
        From each sensor's surveyed place to where it seems to be.
    late : (waves, sensors)
        What each wave is late by at each sensor: a clock's offset, or a station's delay.
    """

    slower: np.ndarray
    wind: np.ndarray
    moves: np.ndarray
    late: np.ndarray


@dataclass(frozen=True)
class Site:
    """The `values` of the unknowns that all events share, and their `std`, for so many `waves`.

    Only the job that fitted it has `draws` (unknowns, D) of their errors, and knows what share of its events' spare
    picks the fit has `spent`.
    """

    waves: int
    values: np.ndarray
    std: np.ndarray
    draws: np.ndarray | None = field(default=None, repr=False)
    spent: float = 0.0

    @classmethod
    def as_told(cls, sensors: int, waves: int) -> "Site":
        size = waves + 2 + sensors * (3 + waves)
        return cls(waves, np.zeros(size), np.zeros(size))

    @property
    def fitted(self) -> Parts:
        return self.parts(self.values)

    @property
    def errors(self) -> Parts:
        return self.parts(self.std)

    def parts(self, vector: np.ndarray) -> Parts:
        """Of any `vector` that is laid out as the `values` are."""
        sensors = (len(vector) - self.waves - 2) // (3 + self.waves)
        slower, wind, moves, late = np.split(vector, np.cumsum([self.waves, 2, 3 * sensors]))
        return Parts(slower, wind, moves.reshape(sensors, 3), late.reshape(self.waves, sensors))

    def with_values(self, values: np.ndarray) -> "Site":
        return replace(self, values=values)

    def at_its_speed(self) -> "Site":
        """For a medium that is given the fitted speed itself. The errors are those that remain at that speed."""
        values, draws = np.append(0.0, self.values[1:]), self.draws
        if draws is not None and draws[0].any():
            draws = draws - np.outer(draws @ draws[0] / (draws[0] @ draws[0]), draws[0])
        return replace(self, values=values, draws=draws)
