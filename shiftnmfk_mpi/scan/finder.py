"""The search for single events: every cell at every time on a coarse grid, then uphill from the best of those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..medium import Rays
from .cells import FARTHEST, Cells
from .grid import arrival_error
from .kernels import ROWS_AT_ONCE, best_cells, climb
from .stack import as_integers, in_steps, log_odds

# The coarse grid is made finer until it would pass this many cells, or blurs no more than the arrivals' own error.
_MOST_CELLS = 12_000
# It is cut in two this many times. Each part has its own best cell at each time, so that a loud event hides few.
_HALVINGS = 5
# So many guesses climb for each step of the coarse grid, and this share of them goes on to each sharper level.
_GUESSES_PER_STEP, _SURVIVING = 1.0, 0.4
_LEVELS_PER_OCTAVE = 1.5
# Guesses compete within spans of this many steps.
_CONTEST = 32
# An event that was found is tried at these multiples of its distance.
_FARTHER = (1.0, 1.4, 2.0, 3.0, 5.0)
# Beyond this many radii of the array, the prior falls as this power of the distance. Far places take nearly plane
# waves, which any two real events can mimic between them; and a far event must be large to be heard at all.
_NEARBY, _FALL_OFF = 1.5, 6.0
# A guess climbs at most so many steps at each level, each up to about this many half sides of its cell.
_CLIMBS, _STRIDE = 5, 2.0


@dataclass(frozen=True)
class Guesses:
    """Events by falling `scores` (G,), `points` (G, dims), `slownesses` (G,) and `arrivals` (G, N) in samples."""

    scores: np.ndarray
    points: np.ndarray
    slownesses: np.ndarray
    arrivals: np.ndarray


# A function that takes how far each row is slid (N,), and the log odds (N, length) that it scores by.
Search = tuple[Callable[[np.ndarray], Guesses], np.ndarray]


class Finder:
    """For pulses `width` samples wide, at slownesses within a factor ``exp(spread)`` of `slowness`.

    Places whose delays span more than `longest` are left out. `error` is as in `Grid`.
    """

    def __init__(self, rays: Rays, slowness: float, spread: float, width: float, longest: float) -> None:
        self.rays, self.width, self.longest = rays, width, longest
        self.error = arrival_error(rays, slowness, width)
        blur, growth = slowness * rays.width / 4, 2 ** ((rays.dims + (spread > 0)) / 2)
        cells = Cells.everywhere(rays, slowness, spread).divided(blur)
        while growth * len(cells) <= _MOST_CELLS and blur > np.sqrt(2) * self.error:
            blur /= np.sqrt(2)
            cells = cells.divided(blur)
            cells = cells[
                np.ptp(cells.delays, axis=1) <= max(longest + 4 * blur, np.ptp(cells.delays, axis=1).min())
            ]
        self._parts = [cells]
        for _ in range(_HALVINGS):
            self._parts = [half for part in self._parts for half in _halves(part)]
        coarse = np.hypot(self.error, blur)
        self._blurs = np.geomspace(
            coarse, self.error, 1 + max(round(_LEVELS_PER_OCTAVE * np.log2(coarse / self.error)), 1)
        )
        lowest, highest = rays.limits(FARTHEST)
        self._box = np.array(
            [[*lowest, np.log(slowness) - spread, -np.inf], [*highest, np.log(slowness) + spread, np.inf]]
        )

    def search(self, odds: np.ndarray) -> Search:
        """The search of `odds` (N, length) at every place."""
        means, step = in_steps(odds, self._blurs[0])
        table, unit = as_integers(log_odds(means, self._blurs[0] / step))
        levels = [log_odds(odds, blur) for blur in self._blurs]

        def search(slides: np.ndarray) -> Guesses:
            shifts = np.rint(slides / step).astype(int)
            guesses, strides = self._coarse_guesses(_rolled(table, shifts), unit, step)
            for level, (logs, blur) in enumerate(zip(levels, self._blurs, strict=True)):
                slid = _rolled(logs, np.rint(shifts * step).astype(int))
                scores = self._climb(guesses, strides * blur / self._blurs[0], slid, blur)
                scores += _log_prior(guesses[:, :-2])
                most = _CONTEST * _GUESSES_PER_STEP * _SURVIVING ** min(level + 1, 3)
                kept = _winners(scores, guesses[:, -1] // (_CONTEST * step), most)
                guesses, strides, scores = guesses[kept], strides[kept], scores[kept]
            order = np.argsort(-scores, kind="stable")
            guesses = guesses[order]
            arrivals = self._arrivals(guesses) + np.rint(shifts * step)
            return Guesses(scores[order], guesses[:, :-2], np.exp(guesses[:, -2]), arrivals)

        return search, levels[-1]

    def search_at(self, points: np.ndarray, slowness: float, odds: np.ndarray) -> Search:
        """As `search`, at these `points` (P, dims) alone."""
        slownesses = np.full(len(points), slowness)
        logs, times = log_odds(odds, self.error), self.rays.times(points, slownesses)
        (table, unit), delays = as_integers(logs), times - times.mean(axis=1, keepdims=True)

        def search(slides: np.ndarray) -> Guesses:
            shifts = np.rint(slides).astype(int)
            ((sums, peaks, own),) = _peaks(_rolled(table, shifts), [(delays, np.zeros(len(delays)))])
            order = np.argsort(-sums, kind="stable")
            own = own[order]
            return Guesses(
                sums[order] / unit, points[own], slownesses[own], peaks[order, None] + delays[own] + shifts
            )

        return search, logs

    def polished(
        self, point: np.ndarray, slowness: float, arrivals: np.ndarray, logs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The point and arrivals of an event that was found, free of the prior that drew it towards the array."""
        guesses = np.array(
            [[*self.rays.within(far * point), np.log(slowness), arrivals.mean()] for far in _FARTHER]
        )
        strides = np.ones_like(guesses) * np.linalg.norm(guesses[:, :-2], axis=1, keepdims=True) / 4 + 1e-3
        strides[:, -2:] = 1e-9, self.error
        scores = self._climb(guesses, strides, logs, self.error)
        best = guesses[scores.argmax()]
        return best[:-2], self._arrivals(best[None])[0]

    def _climb(self, guesses: np.ndarray, strides: np.ndarray, logs: np.ndarray, blur: float) -> np.ndarray:
        offsets = self.rays.corrections - self.rays.corrections.mean()
        return climb(
            guesses, strides, logs, np.hypot(blur, self.width), offsets, self._box, _CLIMBS, *self.rays.tables
        )

    def _arrivals(self, guesses: np.ndarray) -> np.ndarray:
        times = self.rays.times(guesses[:, :-2], np.exp(guesses[:, -2]))
        return times + (guesses[:, -1] - times.mean(axis=1))[:, None]

    def _coarse_guesses(self, table: np.ndarray, unit: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows for `climb`, and the half sides of their cells."""
        found = _peaks(
            table,
            [(part.delays * (1 / step), unit * _log_prior(part.centres[:, :-1])) for part in self._parts],
        )
        rows = np.vstack([
            np.column_stack([sums, part.centres[cells], peaks * step, part.halves[cells]])
            for part, (sums, peaks, cells) in zip(self._parts, found, strict=True)
        ])  # fmt: skip
        size = self.rays.dims + 2
        rows = rows[_winners(rows[:, 0], rows[:, size] // (_CONTEST * step), _CONTEST * _GUESSES_PER_STEP)]
        strides = np.column_stack(
            [_STRIDE * rows[:, size + 1 :] + 1e-9, np.full(len(rows), 2 * self._blurs[0])]
        )
        return np.ascontiguousarray(rows[:, 1 : size + 1]), strides


def _log_prior(points: np.ndarray) -> np.ndarray:
    """Of an event at `points` (P, dims)."""
    return -_FALL_OFF * np.log(np.maximum(np.linalg.norm(points, axis=1) / _NEARBY, 1))


def _peaks(
    table: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray]]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each part's delays (C, N) in steps and priors (C,): the sums, steps and cells at which its best sum peaks."""
    reach = int(max(np.abs(delays).max() for delays, _ in parts)) + 1
    padded = np.pad(table, [(0, -len(table) % ROWS_AT_ONCE), (reach, reach)])
    for delays, priors in parts:
        lags = np.zeros((len(delays), len(padded)), np.int32)
        lags[:, : len(table)] = delays + (reach + 0.5)
        sums, cells = best_cells(padded, lags, priors.astype(np.int16), table.shape[1])
        peaks = 1 + np.flatnonzero((sums[1:-1] > sums[:-2]) & (sums[1:-1] >= sums[2:]))
        yield sums[peaks], peaks, cells[peaks]


def _halves(cells: Cells) -> list[Cells]:
    order = np.argsort(cells.delays[:, cells.delays.var(axis=0).argmax()], kind="stable")
    return [cells[half] for half in np.array_split(order, 2) if len(half)]


def _rolled(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return (
        np.array([np.roll(row, -shift) for row, shift in zip(rows, shifts, strict=True)])
        if shifts.any()
        else rows
    )


def _winners(scores: np.ndarray, contests: np.ndarray, most: float) -> np.ndarray:
    """The indices of the `most` highest scores in each contest."""
    order = np.lexsort((-scores, contests))
    return order[np.arange(len(order)) - np.searchsorted(contests[order], contests[order]) < most]
