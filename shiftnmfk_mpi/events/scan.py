"""The scan, a delay-and-sum migration: every cell at every time on a coarse grid, then uphill from the best."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..medium import Array, Rays
from ..support.columns import table_of, updated, with_columns
from .cells import FARTHEST, coarse_grid, log_prior
from .kernels.climbing import climb
from .kernels.lanes import LANES
from .kernels.stack import peak_cells, winners
from .stack import as_integers, in_steps, stack_terms

_GUESSES_PER_STEP = 1.0  # Those that climb, for each step of the coarse grid.
_SURVIVING_SHARE = 0.4  # Of the guesses, from one level to the next sharper one.
_LEVELS_PER_OCTAVE = 1.5
# Guesses compete within spans of this many steps.
_CONTEST = 32
_STEPS_PER_LEVEL = 5
_LONGEST_STEP = 2.0  # In half sides of a guess's cell.

# Takes rows (N, length), and gives them as they are or as a time-shifted copy has them.
Shift = Callable[[np.ndarray], np.ndarray]


class ScanPass(NamedTuple):
    """The `terms` (N, length) that a score adds up, and the `candidates` in the record or in a copy of it.

    It `seeks_places`, or else only times.
    """

    terms: np.ndarray
    candidates: Callable[[Shift], np.ndarray]
    seeks_places: bool
    array: Array


def candidate_type(rows: int, dims: int) -> np.dtype:
    """The columns of the scan's candidates, which those that are accepted take into the table of events."""
    return np.dtype([
        # A search gives a point in the array's frame, a slowness, the predicted arrivals, the sum of the rows' log
        # odds there, the logarithm of the point's prior, and which of the known places it is at.
        ("point", float, dims), ("slowness", float), ("arrivals", float, rows), ("score", float), ("prior", float),
        ("place", int),
        # Ranking adds each row's term of the score and the test statistic, and `Judge` how many false ones are as good.
        ("terms", np.float32, rows), ("rarity", float), ("expected", float),
        # `Separator` adds the component that it is fitted with, and its picks.
        ("source", int), ("picks", float, rows), ("pick_std", float, rows),
    ])  # fmt: skip


class Scan:
    """For slownesses within a factor ``exp(spread)`` of the `array`'s.

    Places whose delays span more than `longest` are left out: far away, S falls so far behind P that no record holds
    both.
    """

    def __init__(self, array: Array, spread: float, longest: float) -> None:
        self.array, rays, slowness, error = array, array.rays, array.slowness, array.error
        parts, blur = coarse_grid(rays, slowness, spread, np.sqrt(2) * error / rays.roughness, longest)
        coarse = np.hypot(error, blur)
        self._blurs = np.geomspace(
            coarse, error, 1 + max(round(_LEVELS_PER_OCTAVE * np.log2(coarse / error)), 1)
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

    def everywhere(self, odds: np.ndarray) -> ScanPass:
        """The search of `odds` (N, length) at every place."""
        levels = [stack_terms(odds, blur) for blur in self._blurs]

        def candidates(shift: Shift) -> np.ndarray:
            means, step = in_steps(shift(odds), self._blurs[0])
            guesses, strides = self._coarse_guesses(stack_terms(means, self._blurs[0] / step), step)
            for level, (terms, blur) in enumerate(zip(levels, self._blurs, strict=True)):
                scores = self._climb(guesses, strides * blur / self._blurs[0], shift(terms), blur)
                most = _CONTEST * _GUESSES_PER_STEP * _SURVIVING_SHARE ** min(level + 1, 3)
                judged = scores + log_prior(self.array.rays, guesses[:, :-2])
                kept = _winners(judged, guesses[:, -1] / step, means.shape[1], most)
                guesses, strides, scores = guesses[kept], strides[kept], scores[kept]
            return _candidates(
                self.array.rays, guesses[:, :-2], np.exp(guesses[:, -2]), self._arrivals(guesses), scores
            )

        return ScanPass(levels[-1], candidates, True, self.array)

    def at(self, places: np.ndarray, delays: np.ndarray, odds: np.ndarray) -> ScanPass:
        """As `everywhere`, at the `places` of some events alone, which have these `delays` (P, N).

        Each candidate has the index of its `place`.
        """
        terms, delays = stack_terms(odds, self.array.error), delays - delays.mean(axis=1, keepdims=True)
        table, unit = as_integers(terms)

        def candidates(shift: Shift) -> np.ndarray:
            sums, peaks, own = _peaks(
                shift(table), _as_lags(delays), np.zeros(len(delays)), np.array([len(delays)])
            )
            found = _candidates(
                self.array.rays,
                places["point"][own],
                places["slowness"][own],
                peaks[:, None] + delays[own],
                sums / unit,
            )
            return with_columns(found, prior=np.full(len(own), -np.log(len(places))), place=own)

        return ScanPass(terms, candidates, False, self.array)

    def polished(self, events: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """`events` that were found, free of the prior that drew them towards the array."""
        if not len(events):
            return events
        guesses = np.column_stack(
            [
                self.array.rays.within(events["point"]),
                np.log(events["slowness"]),
                events["arrivals"].mean(axis=1),
            ]
        )
        strides = np.ones_like(guesses) * np.linalg.norm(guesses[:, :-2], axis=1, keepdims=True) / 4 + 1e-3
        strides[:, -2:] = 1e-9, self.array.error
        self._climb(guesses, strides, terms, self.array.error)
        return updated(events, point=guesses[:, :-2], arrivals=self._arrivals(guesses))

    def _climb(self, guesses: np.ndarray, strides: np.ndarray, terms: np.ndarray, blur: float) -> np.ndarray:
        offsets = self.array.rays.corrections - self.array.rays.corrections.mean()
        peak_width = np.hypot(blur, self.array.pulse_width)
        return climb(
            guesses, strides, terms, peak_width, offsets, self._box, _STEPS_PER_LEVEL, *self.array.rays.tables
        )

    def _arrivals(self, guesses: np.ndarray) -> np.ndarray:
        times = self.array.rays.times(guesses[:, :-2], np.exp(guesses[:, -2]))
        return times + (guesses[:, -1] - times.mean(axis=1))[:, None]

    def _coarse_guesses(self, terms: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows for `climb`, and the half sides of their cells."""
        table, unit = as_integers(terms)
        if step not in self._lags:  # The searches of one record all have the same.
            self._lags = {step: _as_lags(self._delays * (1 / step))}
        found = _peaks(table, self._lags[step], unit * self._priors, self._ends)
        _, peaks, cells = found[:, _winners(found[0], found[1], table.shape[1], _CONTEST * _GUESSES_PER_STEP)]
        strides = np.column_stack(
            [_LONGEST_STEP * self._halves[cells] + 1e-9, np.full(len(cells), 2 * self._blurs[0])]
        )
        return np.column_stack([self._centres[cells], peaks * step]), strides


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
    """The indices of the `most` highest `scores` in each contest, by their `times` in a record that is `steps` long."""
    count = steps // _CONTEST + 3
    contests = np.clip((times * (1 / _CONTEST) + 1).astype(int), 0, count - 1)
    return winners(np.ascontiguousarray(scores, float), contests, count, math.ceil(most))
