"""Before the windows: how wide the pulses are and, if it is not given, the speed, from the strongest events."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..data.archive import Archive
from ..data.window import Plan
from ..location.fitting import fit_positions
from ..parallel.tasks import Share, outcomes
from ..recordings.surprise import pulse_width, surprise
from ..scan.finder import Finder
from ..settings import CatalogSettings
from ..solver import widest_span
from ..support.errors import InputError
from ..support.levels import weighted_median
from .claims import Claims
from .picking import Picks, delays_of, pick
from .plan import STRETCH, onsets_in, site_of

# The width is taken from this many stretches. The speed is sought in so many of the loudest, from so many events.
_SAMPLED, _LOUDEST, _EVENTS = 8, 3, 12
# The time to cross the array is sought from this many pulse widths up to this share of a stretch.
_LEAST_CROSSING, _MOST_CROSSING = 8, 0.5
# After a search of every octave, the second is this wide in the logarithm; events that ask for more are left out.
_SECOND_SPREAD = 0.12
_SLIDES = 2
_STARTS = 20  # Of the location, for each event.


class Strong(NamedTuple):
    """An event that beats all that slides gave by `excess`, at its own best `slowness`."""

    excess: float
    slowness: float
    point: np.ndarray
    picks: Picks


@dataclass(frozen=True, eq=False)
class Survey:
    """Made on every rank. `solve` computes its tasks, and one rank calls `plan`."""

    archive: Archive
    settings: CatalogSettings

    def solve(self, task: tuple) -> Any:
        """A stretch's width and loudness; or, given a width, a slowness and its spread, its strongest events."""
        medium, first = self.settings.medium, task[0]
        clear = surprise(onsets_in(self.archive, medium, first, first + STRETCH))
        if len(task) == 1:
            return pulse_width(clear), float(np.nan_to_num(clear).max(axis=1).sum())
        return _strongest(
            _finder(self, *task[1:]), clear, np.random.default_rng([self.settings.detection.seed, first])
        )

    def plan(self, share: Share) -> Plan:
        """Raises `InputError` where the speed is needed and no event tells it."""
        rays = site_of(self.archive.head, self.settings.medium).rays
        firsts = list(range(0, max(self.archive.length - STRETCH // 4, 1), STRETCH))
        if rays.slowness:
            firsts = sorted({firsts[(2 * i + 1) * len(firsts) // (2 * _SAMPLED)] for i in range(_SAMPLED)})
        widths, loudness = np.array(outcomes(share, [(first,) for first in firsts], "stretches")).T
        # Rounded, so that another processor makes the same plan.
        width = round(float(np.median(widths[loudness >= np.median(loudness)])), 2)
        if rays.slowness:
            return Plan(width)

        loudest = [firsts[i] for i in np.argsort(-loudness, kind="stable")[:_LOUDEST]]

        def strongest(slownesses: np.ndarray, spread: float) -> list[Strong]:
            tasks = [(first, width, float(each), spread) for each in slownesses for first in loudest]
            found = outcomes(share, tasks, "trial speeds")
            trials = [list(chain(*found[i : i + len(loudest)])) for i in range(0, len(found), len(loudest))]
            best = max(
                (sorted(own, key=lambda each: -each.excess)[:_EVENTS] for own in trials), key=_evidence
            )
            if not best:
                raise InputError("no event stands out enough to tell the speed: give --speed")
            return best

        longest = _MOST_CROSSING * min(STRETCH, self.archive.length)
        crossings = longest * 2 ** -np.arange(0.5, max(np.log2(longest / (_LEAST_CROSSING * width)), 1))
        events = strongest(crossings / rays.width, np.log(2) / 2)
        events = strongest(np.array([_typical_slowness(events)]), _SECOND_SPREAD)
        offsets = np.abs(np.log(np.array([each.slowness for each in events]) / _typical_slowness(events)))
        agreeing = [
            each
            for each, off in zip(events, offsets, strict=True)
            if off <= max(_SECOND_SPREAD / 2, offsets.min())
        ]
        near, rng = (
            np.array([each.point for each in agreeing]),
            np.random.default_rng(self.settings.detection.seed),
        )
        fitted = fit_positions(
            rays, delays_of([each.picks for each in agreeing]), 1, _STARTS * len(near) ** 2, rng, near
        )
        jacobian = fitted.likelihood.jacobian(fitted.parameters)
        # One source's events share their paths, so the error is taken as that of a single event.
        error = np.sqrt(len(near) * np.linalg.pinv(jacobian.T @ jacobian, 1e-14)[-1, -1])
        speed = float(rays.speeds(fitted.likelihood.slownesses(fitted.parameters))[0])
        return Plan(width, float(f"{speed:.6g}"), float(f"{speed * min(error, _SECOND_SPREAD):.3g}"))


@lru_cache(maxsize=1)
def _finder(survey: Survey, width: float, slowness: float, spread: float) -> Finder:
    rays = site_of(survey.archive.head, survey.settings.medium).rays
    return Finder(rays, slowness, spread, width, widest_span(np.exp(spread) * slowness * rays.longest))


def _strongest(finder: Finder, clear: np.ndarray, rng: np.random.Generator) -> list[Strong]:
    odds, rows = np.expm1(np.nan_to_num(clear)), len(clear)
    search, logs = finder.search(odds)
    chance = max(search(rng.uniform(0, odds.shape[1], rows)).scores.max(initial=0.0) for _ in range(_SLIDES))
    found = []
    for each in islice(
        Claims(finder, odds, np.arange(rows)).distinct(search(np.zeros(rows)), logs, chance), _EVENTS
    ):
        picks = pick(
            clear,
            finder.polished(each.point, each.slowness, each.arrivals, logs)[1],
            finder.error,
            finder.width,
        )[0]
        if picks.heard.sum() > finder.rays.dims + 2:
            found.append(Strong(each.score - chance, each.slowness, each.point, picks))
    return found


def _evidence(events: list[Strong]) -> float:
    return sum(each.excess for each in events)


def _typical_slowness(events: list[Strong]) -> float:
    return weighted_median(*np.array([(each.slowness, each.excess) for each in events]).T)
