"""One speed for each wave everywhere, so that paths are straight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..settings.run import MediumSettings


@dataclass(frozen=True)
class Uniform:
    """See `Medium`."""

    speed: float | None
    s_speed: float | None = None

    def lag(self, wave: int, height: float, ranges: np.ndarray, elevations: np.ndarray) -> np.ndarray:
        return np.full((1, 1), self.speed / self.s_speed if wave and self.speed and self.s_speed else 1.0)

    def speed_at(self, elevation: float) -> float | None:
        return self.speed

    def slowed(self, factors: Sequence[float]) -> "Uniform":
        return Uniform(self.speed and self.speed / factors[0], self.s_speed and self.s_speed / factors[-1])


def from_settings(settings: MediumSettings) -> Uniform:
    """Any settings describe one."""
    return Uniform(settings.speed, settings.s_speed)
