"""What a medium must tell, and the kinds that there are."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol

import numpy as np

from ..settings.run import MediumSettings
from . import layered, uniform


class Medium(Hashable, Protocol):
    """A space whose speeds depend on the elevation alone. Lengths are in the sensor file's unit."""

    @property
    def speed(self) -> float | None:
        """The speed that `lag` compares with; None if it is to be fitted."""

    def lag(self, wave: int, height: float, ranges: np.ndarray, elevations: np.ndarray) -> np.ndarray:
        """The first arrival's time over that of a straight path at `speed`, for a sensor at `height`.

        `wave` is 0 for the fastest (P) and 1 for S. The result is (elevations, ranges), for sources that far
        from the sensor horizontally; or (1, 1) if it is the same for all.
        """

    def speed_at(self, elevation: float) -> float | None:
        """The fastest wave's speed there, if it is known."""

    def slowed(self, factors: Sequence[float]) -> "Medium":
        """The same, in which each wave takes longer by its one of these `factors`."""


# Each gives its medium if the settings ask for it, and the first that does so is used.
KINDS: tuple[Callable[[MediumSettings], Medium | None], ...] = (
    layered.from_settings,
    uniform.from_settings,
)


def medium_for(settings: MediumSettings) -> Medium:
    """The medium that the settings describe."""
    return next(medium for kind in KINDS if (medium := kind(settings)))
