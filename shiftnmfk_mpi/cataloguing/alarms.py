"""How often chance gives a score, from the events that the search finds in slid records."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

# The tail is fitted to this many of the highest scores. More would reach into the bulk, which falls faster.
TAIL = 12
# However alike the highest are, as where sensors saturate, the tail falls no faster than over this much score.
_LEAST_SCALE = 0.4
# Events are taken together where chance would give at most this share of them. With more, taking them off the
# records lowers what chance gives enough to let false ones in.
_MOSTLY_REAL = 0.05


@dataclass(frozen=True)
class Alarms:
    """The `scores` of the events in slid records, which together were `exposure` samples long."""

    scores: np.ndarray
    exposure: float

    def rate(self, score: float) -> float:
        """False events to a sample that reach `score`.

        Above a high level the scores fall exponentially. Averaging over the scales that the few highest allow
        turns that into a power law (Lomax's), which is what makes the rate right on average.
        """
        level, excess = self._tail
        return float((TAIL + 1) * (1 + max(score - level, 0) / excess) ** -TAIL / self.exposure)

    def threshold(self, rate: float) -> float:
        """The score with this `rate`. It is never below the tail, where nothing was measured."""
        level, excess = self._tail
        return float(level + excess * max(((TAIL + 1) / (rate * self.exposure)) ** (1 / TAIL) - 1, 0))

    @property
    def _tail(self) -> tuple[float, float]:
        """Where it begins, and the sum of its scores' heights above that."""
        highest = np.sort(np.append(self.scores, np.zeros(TAIL + 1)))[-TAIL - 1 :]
        return highest[0], max(np.sum(highest - highest[0]), TAIL * _LEAST_SCALE)


def too_many_for_chance(expected: np.ndarray, allowed: float, slides: int) -> int:
    """How many of the best events stand out together, where chance gives `expected` (E,) as good as each.

    Among few sensors, the arrivals of real events meet by chance nearly as well as the events themselves do.
    The rule adds about `allowed` false events at the most.
    """
    counts = np.arange(1, len(expected) + 1)
    # The slides' own count is unsure, which makes Poisson's law a negative binomial one.
    chances = betainc(counts, slides * expected + 1, 1 / (1 + slides))
    return int(counts[(chances * counts**2 <= allowed) & (expected <= _MOSTLY_REAL * counts)].max(initial=0))
