"""The false-alarm rate of a candidate: how often the same search finds as rare a one in time-shifted copies."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support.columns import updated
from .background import Background
from .ranking import HEARD, ranked
from .scan import ScanPass

TAIL = 24  # The tail is fitted to the rarest events alone. More would reach the bulk.
_TAIL_PER_COPY = 2
# A rarity is minus the logarithm of a chance, so its tail falls by e over a little more than one.
_USUAL_SCALE = 1.1
_PRIOR_EVENTS = 8  # That knowledge weighs as much as this many events.
_STANDARD_ERRORS = 2.0
FEWEST_COPIES = 2
_MOST_COPIED_SAMPLES = 80_000  # Copies are added while they could change a verdict, up to this length in all.
# Beyond this many, the copies of a very short record only repeat each other.
_MOST_COPIES = 64
# A rarity means nearly the same in every round, so a doubtful round replaces only this share of the copies.
_RENEWED = 0.25
_MOST_CANDIDATES = 400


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


class Judge:
    """For one kind of search of one record, round after round. It keeps the latest `most` copies' rarities."""

    def __init__(self, most: int, rng: np.random.Generator) -> None:
        self._copies: deque[np.ndarray] = deque(maxlen=most)
        self._most, self._rng = most, rng

    @classmethod
    def for_length(cls, length: int, rng: np.random.Generator) -> "Judge":
        """With as many copies as a record of `length` samples can afford."""
        return cls(int(np.clip(_MOST_COPIED_SAMPLES // length, 2 * FEWEST_COPIES, _MOST_COPIES)), rng)

    @property
    def chance(self) -> Chance:
        return Chance(np.concatenate([np.zeros(0), *self._copies]), len(self._copies))

    def candidates(self, search: ScanPass, background: Background, accepted: float) -> np.ndarray:
        """Those of the record, rarest first, with the false events that are `expected` to be as rare as each.

        That is measured as exactly as telling the best one from the number that is `accepted` needs.
        """
        found = ranked(search, background, lambda rows: rows, _MOST_CANDIDATES, HEARD)

        def copy(rng: np.random.Generator) -> np.ndarray:
            return ranked(search, background, background.shift(rng), TAIL)["rarity"]

        return updated(found, expected=self.expected(found["rarity"], copy, accepted))

    def expected(
        self, rarities: np.ndarray, copy: Callable[[np.random.Generator], np.ndarray], accepted: float
    ) -> np.ndarray:
        """For any search, whose `rarities` fall. `copy` gives those of a new time-shifted copy."""
        fresh = 0
        while len(rarities) and self._needs_copy(rarities[0], accepted, fresh):
            self._copies.append(copy(self._rng))
            fresh += 1
        return self.chance.expected(rarities)

    def _needs_copy(self, rarity: float, accepted: float, fresh: int) -> bool:
        if len(self._copies) < FEWEST_COPIES:
            return True
        least, most = self.chance.bounds(rarity)
        if most <= accepted:
            return False
        # The copies of earlier rounds held more arrivals, so they alone never turn a candidate down.
        return not fresh or (
            least <= accepted and (len(self._copies) < self._most or fresh < _RENEWED * self._most)
        )
