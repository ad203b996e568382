"""The one measure of false alarms: how often the scan finds as rare an event in time-shifted copies of the record."""

from dataclasses import dataclass

import numpy as np

TAIL = 24  # The tail is fitted to the rarest events alone. More would reach the bulk.
_TAIL_PER_COPY = 2
# A rarity is minus the logarithm of a chance, so its tail falls by e over a little more than one.
_USUAL_SCALE = 1.1
_PRIOR_EVENTS = 8  # That knowledge weighs as much as this many events.
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class Chance:
    """The `rarities` of the best events in a record's time-shifted copies, of which there are `copies`."""

    rarities: np.ndarray
    copies: int

    def expected(self, rarity: np.ndarray | float) -> np.ndarray:
        """How many false events in the record reach each `rarity`. Infinite where the copies held too few to tell.

        Above a high level the rarities fall exponentially. Averaging over the scales that the few highest allow
        turns that into a power law (Lomax's), which is what makes the number right on average.
        """
        highest = np.sort(self.rarities)[-self._tail - 1 :]
        if len(highest) < 2:
            return np.full(np.shape(rarity), np.inf)
        total = np.sum(highest - highest[0]) + _PRIOR_EVENTS * _USUAL_SCALE
        above, shape = np.maximum(rarity - highest[0], 0), len(highest) - 1 + _PRIOR_EVENTS
        counted = np.sum(self.rarities > np.asarray(rarity)[..., None], axis=-1) * (above == 0)
        return np.maximum(len(highest) * (1 + above / total) ** -shape, counted) / self.copies

    def bounds(self, rarity: float) -> tuple[float, float]:
        """The least and the most that more copies could well make of `expected`."""
        expected = float(self.expected(rarity))
        beyond = np.log(max(self._tail / (self.copies * expected + 1e-300), 1))
        factor = np.exp(_STANDARD_ERRORS * np.sqrt(1 / self._tail + beyond**2 / (self._tail + _PRIOR_EVENTS)))
        return expected / factor, expected * factor

    @property
    def _tail(self) -> int:
        return min(TAIL, _TAIL_PER_COPY * self.copies)
