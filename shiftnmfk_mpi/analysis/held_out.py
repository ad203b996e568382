"""The one rule for the count and the model: the simplest candidate that predicts hidden samples as well as the best.

Two candidates are compared block by block, on the same blocks. Noise that outlasts a block can be foretold from the
samples beside it, and a fit to that noise would seem to predict. So a gain must also hold once the misses are relieved
of what their neighbours foretell.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from scipy.special import log_ndtr

from ..data.solution import FOLDS, NEIGHBOURS, Fold
from ..solver import NEGLIGIBLE, WORTH_LEAVING

Key = TypeVar("Key", bound=Hashable)
# The misses of a candidate, by the fold.
Misses = dict[int, np.ndarray]

# A ridge on their regression, in units of their variance. With none, a smooth source would be foretold as noise is.
_NEIGHBOURS_NOISE = 1.5

_RIVALS = 3  # The least errors are too rough to tell which is the best, so this many are tried.
_MOST_EVIDENCE = 99.0


def voters(tries: Mapping[int, Fold]) -> list[int]:
    """The numbers of those `tries` at a candidate that are the closest fit in their fold, and have not stuck."""
    usual = np.quantile([each.misfit for each in tries.values()], 0.25)
    worst_first = sorted(tries, key=lambda number: -tries[number].misfit)
    closest = {number % FOLDS: number for number in worst_first}
    return [number for number in reversed(closest.values()) if WORTH_LEAVING * tries[number].misfit <= usual]


class Contest(Generic[Key]):
    """Between the `candidates`. The first has no source, and has every fold that any other has.

    Even noiseless data are not taken to follow the model exactly: a gain under the `negligible` share of what the
    first leaves is none.
    """

    def __init__(self, candidates: Mapping[Key, Misses], negligible: float = NEGLIGIBLE) -> None:
        self._negligible = negligible
        self._candidates, self.keys = candidates, list(candidates)
        self._squares = {
            key: {fold: float(np.sum(_inside(misses) ** 2)) for fold, misses in own.items()}
            for key, own in candidates.items()
        }
        self._unfitted = next(iter(self._squares.values()))
        self._evidence: dict[tuple[Key, Key], float] = {}

    def share_left(self, key: Key) -> float:
        """Of what the fits with no source leave of the hidden samples' squares: the median over the folds."""
        return float(
            np.median([own / (self._unfitted[fold] + 1e-300) for fold, own in self._squares[key].items()])
        )

    def evidence_for(self, richer: Sequence[Key], simpler: Sequence[Key]) -> float:
        """That each of the `simpler` candidates is beaten by one of the `richer`."""
        best = sorted(richer, key=self.share_left)[:_RIVALS]
        return min(max(self._evidence_against(simple, rich) for rich in best) for simple in simpler)

    def is_beaten(self, simple: Key, richer: Sequence[Key], least_evidence: float) -> bool:
        return bool(richer) and self.evidence_for(richer, [simple]) >= least_evidence

    def _evidence_against(self, simple: Key, rich: Key) -> float:
        """Minus the decimal logarithm of the chance that `rich` would seem so much better if it were not."""
        if (simple, rich) not in self._evidence:
            folds = sorted(self._candidates[simple].keys() & self._candidates[rich].keys())
            score = -np.inf
            if folds:
                before, after = (
                    np.concatenate([self._candidates[key][fold] for fold in folds], axis=1)
                    for key in (simple, rich)
                )
                score = _score(before, after, self._negligible * sum(self._unfitted[fold] for fold in folds))
            self._evidence[simple, rich] = min(abs(float(log_ndtr(-score))) / np.log(10), _MOST_EVIDENCE)
        return self._evidence[simple, rich]


def _inside(misses: np.ndarray) -> np.ndarray:
    return misses[..., :-NEIGHBOURS]


def _score(before: np.ndarray, after: np.ndarray, least_gain: float) -> float:
    """How far the misses fell, in standard errors; minus infinity unless their squares fell by the `least_gain`."""
    score, gain = _fall(_inside(before), _inside(after))
    if gain <= least_gain:
        return -np.inf
    # If the simpler candidate is right, its misses show what the noise is like.
    blocks = before.reshape(-1, before.shape[2]).astype(float)
    products = blocks[:, -NEIGHBOURS:].T @ blocks
    normal = products[:, -NEIGHBOURS:]
    foretelling = np.linalg.solve(
        normal + np.diag(_NEIGHBOURS_NOISE * np.diag(normal) + 1e-300), _inside(products)
    )
    unforetold = (
        _inside(own) - own[..., -NEIGHBOURS:] @ foretelling.astype(own.dtype) for own in (before, after)
    )
    return min(score, _fall(*unforetold)[0])


def _fall(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """How far the squares of misses (n, blocks, block) fell, in standard errors and in all.

    The fall is ``change ** 2 + 2 * change * after``, and only its second part is luck. The sensor that gains most is
    left out of the score, so that none can carry a source alone.
    """
    change = before - after
    sizes, luck = (np.einsum("nbi,nbi->nb", change, own).astype(float) for own in (change, after))
    # Where a block hides all that told a weight, the prediction may be wild. So the few largest changes count no more
    # than the next does. The weights know nothing of the hidden samples, which keeps the test fair.
    usual = np.sort(sizes, axis=None)[-min(max(len(sizes), 2 * FOLDS), sizes.size // 2 + 1)]
    weights = (usual + 1e-300) / np.maximum(sizes, usual + 1e-300)
    gains, variances = np.sum(weights * (sizes + 2 * luck), axis=1), np.sum((2 * weights * luck) ** 2, axis=1)
    counted = np.arange(len(gains)) != gains.argmax()
    return float(gains[counted].sum() / np.sqrt(variances[counted].sum() + 1e-300)), float(gains.sum())
