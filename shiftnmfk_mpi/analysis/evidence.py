"""The evidence for a source: minus the decimal logarithm of the chance that the search finds as much where there
is none."""

from collections.abc import Iterator
from itertools import count as numbers_from_zero

import numpy as np

from ..parallel.workers import Workers
from ..solver import Factors, Problem
from .gain import chance_gain, gain
from .gumbel import FEWEST, MOST, BestByChance

# A fit is the best of many restarts and a draw of chance is one search. Restarts mostly repeat each other, so
# they count as this many searches. It is a margin, not a measurement: with 1, pure noise gave sources.
_SEARCHES = 20


def evidence(
    problem: Problem,
    factors: Factors,
    fewer: Factors | None,
    guided: bool,
    threshold: float,
    workers: Workers,
) -> np.ndarray:
    """(K,): for each source given all the others, as exactly as telling the weakest from `threshold` needs.

    `fewer` is the best fit that is known with one source less.
    """
    count = len(factors.H)
    rests = [factors.of_sources(np.arange(count) != k) if count > 1 else None for k in range(count)]
    rivals = rests if fewer is None else [*rests, fewer]
    gains = workers.map(gain, problem, [(factors, rest) for rest in rivals])
    scores = gains[:count]
    scores[np.argmin(scores)] = min(gains)  # Once refitted, the others make up for part of the weakest.
    chance = BestByChance.measure(
        _draws(problem, factors, guided, workers), min(scores), threshold, _SEARCHES
    )
    return np.array([chance.evidence(score) for score in scores])


def _draws(problem: Problem, factors: Factors, guided: bool, workers: Workers) -> Iterator[float]:
    """One gain by chance after another. The ranks work ahead of what is asked for."""
    numbers, size = numbers_from_zero(), max(FEWEST, min(workers.size, MOST))
    while True:
        yield from workers.map(
            _gain_by_chance, problem, [(factors, guided, next(numbers)) for _ in range(size)]
        )
        size = 1 if workers.size == 1 else min(2 * workers.size, MOST)


def _gain_by_chance(problem: Problem, factors: Factors, guided: bool, draw: int) -> float:
    rng = np.random.default_rng(
        [problem.settings.seed, len(factors.H), draw, 1]
    )  # The 1 keeps it from a restart's.
    return chance_gain(problem, factors, guided, rng)
