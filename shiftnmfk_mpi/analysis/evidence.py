"""The evidence for a source: minus the decimal logarithm of the chance that the search finds as much where there
is none."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..scan import Scanner
from ..solver import Factors, Problem
from .chance import FEWEST, MOST, Chance
from .gain import chance_gain, gain
from .helpers import Helpers

# A fit is the best of many restarts and a draw of chance is one search. Restarts mostly repeat each other, so
# they count as this many searches. It is a margin, not a measurement: with 1, pure noise gave sources.
_SEARCHES = 20


def evidence(
    problem: Problem,
    factors: Factors,
    fewer: Factors | None,
    guided: bool,
    threshold: float,
    helpers: Helpers,
) -> np.ndarray:
    """(K,): for each source given all the others, as exactly as telling the weakest from `threshold` needs.

    `fewer` is the best fit that is known with one source less.
    """
    count = len(factors.H)
    if problem.scanner:
        scores, searches = _proposed_scores(problem.scanner, factors), 1
        draws = helpers.series((_scan_by_chance, count), FEWEST, MOST)
    else:
        rests = [factors.of_sources(np.arange(count) != k) if count > 1 else None for k in range(count)]
        gains = helpers.make([(gain, factors, rest) for rest in rests + [fewer] * (fewer is not None)])
        scores, searches = gains[:count], _SEARCHES
        scores[np.argmin(scores)] = min(gains)  # Once refitted, the others make up for part of the weakest.
        draws = helpers.series((_gain_by_chance, factors, guided), FEWEST, MOST)
    chance = Chance.measure(draws, min(scores), threshold, searches)
    return np.array([chance.evidence(score) for score in scores])


def _scan_by_chance(problem: Problem, count: int, draw: int) -> float:
    assert problem.scanner is not None
    return problem.scanner.chance_score(count, _generator(problem, count, draw))


def _gain_by_chance(problem: Problem, factors: Factors, guided: bool, draw: int) -> float:
    return chance_gain(problem, factors, guided, _generator(problem, len(factors.H), draw))


def _generator(problem: Problem, count: int, draw: int) -> np.random.Generator:
    return np.random.default_rng([problem.settings.seed, count, draw, 1])  # The 1 keeps it from a restart's.


def _proposed_scores(scanner: Scanner, factors: Factors) -> list[float]:
    """The score of the proposal that each source grew from."""
    proposals = scanner.proposals(len(factors.H))
    weights = factors.W**2 + 1e-300
    apart = [
        [np.cov(tau - each.delays, aweights=weight, ddof=0) for each in proposals]
        for tau, weight in zip(factors.tau.T, weights.T, strict=True)
    ]
    return [proposals[k].score for k in linear_sum_assignment(apart)[1]]
