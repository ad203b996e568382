"""Guesses of the clocks: made blind, tried by a scan for events, and fitted to their picks. Times are in samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.clocks import Clocks
from ..events.associate import group, one_place
from ..events.faults import DRIFT, OFFSET, Fault, find_faults, likeliest_offsets
from ..events.sightings import moved
from ..location.joint import Joint, late_rows
from ..location.priors import Prior
from ..location.weighing import with_measured_errors
from ..parallel.workers import Map
from ..support.columns import joined, table_of, with_columns
from . import blind
from .tasks import Tasks

_GUESS_ROUGHNESS = 2.0  # The factor on the usual error that the scan allows while the clocks are a guess.
_FOLLOWED_GUESSES = 3
_UNLIKE_SHARE = 0.25  # Two guesses are unlike if more of their clocks differ.
_UNLIKE_ERRORS = 8.0  # By how much a clock must differ for that.
# One is given up if its events score under this share of the best one's.
_HOPEFUL = 0.8
LEAST_JUMP = 2.0  # In errors of an arrival. A smaller step is none.


@dataclass(frozen=True)
class Guess:
    """Of the `clocks` and the `slowness`, and the sightings that were `seen` with it, each in its `stretch`."""

    clocks: Clocks
    slowness: float
    seen: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def score(self) -> float:
        return float(self.seen["score"].sum()) if len(self.seen) else 0.0


@dataclass(frozen=True)
class Guesser:
    """For an archive that is cut into `stretches`. A clock is likeliest to step at the `seams` of its files."""

    tasks: Tasks
    stretches: Sequence[range]
    seams: Sequence[np.ndarray]
    map: Map

    @property
    def rate(self) -> float:
        return self.tasks.rays.samples_per_unit

    def middles(self, stretches: np.ndarray) -> np.ndarray:
        return np.array([(self.stretches[i].start + self.stretches[i].stop) / 2 for i in stretches])

    def error(self, guess: Guess) -> float:
        return self.tasks.array(guess.slowness).error

    def changes(self, one: Clocks, other: Clocks, stretches: np.ndarray) -> np.ndarray:
        """(stretches, rows): by how much the `one` is later."""
        at, array = self.middles(stretches), self.tasks.told
        return late_rows(one, array, at) - late_rows(other, array, at)

    def differ(self, one: Guess, other: Guess, run: np.ndarray) -> bool:
        """Whether more than a few of their clocks are unlike, at the median of these stretches."""
        changes = self.changes(one.clocks, other.clocks, run)
        apart = np.quantile(
            np.abs(changes - np.median(changes, axis=1, keepdims=True)), 1 - _UNLIKE_SHARE, axis=1
        )
        return bool(np.median(apart) > _UNLIKE_ERRORS * self.error(one))

    def is_unsure(self, guess: Guess) -> np.ndarray:
        """(N,): the sensors whose peaks fit their clocks hardly better than other lags, or than noise would."""
        lags, is_sure = self._offsets(guess)
        return (lags != 0) | ~is_sure

    def guesses(self, before: Guess, run: np.ndarray) -> list[Guess]:
        """For a `run` of stretches, the best first. One is that the clocks hold as they were `before`."""
        tasks, clocks, parts = self.tasks, before.clocks, [self.stretches[i] for i in run]
        counts = [(parts, clocks, count) for count in blind.COUNTS]
        patterns = joined(*self.map(Tasks.patterns, tasks, counts, "first fits, without positions"))
        picks = blind.distinct(patterns, self.error(before), tasks.rays.fewest_rows)
        blank = Clocks(clocks.knots[[0, -1]], np.zeros((len(clocks.smooth), 2)))
        anywhere = np.zeros((len(picks), tasks.rays.dims))
        seen = table_of(at=anywhere[:, 0], score=anywhere[:, 0], point=anywhere, picks=picks, pick_std=picks)
        start = self._start(Guess(blank, before.slowness, seen), np.arange(len(picks)))
        guesses = [Guess(clocks, before.slowness)]
        for fit in blind.fits(start, self.error(before), np.random.default_rng(tasks.seed)):
            late = fit.clocks.smooth[:, :1] - np.median(fit.clocks.smooth[:, 0])
            guess = Guess(replace(clocks, smooth=clocks.smooth + late), fit.slowness)
            if len(guesses) <= _FOLLOWED_GUESSES and all(self.differ(own, guess, run) for own in guesses[1:]):
                guesses.append(guess)
        guesses = self.sighted(guesses, run, _GUESS_ROUGHNESS)
        best = max(own.score for own in guesses)
        guesses = [self.refitted(self.relocked(own)) for own in guesses if own.score >= _HOPEFUL * best]
        return sorted(self.sighted(guesses, run), key=lambda own: -own.score)

    def sighted(self, guesses: Sequence[Guess], stretches: np.ndarray, roughness: float = 1.0) -> list[Guess]:
        """Each with new sightings in these `stretches`."""
        wanted = [
            (self.stretches[i], own.clocks, own.slowness, roughness) for own in guesses for i in stretches
        ]
        found, renewed = iter(self.map(Tasks.sighted, self.tasks, wanted, "stretches for the clocks")), []
        for own in guesses:
            parts: list[np.ndarray] = [
                with_columns(seen, stretch=np.full(len(seen), i))
                for i in stretches
                if len(seen := next(found))
            ]
            parts += [own.seen[~np.isin(own.seen["stretch"], stretches)]] if len(own.seen) else []
            renewed.append(replace(own, seen=np.sort(joined(*parts), order="at") if parts else np.zeros(0)))
        return renewed

    def fit(self, guess: Guess) -> Joint:
        return with_measured_errors(self._start(guess, self.sources(guess)))

    def _start(self, guess: Guess, sources: np.ndarray) -> Joint:
        array, clock_error = self.tasks.array(guess.slowness), self.tasks.clock_error
        return Joint.start(array, Prior.holding(array), guess.seen, sources, guess.clocks, clock_error)

    def refitted(self, guess: Guess) -> Guess:
        """With the faults of its sightings mended, and its clocks fitted to them."""
        if not len(guess.seen):
            return guess
        fit = self.fit(guess := self._mended(guess))
        is_real = np.abs(fit.clocks.jumps) * self.rate > LEAST_JUMP * self.error(guess)
        if not is_real.all():
            fit = replace(fit, clocks=fit.clocks.with_steps(fit.clocks.steps[is_real])).fitted()
        return Guess(fit.clocks, fit.slowness, with_columns(guess.seen, point=fit.points[fit.source]))

    def step_time(self, sensor: int, before: float, after: float) -> float:
        """In the records' unit, between two samples: where one of the sensor's files begins, or else midway."""
        seams, middle = self.seams[sensor], (before + after) / 2
        inside = seams[(seams > before) & (seams < after)]
        return float(inside[np.abs(inside - middle).argmin()] if len(inside) else middle) / self.rate

    def sources(self, guess: Guess) -> np.ndarray:
        """Of its sightings."""
        times = self.tasks.rays.times(guess.seen["point"], guess.slowness)
        return group(times, guess.seen["score"], one_place(self.error(guess)))

    def _shared(self, guess: Guess) -> np.ndarray:
        """The sightings on the clock that all share."""
        return moved(guess.seen, -late_rows(guess.clocks, self.tasks.told, guess.seen["at"]))

    def _offsets(self, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        return likeliest_offsets(self.tasks.rays, guess.slowness, self._shared(guess), self.sources(guess))

    def relocked(self, guess: Guess) -> Guess:
        """Each clock goes to where its sensor's peaks best meet what the others predict."""
        if not len(guess.seen):
            return guess
        lags, count, relocked = self._offsets(guess)[0], len(guess.seen), guess
        for n in np.flatnonzero(lags).tolist():
            late = np.full((count, self.tasks.rays.waves), lags[n])
            relocked = self._moved(relocked, Fault(n, OFFSET, range(count), late, -1, 0.0))
        return self._still_placed(relocked) or guess

    def _mended(self, guess: Guess) -> Guess:
        """Where a clock has left its course, it may step."""
        mended, rays = guess, self.tasks.rays
        for fault in find_faults(rays, guess.slowness, self._shared(guess), self.sources(guess)):
            mended = self._moved(mended, fault) if fault.cause in (OFFSET, DRIFT) else mended
        return self._still_placed(mended) or guess

    def _still_placed(self, guess: Guess) -> Guess | None:
        """Without the sightings that have lost too many picks. None if all have."""
        is_placed = np.isfinite(guess.seen["picks"]).sum(axis=1) > self.tasks.rays.dims
        return replace(guess, seen=guess.seen[is_placed]) if is_placed.any() else None

    def _moved(self, guess: Guess, fault: Fault) -> Guess:
        """With the clock of this `fault` moved, and the peaks that it displaced as its picks."""
        seen, shared, sensors = guess.seen.copy(), self._shared(guess), len(self.seams)
        times = self.tasks.rays.times(seen["point"], guess.slowness)
        times += np.ma.filled(
            np.ma.median(np.ma.masked_invalid(shared["picks"] - times), axis=1, keepdims=True), 0
        )
        own = slice(fault.during.start, fault.during.stop), slice(fault.sensor, None, sensors)
        peaks = [
            np.concatenate([each["picks"][own][..., None], each["peaks"][own]], axis=2)
            for each in (seen, shared)
        ]
        misses = np.nan_to_num(np.abs(peaks[1] - (times[own] + fault.lags[own[0]])[..., None]), nan=np.inf)
        is_near = misses.min(axis=2) < _UNLIKE_ERRORS / 2 * self.error(guess)
        nearest = np.take_along_axis(peaks[0], misses.argmin(axis=2)[..., None], 2)[..., 0]
        seen["picks"][own] = np.where(is_near, nearest, np.nan)
        seen["pick_std"][own] = np.where(is_near, self.error(guess), np.nan)
        ends = [
            self.step_time(fault.sensor, *seen["at"][at - 1 : at + 1]) if 0 < at < len(seen) else edge
            for at, edge in ((fault.during.start, -np.inf), (fault.during.stop, np.inf))
        ]
        lag = float(np.median(fault.lags[own[0]])) / self.rate
        return replace(
            guess, clocks=guess.clocks.shifted((np.arange(sensors) == fault.sensor) * lag, *ends), seen=seen
        )
