"""How much a restart's search gains in records that hold no source. The scan has its own measure, in `events`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

FEWEST, MOST = 8, 48
# Drawing ends once this many have reached the score (Besag and Clifford, 1991), or once the evidence is this many
# of its standard errors above the threshold.
_REACHED, _SURE = 3, 3.5
# Scores are log odds or larger, whose tail falls no faster than exp(-score), however alike the draws are.
_LEAST_SCALE = 1.0


@dataclass(frozen=True)
class BestByChance:
    """The best `scores` that single searches found by chance, to judge the best of so many `searches` by."""

    scores: np.ndarray
    searches: int = 1

    @classmethod
    def measure(
        cls, draws: Iterator[float], score: float, threshold: float, searches: int = 1
    ) -> "BestByChance":
        """Take as many `draws` as it needs to tell whether the evidence of `score` is above `threshold`."""
        scores = [next(draws) for _ in range(FEWEST)]
        needed = threshold + np.log10(searches)
        # With many searches the threshold lies beyond all the draws, and one that reaches the score settles it.
        while len(scores) < MOST and sum(each >= score for each in scores) < _REACHED / searches:
            # Nearly all of the fit's error is its scale's, which is a share 1 / sqrt(draws) of it.
            if cls(np.array(scores)).evidence(score) > needed * np.exp(_SURE / np.sqrt(len(scores))):
                break
            scores.append(next(draws))
        return cls(np.array(scores), searches)

    def evidence(self, score: float) -> float:
        """Minus the decimal logarithm of the chance of finding `score` or more.

        Each draw is the largest of very many trials, so they follow Gumbel's law, which is fitted by its moments.
        The chance is never put below the share of draws that reach the score, and several searches have at most
        as many times the chance of one.
        """
        scale = max(self.scores.std(ddof=1) * np.sqrt(6) / np.pi, _LEAST_SCALE)
        fitted = ((score - self.scores.mean()) / scale + np.euler_gamma) / np.log(10)
        reached = np.mean(self.scores >= score)
        return max(
            float(min(fitted, -np.log10(reached) if reached else np.inf) - np.log10(self.searches)), 0.0
        )
