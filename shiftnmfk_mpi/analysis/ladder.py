"""The count of a series of spectra, from its best fits with none, one, two and more components.

Measured spectra always leave patterns that beat noise: each further component takes about as large a share as the one
before it did. So a component counts if it beats noise and also stands out from those that follow it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..solver import Mixer, Mixture, free_mixture, resolved
from .gumbel import BestByChance
from .patterns import evened, leading_share, shares_by_chance
from .reshaping import is_reshaping, is_within_blur, likeliest_copy
from .rounds import MOST_COUNTS

# A component stands out if it takes so many times as much off the logarithm of the residual as either of the next two.
# In three measured series the last compound had 2.1 to 5, and what followed it up to 1.4. After components
# that did not stand out, it needs the second number times that.
_STANDS_OUT, _AFTER_A_RUN = 1.8, 1.5
# A search that fails leaves the next drop too small. The residual's pattern needs no search, and must fall so many times.
_ALSO_IN_BINS = 1.2
# A small component needs so many times the evidence that is asked for, as every misfit of the model has some.
_SURE = 2.5
# A component's size is the root of what it takes, over that of the spectra's variation. Under the first it is
# left out, from the second it keeps the sweep going, and from the third it counts whatever follows it.
SLIGHT, _NOTABLE, _LARGE = 0.01, 0.07, 0.25
# Among many clean spectra, shifts and widths that are slightly off take up to this much off the logarithm.
_TRIFLE = 0.05
# The sweep ends so many counts after the last that stands out. Without shifts, they cost too little to end it.
_PATIENCE = 4
# The noise is measured in a fit that has taken its leading pattern, which makes chance look about so many times rarer.
_MARGIN = 20


class Rung(NamedTuple):
    """A `fit` with one more component: the `evidence` and `size` of that, and the `variance` that is left.

    `drop` is how far the variance's logarithm fell, and `pattern` how far that of the evened residual could.
    """

    fit: Mixture
    variance: float
    drop: float
    pattern: float
    evidence: float
    size: float


class Ladder:
    """Rungs by their count, from 1 up. A component beats noise from the evidence `least`."""

    def __init__(self, mixer: Mixer, least: float) -> None:
        self.mixer, self._least, self._spectra = mixer, least, len(mixer.weights)
        self.rungs: dict[int, Rung] = {}
        self._is_copy: dict[int, bool] = {}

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
            fits.append(
                free_mixture(mixer, count, np.random.default_rng([mixer.problem.settings.seed, count]))
            )
        self.rungs[count] = self._rung(min(fits, key=mixer.cost))
        if mixer.shifts and count > 2 and self._beats_noise(count):
            self._from_above(count)

    def _from_above(self, count: int) -> None:
        """A component can stand out because the search failed with one fewer. Without its weakest, this fit may do better."""
        mixer, fit = self.mixer, self.rungs[count].fit
        rests = [fit.of_components(np.arange(count) != k) for k in range(count)]
        fewer = mixer.fitted(min(rests, key=mixer.cost))
        if mixer.cost(fewer) < mixer.cost(self.rungs[count - 1].fit):
            self.rungs[count - 1] = self._rung(fewer)
            self.rungs[count] = self._rung(fit)
            self._is_copy.pop(count - 1, None)

    def _fit(self, count: int) -> Mixture | None:
        return self.rungs[count].fit if count else None

    def _rung(self, fit: Mixture) -> Rung:
        mixer, count = self.mixer, len(fit.H)
        before, after = mixer.residual(self._fit(count - 1)), mixer.residual(fit)
        costs = np.array([np.sum(before**2), np.sum(after**2)]) + 1e-24 * self._variation
        variances = costs / [mixer.freedom(count - 1), mixer.freedom(count)]
        pattern, noise = evened([before, after], after, mixer.pulse)
        rng, free = np.random.default_rng([mixer.problem.settings.seed, count, 1]), self._spectra - count + 1
        share, by_chance = leading_share(pattern), shares_by_chance(noise, free, rng)
        return Rung(
            fit, variances[1], float(np.log(variances[0] / variances[1])), _drop(share, min(free, len(pattern))),
            BestByChance(_odds(by_chance), _MARGIN).evidence(float(_odds(np.array(share)))),
            float(np.sqrt(max(costs[0] - costs[1], 0) / self._variation)),
        )  # fmt: skip

    def next_drop(self, count: int) -> float:
        """What a component takes after so many. The residual's own leading pattern is the least that one could."""
        free = self._spectra - count
        least = _drop(leading_share(self.mixer.residual(self.rungs[count].fit)), free) if free > 1 else 0.0
        return max(
            least, *(self.rungs[each].drop for each in (count + 1, count + 2) if each in self.rungs), 0.0
        )

    def _beats_noise(self, count: int) -> bool:
        rung = self.rungs[count]
        return rung.evidence >= self._least and (rung.size >= SLIGHT or count == 1)

    def _standing(self) -> list[int]:
        """The counts whose last component stands out."""
        found: list[int] = []
        for count in filter(self._beats_noise, self.rungs):
            if self._stands_out(count, range(max(found, default=0) + 1, count)):
                found.append(count)
        return found

    def _stands_out(self, count: int, passed: range) -> bool:
        """From the rungs above it, and from those below it that were `passed` over."""
        rung, above = self.rungs[count], self.rungs.get(count + 1)
        if rung.evidence >= _SURE * self._least and (rung.size >= _LARGE or count == 1):
            return True
        if rung.evidence < _SURE * self._least and rung.size < _LARGE:
            return False
        is_last = above is not None and above.evidence < self._least
        in_bins = np.inf if above is None else rung.pattern / max(above.pattern, 1e-9)
        gap = rung.drop / max(self.next_drop(count), 1e-9)
        # Where a run of like drops meets the noise, or the search fails, its last one only seems to stand out.
        if len(passed) > is_last:
            return above is not None and gap >= _AFTER_A_RUN * _STANDS_OUT and in_bins >= _STANDS_OUT
        return (gap >= _STANDS_OUT and in_bins >= _ALSO_IN_BINS) or (is_last and in_bins >= _STANDS_OUT)

    def is_copy(self, count: int) -> bool:
        """Whether what this rung adds only reshapes a component."""
        if count > 1 and self.rungs[count].size < _LARGE and count not in self._is_copy:
            mixer, (below, own) = self.mixer, (self.rungs[each].fit for each in (count - 1, count))
            # What a copy leaves of the misfit makes further, smaller ones.
            is_misfit = self.rungs[count].size < _NOTABLE and (
                self.is_copy(count - 1) or is_within_blur(mixer, below, own)
            )
            is_misfit |= (mixer.shifts or mixer.widens) and self.rungs[count].drop < _TRIFLE
            is_misfit = is_misfit or is_reshaping(mixer, below, own)
            self._is_copy[count] = is_misfit and bool(likeliest_copy(mixer, resolved(mixer, own).mixture))
        return self._is_copy.get(count, False)

    def without_copies(self, count: int, least: int = 1) -> int:
        """The highest rung from `least` to `count` that is no copy."""
        return next((each for each in range(count, least, -1) if not self.is_copy(each)), least)

    def highest(self) -> int:
        """The last rung that stands out, copy or not; or 0."""
        return max(self._standing(), default=0)

    def leaves_pattern(self, count: int) -> bool:
        """Whether the next rung beats noise."""
        return count + 1 in self.rungs and self._beats_noise(count + 1)

    @property
    def is_clear(self) -> bool:
        """Whether more rungs would hardly change the count."""
        top, last = len(self.rungs), self.highest()
        if top <= last or top < 2:
            return top >= self.most
        has_faded = self.mixer.shifts and top >= last + _PATIENCE and self.rungs[top].size < _NOTABLE
        return top >= self.most or has_faded or not self._beats_noise(top)


def _odds(shares: np.ndarray) -> np.ndarray:
    """These have no upper end, as Gumbel's law needs. In such units their scatter is above its floor."""
    return 1e4 * shares / np.maximum(1 - shares, 1e-12)


def _drop(share: float, free: int) -> float:
    """Of the variance's logarithm, once one pattern takes this `share` from so many `free` spectra."""
    return float(-np.log(max(1 - share, 1e-24) * free / max(free - 1, 1)))
