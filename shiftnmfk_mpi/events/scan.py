"""The scan for events: every cell at every time on a coarse grid, then uphill from the best of those.

It gives a table of candidates. Each has a `point` in the array's frame, a `slowness`, the samples (N,) of its predicted
`arrivals`, its `score`, which is the sum of the sensors' log odds, and the logarithm of its place's `prior`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..medium import Rays
from ..support.columns import table_of, with_columns
from .cells import FARTHEST, coarse_grid, log_prior
from .kernels.climbing import climb
from .kernels.lanes import LANES
from .kernels.stack import peak_cells, winners
from .stack import PICK_ERROR, as_integers, in_steps, stack_terms

# So many guesses climb for each step of the coarse grid, and this share of them goes on to each sharper level.
_GUESSES_PER_STEP, _SURVIVING = 1.0, 0.4
_LEVELS_PER_OCTAVE = 1.5
# Guesses compete within spans of this many steps.
_CONTEST = 32
# An event that was found is tried at these multiples of its distance.
_FARTHER = (1.0, 1.4, 2.0, 3.0, 5.0)
# A guess climbs at most so many steps at each level, each up to about this many half sides of its cell.
_CLIMBS, _STRIDE = 5, 2.0
# An event's arrivals reach this many errors and pulse widths to either side of their predicted times.
_REACH_ERRORS, _REACH_WIDTHS = 1.7, 2.0

# Takes rows (N, length), and gives them as they are or as a time-shifted copy has them.
Shift = Callable[[np.ndarray], np.ndarray]


class Search(NamedTuple):
    """The `terms` (N, length) that a score adds up, and the `candidates` in the record or in a copy of it.

    It `seeks_places`, or else only times. An event's arrivals `reach` so many samples to either side of their predicted
    times, and with under `fewest_rows` any arrivals fit some place.
    """

    terms: np.ndarray
    candidates: Callable[[Shift], np.ndarray]
    seeks_places: bool
    reach: float
    fewest_rows: int


class Scan:
    """For pulses `width` samples wide, at slownesses within a factor ``exp(spread)`` of `slowness`.

    Places whose delays span more than `longest` are left out: far away, S falls so far behind P that no record holds
    both. `error` is how many samples a pulse may be off the time that the medium predicts.
    """

    def __init__(self, rays: Rays, slowness: float, spread: float, width: float, longest: float) -> None:
        self.rays, self.slowness, self.width, self.fewest_rows = rays, slowness, width, rays.fewest_rows
        self.error = arrival_error(rays, slowness, width)
        self.reach = _REACH_ERRORS * self.error + _REACH_WIDTHS * width
        parts, blur = coarse_grid(rays, slowness, spread, np.sqrt(2) * self.error / rays.roughness, longest)
        coarse = np.hypot(self.error, blur)
        self._blurs = np.geomspace(
            coarse, self.error, 1 + max(round(_LEVELS_PER_OCTAVE * np.log2(coarse / self.error)), 1)
        )
        lowest, highest = rays.limits(FARTHEST)
        self._centres, self._halves, self._delays = (
            np.vstack([getattr(part, name) for part in parts]) for name in ("centres", "halves", "delays")
        )
        self._priors, self._ends = log_prior(rays, self._centres[:, :-1]), np.cumsum(list(map(len, parts)))
        self._lags: dict[float, _Lags] = {}
        self._box = np.array(
            [[*lowest, np.log(slowness) - spread, -np.inf], [*highest, np.log(slowness) + spread, np.inf]]
        )

    def everywhere(self, odds: np.ndarray) -> Search:
        """The search of `odds` (N, length) at every place."""
        levels = [stack_terms(odds, blur) for blur in self._blurs]

        def candidates(shift: Shift) -> np.ndarray:
            means, step = in_steps(shift(odds), self._blurs[0])
            guesses, strides = self._coarse_guesses(stack_terms(means, self._blurs[0] / step), step)
            for level, (terms, blur) in enumerate(zip(levels, self._blurs, strict=True)):
                scores = self._climb(guesses, strides * blur / self._blurs[0], shift(terms), blur)
                most = _CONTEST * _GUESSES_PER_STEP * _SURVIVING ** min(level + 1, 3)
                judged = scores + log_prior(self.rays, guesses[:, :-2])
                kept = _winners(judged, guesses[:, -1] / step, means.shape[1], most)
                guesses, strides, scores = guesses[kept], strides[kept], scores[kept]
            return _candidates(
                self.rays, guesses[:, :-2], np.exp(guesses[:, -2]), self._arrivals(guesses), scores
            )

        return Search(levels[-1], candidates, True, self.reach, self.fewest_rows)

    def at(self, places: np.ndarray, delays: np.ndarray, odds: np.ndarray, blur: float) -> Search:
        """As `everywhere`, at the `places` of some events alone, whose `delays` (P, N) are good to `blur` samples.

        Each candidate has the index of its `place`.
        """
        terms, delays = stack_terms(odds, blur), delays - delays.mean(axis=1, keepdims=True)
        table, unit = as_integers(terms)

        def candidates(shift: Shift) -> np.ndarray:
            sums, peaks, own = _peaks(
                shift(table), _as_lags(delays), np.zeros(len(delays)), np.array([len(delays)])
            )
            found = _candidates(
                self.rays,
                places["point"][own],
                places["slowness"][own],
                peaks[:, None] + delays[own],
                sums / unit,
            )
            return with_columns(found, prior=np.full(len(own), -np.log(len(places))), place=own)

        return Search(terms, candidates, False, self.reach, self.fewest_rows)

    def polished(self, events: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """`events` that were found, free of the prior that drew them towards the array."""
        if not len(events):
            return events
        guesses = np.array([
            [*self.rays.within(far * event["point"]), np.log(event["slowness"]), event["arrivals"].mean()]
            for event in events for far in _FARTHER
        ])  # fmt: skip
        strides = np.ones_like(guesses) * np.linalg.norm(guesses[:, :-2], axis=1, keepdims=True) / 4 + 1e-3
        strides[:, -2:] = 1e-9, self.error
        scores = self._climb(guesses, strides, terms, self.error).reshape(len(events), -1)
        best = guesses[scores.argmax(axis=1) + len(_FARTHER) * np.arange(len(events))]
        return with_columns(events, point=best[:, :-2], arrivals=self._arrivals(best))

    def _climb(self, guesses: np.ndarray, strides: np.ndarray, terms: np.ndarray, blur: float) -> np.ndarray:
        offsets, peak_width = self.rays.corrections - self.rays.corrections.mean(), np.hypot(blur, self.width)
        return climb(guesses, strides, terms, peak_width, offsets, self._box, _CLIMBS, *self.rays.tables)

    def _arrivals(self, guesses: np.ndarray) -> np.ndarray:
        times = self.rays.times(guesses[:, :-2], np.exp(guesses[:, -2]))
        return times + (guesses[:, -1] - times.mean(axis=1))[:, None]

    def _coarse_guesses(self, terms: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows for `climb`, and the half sides of their cells."""
        table, unit = as_integers(terms)
        if step not in self._lags:  # The searches of one record all have the same.
            self._lags = {step: _as_lags(self._delays * (1 / step))}
        found = _peaks(table, self._lags[step], unit * self._priors, self._ends)
        _, peaks, cells = found[:, _winners(found[0], found[1], table.shape[1], _CONTEST * _GUESSES_PER_STEP)]
        strides = np.column_stack(
            [_STRIDE * self._halves[cells] + 1e-9, np.full(len(cells), 2 * self._blurs[0])]
        )
        return np.column_stack([self._centres[cells], peaks * step]), strides


def arrival_error(rays: Rays, slowness: float, width: float) -> float:
    """How many samples a pulse of this `width` may be off the time that the medium predicts."""
    return float(np.hypot(rays.path_error(slowness), PICK_ERROR * width))


def _candidates(
    rays: Rays, points: np.ndarray, slowness: np.ndarray, arrivals: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    return table_of(
        point=points, slowness=slowness, arrivals=arrivals, score=scores, prior=log_prior(rays, points)
    )


class _Lags(NamedTuple):
    """Delays (C, N) in whole steps, made positive by adding their `reach`."""

    steps: np.ndarray
    reach: int


def _as_lags(delays: np.ndarray) -> _Lags:
    reach = int(np.abs(delays).max()) + 1
    return _Lags((delays + (reach + 0.5)).astype(np.int32, order="C"), reach)


def _peaks(table: np.ndarray, lags: _Lags, priors: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """As `peak_cells`, with zeros beyond the ends of the `table`."""
    padded = np.pad(table, [(0, 0), (lags.reach, lags.reach + LANES)])
    return peak_cells(padded, lags.steps, priors.astype(np.int16), ends, table.shape[1])


def _winners(scores: np.ndarray, times: np.ndarray, steps: int, most: float) -> np.ndarray:
    """The indices of the `most` highest `scores` in each contest, by their `times` in a record of so many `steps`."""
    count = steps // _CONTEST + 3
    contests = np.clip((times * (1 / _CONTEST) + 1).astype(int), 0, count - 1)
    return winners(np.ascontiguousarray(scores, float), contests, count, math.ceil(most))
