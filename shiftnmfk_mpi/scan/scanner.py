"""Proposing sources one by one, and measuring what the same search finds by chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..medium import Rays
from ..recordings.surprise import pulse_width
from .grid import Grid, Search
from .proposal import ONE_PLACE, Proposal, propose

# How often in a row the search may return to a known place and go on without what it found there.
_MOST_RETURNS = 12
# The first source tells an unknown slowness to about this, in its logarithm.
_SLOWNESS_ERROR = 0.06
# Beside known sources, sensors are slid by up to this many errors: too far for any place to undo, and near enough
# to leave their echoes as crowded as they are. With none there are no echoes, and any lag will do.
_SLIDE = 30.0


class Scanner:
    """The sources that the scan proposes for each count. They depend on the arguments alone."""

    def __init__(
        self,
        surprise: np.ndarray,
        rays: Rays,
        slowness: float | None,
        longest: float,
        stations: np.ndarray | None = None,
    ) -> None:
        """`surprise` is (N, length), with NaN where missing. Delays span at most `longest`.

        `stations` (N,) numbers the rows alike where they are one station's, for different waves.
        """
        self.width, self._rays, self._longest = pulse_width(surprise), rays, longest
        self._stations = np.arange(len(surprise)) if stations is None else stations
        self._odds = np.expm1(np.nan_to_num(surprise))
        self._by_count: list[list[Proposal]] = [[]]
        self._slid_searches: dict[int, list[Search]] = {}
        self._pinned = None if slowness is None else Grid(rays, slowness, 0.0, self.width, longest)
        if self._pinned:
            self._first_grids = [self._pinned]
        else:
            octaves = np.arange(max(np.log2(longest / (2 * self.width)), 1))
            slownesses = longest / rays.width * 2 ** -(octaves + 0.5)
            self._first_grids = [Grid(rays, each, np.log(2) / 2, self.width, longest) for each in slownesses]

    def proposals(self, count: int) -> list[Proposal]:
        """`count` sources, each the best that the others leave."""
        while len(self._by_count) <= count:
            sources = [*self._by_count[-1], self._best(self._by_count[-1])]
            # An early source may have taken arrivals that a later one has more right to.
            for k in range(len(sources) if len(sources) > 1 else 0):
                sources[k] = self._best(sources[:k] + sources[k + 1 :])
            self._by_count.append(sources)
        return self._by_count[count]

    def chance_score(self, count: int, rng: np.random.Generator) -> float:
        """The best score in what all but the weakest of `count` sources leave, with each sensor slid by its own lag."""
        others = sorted(self.proposals(count), key=lambda each: each.score)[1:]
        length, grids = self._odds.shape[1], self._grids(others)
        if count not in self._slid_searches:
            self._slid_searches = {
                count: [grid.search(self._odds * ~self._claimed(others)) for grid in grids]
            }
        reach = _SLIDE * grids[0].error if others else length / 2
        slides = rng.uniform(-reach, reach, self._stations.max() + 1)[self._stations]
        return max(search(slides)[0] for search in self._slid_searches[count])

    def _grids(self, others: Sequence[Proposal]) -> list[Grid]:
        if not others:
            return self._first_grids
        if self._pinned is None:
            self._pinned = Grid(
                self._rays, self._by_count[1][0].slowness, _SLOWNESS_ERROR, self.width, self._longest
            )
        return [self._pinned]

    def _claimed(self, sources: Sequence[Proposal]) -> np.ndarray:
        return np.any([np.zeros(self._odds.shape, bool), *(each.claimed for each in sources)], axis=0)

    def _best(self, others: Sequence[Proposal]) -> Proposal:
        """The best source in a place of its own. More of a known source, such as its echo, is passed over."""
        known, passed = self._claimed(others), self._claimed([])
        for _ in range(_MOST_RETURNS):
            odds = self._odds * ~(known | passed)
            found = max(
                (propose(grid, odds, self.width) for grid in self._grids(others)), key=lambda each: each.score
            )
            # Each wave shows on all of a station's channels.
            passed |= np.array([found.claimed[self._stations == each].any(axis=0) for each in self._stations])
            if all(np.std(found.delays - other.delays) > ONE_PLACE * found.error for other in others):
                return replace(found, claimed=passed)
        return replace(found, score=-np.inf)
