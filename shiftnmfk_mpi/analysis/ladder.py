"""The count of a series of spectra, from its best fits with none, one, two and more components.

Measured spectra always leave patterns that beat noise: each further component takes about as large a share as the one
before it did. So a component counts if it beats noise and also stands out from those that follow it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..solver import Mixer, Mixture, free_mixture
from .gumbel import BestByChance
from .patterns import evened, leading_share, shares_by_chance
from .rounds import MOST_COUNTS

# A component stands out if it takes so many times as much off the logarithm of the residual as either of the next two,
# and the second number more for each unit that those take: the drops of misfit scatter more than those of noise.
# After components that did not stand out, it needs the third.
STANDS_OUT, _MORE_IN_MISFIT, _AFTER_A_RUN = 1.5, 2.0, 3.0
# This drop halves the error. In three measured series the last compound took 1.6 or more, and the misfit up to 1.2.
_HALVES = 2 * np.log(2)
# A small component needs so many times the evidence that is asked for, as every misfit of the model has some.
_SURE = 4.0
# A component's size is the root of what it takes, over that of the spectra's variation. Under the first it is
# left out, from the second it keeps the sweep going, and from the third it counts whatever follows it.
SLIGHT, NOTABLE, LARGE = 0.01, 0.07, 0.25
# A drop that noise seldom gives.
MUCH = 0.5
# The sweep ends so many counts after the last that stands out. Without shifts, they cost too little to end it.
_PATIENCE = 4
# A few short spectra have the most false minima, and can afford so many searches.
_SEARCHES = 4
# The noise is measured in a fit that has taken its leading pattern, which makes chance look about so many times rarer.
_MARGIN = 20


class Rung(NamedTuple):
    """A `fit` with one more component: the `evidence` and `size` of that.

    `drop` is how far the logarithm of the residual's variance fell, and `pattern` how far that of the evened
    residual could.
    """

    fit: Mixture
    drop: float
    pattern: float
    evidence: float
    size: float


class Ladder:
    """Rungs by their count, from 1 up. A component beats noise from the evidence `least`."""

    def __init__(self, mixer: Mixer, least: float) -> None:
        self.mixer, self._least, self._spectra = mixer, least, len(mixer.weights)
        self.rungs: dict[int, Rung] = {}

    @cached_property
    def _variation(self) -> float:
        return self.mixer.variation() + 1e-300

    @property
    def most(self) -> int:
        return min(self._spectra - 1, MOST_COUNTS)

    def climb(self, starts: Sequence[Mixture] = ()) -> None:
        """Add a rung: the best from the last one and from the `starts`, or else from a search of its own."""
        mixer, count = self.mixer, len(self.rungs) + 1
        fits = [mixer.fitted(each) for each in (mixer.grown(self._fit(count - 1)), *starts)]
        if mixer.shifts and not starts:
            rng = np.random.default_rng([mixer.problem.settings.seed, count])
            fits += [
                free_mixture(mixer, count, rng) for _ in range(_SEARCHES if mixer.is_cheap(count) else 1)
            ]
        self.rungs[count] = self._rung(min(fits, key=mixer.cost))
        if mixer.shifts and count > 2 and self._beats_noise(count):
            self._from_above(count)

    def _from_above(self, count: int) -> None:
        """A component can stand out because the search failed with one fewer, so this fit tries without its weakest."""
        mixer, fit = self.mixer, self.rungs[count].fit
        rests = [fit.of_components(np.arange(count) != k) for k in range(count)]
        fewer = mixer.fitted(min(rests, key=mixer.cost))
        if mixer.cost(fewer) < mixer.cost(self.rungs[count - 1].fit):
            self.rungs[count - 1] = self._rung(fewer)
            self.rungs[count] = self._rung(fit)

    def _fit(self, count: int) -> Mixture | None:
        return self.rungs[count].fit if count else None

    def _rung(self, fit: Mixture) -> Rung:
        return self.measured(self._fit(len(fit.H) - 1), fit)

    def measured(self, below: Mixture | None, fit: Mixture) -> Rung:
        """What `fit` adds to one that has a component fewer."""
        mixer, count = self.mixer, len(fit.H)
        before, after = mixer.residual(below), mixer.residual(fit)
        costs = np.array([np.sum(before**2), np.sum(after**2)]) + 1e-24 * self._variation
        variances = costs / [mixer.freedom(count - 1), mixer.freedom(count)]
        pattern, noise = evened([before, after], after, mixer.pulse)
        rng, free = np.random.default_rng([mixer.problem.settings.seed, count, 1]), self._spectra - count + 1
        share, by_chance = leading_share(pattern), shares_by_chance(noise, free, rng)
        return Rung(
            fit, float(np.log(variances[0] / variances[1])), _drop(share, min(free, len(pattern))),
            BestByChance(_odds(by_chance), _MARGIN).evidence(float(_odds(np.array(share)))),
            self.size(costs[0] - costs[1]),
        )  # fmt: skip

    def size(self, squares: float) -> float:
        """Of what has this sum of `squares`."""
        return float(np.sqrt(max(squares, 0) / self._variation))

    def next_drop(self, count: int) -> float:
        """What a component takes after so many. The residual's own leading pattern is the least that one could."""
        free = self._spectra - count
        least = _drop(leading_share(self.mixer.residual(self.rungs[count].fit)), free) if free > 1 else 0.0
        return max(
            least, *(self.rungs[each].drop for each in (count + 1, count + 2) if each in self.rungs), 0.0
        )

    def is_pattern(self, rung: Rung, times: float = 1.0) -> bool:
        """Whether it has so many `times` the evidence that is asked for, and is not too slight to count."""
        return rung.evidence >= times * self._least and (rung.size >= SLIGHT or len(rung.fit.H) == 1)

    def _beats_noise(self, count: int) -> bool:
        return self.is_pattern(self.rungs[count])

    def standing(self) -> list[int]:
        """The counts whose last component stands out."""
        found: list[int] = []
        for count in self.rungs:
            # A sweep ends after two that are noise, so a wider one has no more to say.
            if count > 1 and not (self._beats_noise(count - 1) or self._beats_noise(count)):
                break
            if self._beats_noise(count) and self._stands_out(count, range(max(found, default=0) + 1, count)):
                found.append(count)
        return found

    def _stands_out(self, count: int, passed: range) -> bool:
        """From the rungs above it, and from those below it that were `passed` over."""
        rung, above, further = self.rungs[count], self.rungs.get(count + 1), self.next_drop(count)
        is_plain = count == 1 or rung.size >= LARGE or (rung.size >= NOTABLE and rung.drop >= _HALVES)
        if is_plain == (rung.evidence >= _SURE * self._least):
            return is_plain
        gap, needed = rung.drop / max(further, 1e-9), STANDS_OUT + _MORE_IN_MISFIT * further
        in_bins = gap if above is None else rung.pattern / max(above.pattern, 1e-9)
        # A search that fails leaves the next drop too small, while the residual's pattern needs no search.
        both = np.sqrt(max(gap, 0) * max(in_bins, 0))
        is_last = above is not None and above.evidence < self._least and further < MUCH / 2
        # Where a run of like drops meets the noise, its last one only seems to stand out.
        if len(passed) > is_last:
            return above is not None and min(both, gap) >= _AFTER_A_RUN
        return both >= needed or (is_last and in_bins >= needed)

    def highest(self) -> int:
        """The last rung that stands out, copy or not; or 0."""
        return max(self.standing(), default=0)

    def leaves_pattern(self, count: int) -> bool:
        """Whether the next rung beats noise."""
        return count + 1 in self.rungs and self._beats_noise(count + 1)

    @property
    def is_clear(self) -> bool:
        """Whether more rungs would hardly change the count."""
        top, last = len(self.rungs), self.highest()
        if top <= last or top < 2:
            return top >= self.most
        has_faded = self.mixer.shifts and top >= last + _PATIENCE + (self.rungs[top].drop > MUCH / 2)
        has_faded = has_faded and self.rungs[top].size < NOTABLE
        # A few smooth components that are still missing can pass for noise, but then each takes a large share.
        is_noise = not self._beats_noise(top) and not (
            self.rungs[top].drop > MUCH and self._beats_noise(top - 1)
        )
        return top >= self.most or has_faded or is_noise


def _odds(shares: np.ndarray) -> np.ndarray:
    """These have no upper end, as Gumbel's law needs. In such units their scatter is above its floor."""
    return 1e4 * shares / np.maximum(1 - shares, 1e-12)


def _drop(share: float, free: int) -> float:
    """Of the variance's logarithm, once one pattern takes this `share` from so many `free` spectra."""
    return float(-np.log(max(1 - share, 1e-24) * free / max(free - 1, 1)))
