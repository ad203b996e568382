"""The evidence for a source: minus the decimal logarithm of the chance that the search finds as much where there
is none."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..scan import Scanner
from ..solver import Factors, Problem
from .chance import Chance
from .gain import chance_gains, gain

# A fit is the best of many restarts and a draw of chance is one search. Restarts mostly repeat each other, so
# they count as this many searches. It is a margin, not a measurement: with 1, pure noise gave sources.
_SEARCHES = 20


def evidence(
    problem: Problem, factors: Factors, fewer: Factors | None, guided: bool, threshold: float
) -> np.ndarray:
    """(K,): for each source given all the others, as exactly as telling the weakest from `threshold` needs.

    `fewer` is the best fit that is known with one source less.
    """
    count = len(factors.H)
    rng = np.random.default_rng([problem.settings.seed, count])
    if problem.scanner:
        scores = _proposed_scores(problem.scanner, factors)
        others = sorted(problem.scanner.proposals(count), key=lambda each: each.score)[1:]
        chance = Chance.measure(problem.scanner.chance_scores(others, rng), min(scores), threshold)
    else:
        rests = [factors.of_sources(np.arange(count) != k) if count > 1 else None for k in range(count)]
        scores = [gain(problem, factors, rest) for rest in rests]
        if fewer is not None:  # Once refitted, the others make up for part of the weakest.
            scores[np.argmin(scores)] = min(*scores, gain(problem, factors, fewer))
        chance = Chance.measure(
            chance_gains(problem, factors, guided, rng), min(scores), threshold, _SEARCHES
        )
    return np.array([chance.evidence(score) for score in scores])


def _proposed_scores(scanner: Scanner, factors: Factors) -> list[float]:
    """The score of the proposal that each source grew from."""
    proposals = scanner.proposals(len(factors.H))
    weights = factors.W**2 + 1e-300
    apart = [
        [np.cov(tau - each.delays, aweights=weight, ddof=0) for each in proposals]
        for tau, weight in zip(factors.tau.T, weights.T, strict=True)
    ]
    return [proposals[k].score for k in linear_sum_assignment(apart)[1]]
