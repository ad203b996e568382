"""Judging the candidates of a search by the same search of time-shifted copies of the record."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ..support.columns import updated
from .background import Background
from .chance import TAIL, Chance
from .ranking import HEARD, ranked
from .scan import ScanPass

FEWEST_COPIES = 2
_MOST_COPIED_SAMPLES = 80_000  # Copies are added while they could change a verdict, up to this length in all.
# Beyond this many, the copies of a very short record only repeat each other.
_MOST_COPIES = 64
# A rarity means nearly the same in every round, so a doubtful round replaces only this share of the copies.
_RENEWED = 0.25
_MOST_CANDIDATES = 400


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
