"""How strong a pattern spectra show by chance. Tables have the rule in `held_out.py`, and the scan one in `events`."""

from dataclasses import dataclass

import numpy as np

MOST = 48
# Scores are log odds or larger, whose tail falls no faster than exp(-score), however alike the draws are.
_LEAST_SCALE = 1.0


@dataclass(frozen=True)
class BestByChance:
    """The best `scores` that single searches found by chance, to judge the best of so many `searches` by."""

    scores: np.ndarray
    searches: int = 1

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
