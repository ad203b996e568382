"""Learning the clocks of an archive: blind where it is loudest, and from there outward, one stretch after another.

Each round seeks the events of some stretches on the clocks as they stand, and fits places and clocks to all the picks.
Times are in samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..data.archive import Archive
from ..data.clocks import Clocks
from ..events.associate import group, one_place
from ..events.network import rounded_width, site_of
from ..events.scan import Scan, arrival_error
from ..events.survey import STRETCH, rarest_events
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds, pulse_width
from ..medium import Rays
from ..medium.usual import usual_speed
from ..settings import MediumSettings
from ..solver import widest_span
from ..support.columns import joined, table_of, with_columns
from ..support.spans import cut
from . import blind
from .faults import DRIFT, OFFSET, find_faults
from .joint import Joint
from .retiming import retimed
from .sightings import moved, sightings

# As `Workers.map`, for tasks that each give a table.
Map = Callable[[Callable[..., np.ndarray], Any, Sequence[tuple], str], list[np.ndarray]]

# In seconds. The clocks hold still for the blind factorisation for the first. Of a long archive only the loudest
# stretch in each of the second is used, or in each of so many equal parts if those are shorter.
_HOLDS_STILL, _SLOT, _SLOTS = 300.0, 600.0, 64
# The blind factorisation gets at most so many samples.
_BLIND_SAMPLES = 4 * STRETCH
# Each stretch gives at most so many events.
_EVENTS = 32
# The scan allows for so many times the usual error while the clocks are a guess.
_GUESSED = 2.0
# So many unlike guesses are followed up. Clocks are unlike if they differ by so many errors RMS. Guesses whose events
# score within this share are rivals.
_GUESSES, _UNLIKE, _RIVAL = 3, 8.0, 0.97
# One is given up if its events score under this share of the best one's.
_HOPEFUL = 0.8
# A round that loses no stretch lets the next reach this many times as far. So many follow when all are reached.
_OUTWARD, _LAST_ROUNDS = 2.0, 2
# A stretch is lost if it is this share as loud as the first ones, and its events score under this share of their due.
_LOUD, _LOST = 0.3, 0.35
# A step of under so many errors is none.
_LEAST_JUMP = 2.0


@dataclass(frozen=True, eq=False)
class Listener:
    """What the tasks share. A clock may be off by `clock_error` samples, and pulses are `width` samples wide."""

    archive: Archive
    medium: MediumSettings
    clock_error: float
    seed: int
    width: float = 1.0

    @cached_property
    def rays(self) -> Rays:
        return site_of(self.archive.head, self.medium).rays

    @cached_property
    def slowness(self) -> float:
        """As it is given, or else that of the slowest usual wave."""
        return self.rays.slowness or float(
            self.rays.speeds(np.array(usual_speed(self.archive.head, self.medium)))
        )

    def longest(self, slowness: float) -> float:
        return slowness * self.rays.longest + float(np.ptp(self.rays.corrections))

    def error(self, slowness: float) -> float:
        return arrival_error(self.rays, slowness, self.width)

    def _clear(self, archive: Archive, parts: Sequence[range]) -> np.ndarray:
        return log_odds(onsets_by_wave(archive.read(parts), self.medium))

    def loudness(self, stretch: range) -> np.ndarray:
        """The sum of the clear arrivals at the median row, and the `width` of the pulses."""
        clear = self._clear(self.archive, [stretch])
        sums = np.maximum(np.nan_to_num(clear) - blind.CLEAR, 0).sum(axis=1)
        return table_of(loudness=np.median(sums, keepdims=True), width=np.array([pulse_width(clear)]))

    def patterns(self, parts: Sequence[range], clocks: Clocks, count: int) -> np.ndarray:
        """As `Blind.patterns`, on these `clocks`."""
        clear, spare = self._clear(retimed(self.archive, clocks), parts), self.longest(self.slowness)
        return blind.Blind.of(
            clear, self.rays.waves, spare, self.error(self.slowness), self.clock_error, self.seed
        ).patterns(count)

    def sighted(self, stretch: range, clocks: Clocks, slowness: float, roughness: float) -> np.ndarray:
        """The best events of a stretch under these `clocks`, as `sightings` on the sensors' own."""
        scan, spare = _scan(self, slowness, roughness), int(self.longest(slowness))
        read, sensors = range(stretch.start - spare, stretch.stop + spare), len(self.archive.head.names)
        clear = self._clear(retimed(self.archive, clocks), [read])
        events = rarest_events(scan, clear, np.arange(len(clear)) % sensors, _EVENTS)
        if not len(events):
            return np.zeros(0)
        middles = read.start + events["arrivals"].mean(axis=1)
        is_own = (middles >= stretch.start) & (middles < stretch.stop)
        events = events[is_own & (np.isfinite(events["picks"]).sum(axis=1) >= scan.fewest_rows)]
        seen = sightings(
            events, clear, read.start, self.width, max(2 * self.clock_error, slowness * self.rays.width)
        )
        return moved(seen, self.late(clocks, seen["at"]))

    def late(self, clocks: Clocks, samples: np.ndarray) -> np.ndarray:
        """(samples, rows), in samples."""
        rate = self.rays.samples_per_unit
        return np.tile(clocks.late(samples / rate).T * rate, self.rays.waves)


@lru_cache(maxsize=2)
def _scan(listener: Listener, slowness: float, roughness: float) -> Scan:
    rays = replace(listener.rays, roughness=roughness)
    return Scan(rays, slowness, 0.0, listener.width, widest_span(listener.longest(slowness)))


@dataclass(frozen=True)
class Guess:
    """Of the `clocks` and the `slowness`, and the sightings that were `seen` with it, each in its `stretch`."""

    clocks: Clocks
    slowness: float
    seen: np.ndarray

    @property
    def score(self) -> float:
        return float(self.seen["score"].sum()) if len(self.seen) else 0.0


class Learner:
    """A clock is likeliest to step at the `seams` of its sensor's files."""

    def __init__(self, listener: Listener, seams: Sequence[np.ndarray], map_: Map) -> None:
        archive, self._recorders, self._seams, self._map = (
            listener.archive,
            np.arange(len(seams)),
            seams,
            map_,
        )
        self._rate = archive.head.samples_per_unit
        every = [own for spell in archive.recorded for own in cut(spell, STRETCH, archive.head.clock)]
        measured = joined(*map_(Listener.loudness, listener, [(own,) for own in every], "stretches"))
        loudest = np.argsort(-measured["loudness"], kind="stable")[:3]
        self._listener = replace(listener, width=rounded_width(float(np.median(measured["width"][loudest]))))
        self._stretches, self._loudness = every, measured["loudness"]
        self._middles = np.array([(own.start + own.stop) / 2 for own in every])
        self._sizes = np.array([len(own) for own in every])

    def learn(self, given: Clocks) -> tuple[Joint | None, bool]:
        """The fit, or None if no events were found; and whether unlike clocks fit about as well."""
        first = self._loudest_run(np.arange(len(self._stretches)))
        best, *others = self._guesses(given, first, None)
        if not len(best.seen):
            return None, False
        is_rivalled = any(
            own.score > _RIVAL * best.score and self._differ(own, best, first) > _UNLIKE for own in others
        )
        return self._followed(best, first), is_rivalled

    def _loudest_run(self, among: np.ndarray) -> np.ndarray:
        """Stretches in a row that the blind factorisation can take together."""
        held = _HOLDS_STILL * self._rate if self._listener.archive.head.rate else np.inf
        middles, sizes = self._middles[among], np.cumsum(np.append(0, self._sizes[among]))
        ends = np.minimum(
            np.searchsorted(sizes, sizes[:-1] + _BLIND_SAMPLES, "right") - 1,
            np.searchsorted(middles, middles + held),
        ).clip(1 + np.arange(len(among)))
        sums = np.cumsum(np.append(0, self._loudness[among]))
        first = int(np.argmax(sums[ends] - sums[:-1]))
        return among[first : ends[first]]

    def _guesses(self, clocks: Clocks, run: np.ndarray, known: Guess | None) -> list[Guess]:
        """For a `run` of stretches, the best first. One is that the `clocks` hold as they are."""
        listener, parts = self._listener, [self._stretches[i] for i in run]
        tasks = [(parts, clocks, count) for count in blind.COUNTS]
        patterns = joined(*self._map(Listener.patterns, listener, tasks, "blind factorisations"))
        slowness = known.slowness if known else listener.slowness
        picks = blind.distinct(patterns, listener.error(slowness), listener.rays.fewest_rows)
        guesses, blank = (
            [Guess(clocks, slowness, np.zeros(0))],
            Clocks(clocks.knots[[0, -1]], np.zeros((len(clocks.smooth), 2))),
        )
        start = Joint(
            listener.rays, slowness, self._recorders, listener.clock_error, blank, np.zeros(len(picks)), picks, picks,
            np.arange(len(picks)), np.zeros((len(picks), listener.rays.dims)), np.zeros(picks.shape), 1.0,
        )  # fmt: skip
        for fit in blind.fits(start, listener.error(slowness), np.random.default_rng(listener.seed)):
            late = fit.clocks.smooth[:, :1] - np.median(fit.clocks.smooth[:, 0])
            guess = Guess(replace(clocks, smooth=clocks.smooth + late), fit.slowness, np.zeros(0))
            if len(guesses) <= _GUESSES and all(
                self._differ(own, guess, run) > _UNLIKE for own in guesses[1:]
            ):
                guesses.append(guess)
        guesses = self._sighted(guesses, run, _GUESSED)
        best = max(own.score for own in guesses)
        guesses = [self._refitted(own) for own in guesses if own.score >= _HOPEFUL * best]
        return sorted(self._sighted(guesses, run, 1.0), key=lambda own: -own.score)

    def _differ(self, one: Guess, other: Guess, run: np.ndarray) -> float:
        """In errors RMS, at the median of these stretches."""
        return float(np.median(self._changes(one.clocks, other.clocks, run).std(axis=1))) / self._error(one)

    def _changes(self, one: Clocks, other: Clocks, stretches: np.ndarray) -> np.ndarray:
        return self._listener.late(one, self._middles[stretches]) - self._listener.late(
            other, self._middles[stretches]
        )

    def _error(self, guess: Guess) -> float:
        return self._listener.error(guess.slowness)

    def _sighted(self, guesses: Sequence[Guess], stretches: np.ndarray, roughness: float) -> list[Guess]:
        """Each with new sightings in these `stretches`."""
        tasks = [
            (self._stretches[i], own.clocks, own.slowness, roughness) for own in guesses for i in stretches
        ]
        found, renewed = (
            iter(self._map(Listener.sighted, self._listener, tasks, "stretches for the clocks")),
            [],
        )
        for own in guesses:
            parts: list[np.ndarray] = [
                with_columns(seen, stretch=np.full(len(seen), i))
                for i in stretches
                if len(seen := next(found))
            ]
            parts += [own.seen[~np.isin(own.seen["stretch"], stretches)]] if len(own.seen) else []
            renewed.append(replace(own, seen=np.sort(joined(*parts), order="at") if parts else np.zeros(0)))
        return renewed

    def _sources(self, guess: Guess) -> np.ndarray:
        times = self._listener.rays.times(guess.seen["point"], guess.slowness)
        return group(times, guess.seen["score"], one_place(self._error(guess)))

    def _fit(self, guess: Guess) -> Joint:
        rays, clock_error = self._listener.rays, self._listener.clock_error
        return Joint.of(
            rays, guess.slowness, self._recorders, clock_error, guess.clocks, guess.seen, self._sources(guess)
        )

    def _refitted(self, guess: Guess) -> Guess:
        """With the faults of its sightings mended, and its clocks fitted to them."""
        if not len(guess.seen):
            return guess
        fit = self._fit(guess := self._mended(guess))
        is_real = np.abs(fit.clocks.jumps) * self._rate > _LEAST_JUMP * self._error(guess)
        if not is_real.all():
            fit = replace(fit, clocks=fit.clocks.with_steps(fit.clocks.steps[is_real])).fitted()
        return Guess(fit.clocks, fit.slowness, with_columns(guess.seen, point=fit.points[fit.source]))

    def _mended(self, guess: Guess) -> Guess:
        """Where a clock has left its course, the peaks that it displaced become the picks, and it may step."""
        listener, seen, clocks, sensors = (
            self._listener,
            guess.seen.copy(),
            guess.clocks,
            len(self._recorders),
        )
        shared = moved(seen, -(late := listener.late(clocks, seen["at"])))
        faults = find_faults(listener.rays, guess.slowness, shared, self._sources(guess))
        times = listener.rays.times(seen["point"], guess.slowness)
        times += np.nanmedian(shared["picks"] - times, axis=1, keepdims=True)
        for fault in (own for own in faults if own.cause in (OFFSET, DRIFT)):
            own = slice(fault.during.start, fault.during.stop), slice(fault.sensor, None, sensors)
            peaks = np.concatenate([shared["picks"][own][..., None], shared["peaks"][own]], axis=2)
            misses = np.nan_to_num(np.abs(peaks - (times[own] + fault.lags[own[0]])[..., None]), nan=np.inf)
            nearest = np.take_along_axis(peaks, misses.argmin(axis=2)[..., None], 2)[..., 0]
            nearest += late[own]
            is_near = misses.min(axis=2) < _UNLIKE / 2 * self._error(guess)
            seen["picks"][own] = np.where(is_near, nearest, np.nan)
            seen["pick_std"][own] = np.where(is_near, self._error(guess), np.nan)
            ends = [
                self._step_time(fault.sensor, *seen["at"][at - 1 : at + 1]) if 0 < at < len(seen) else edge
                for at, edge in ((fault.during.start, -np.inf), (fault.during.stop, np.inf))
            ]
            lag = float(np.median(fault.lags[own[0]])) / self._rate
            clocks = clocks.shifted((self._recorders == fault.sensor) * lag, *ends)
        is_placed = np.isfinite(seen["picks"]).sum(axis=1) > listener.rays.dims
        return replace(guess, clocks=clocks, seen=seen[is_placed]) if is_placed.any() else guess

    def _step_time(self, sensor: int, before: float, after: float) -> float:
        """In the records' unit, between two samples: where one of the sensor's files begins, or else midway."""
        seams, middle = self._seams[sensor], (before + after) / 2
        inside = seams[(seams > before) & (seams < after)]
        return float(inside[np.abs(inside - middle).argmin()] if len(inside) else middle) / self._rate

    def _followed(self, guess: Guess, first: np.ndarray) -> Joint:
        """Through the whole archive, from the `first` stretches on."""
        due = _LOST * self._loudness * guess.score / max(self._loudness[first].sum(), 1e-9)
        due *= self._loudness / self._sizes > _LOUD * self._loudness[first].sum() / self._sizes[first].sum()
        wanted, sighted_on = self._wanted(first), dict.fromkeys(first.tolist(), guess.clocks)
        reach = float(self._sizes[first].sum())
        while len(ahead := np.setdiff1d(wanted, list(sighted_on))):
            guess = self._refitted(guess)
            known = self._nearest(ahead, np.unique(guess.seen["stretch"]))
            apart = np.abs(self._middles[ahead] - self._middles[known])
            reach = max(reach, 1.1 * apart.min())
            ahead, known, apart = (own[apart <= reach] for own in (ahead, known, apart))
            (guess,) = self._sighted([guess], ahead, 1.0)
            scores = np.bincount(guess.seen["stretch"], guess.seen["score"], len(due))
            is_lost, nearest = scores[ahead] < due[ahead], apart.argmin()
            # Those that are farther off wait until the clocks are known nearer to them.
            if is_lost[nearest]:
                guess = self._started_again(guess, ahead[nearest], known[nearest], scores[ahead[nearest]])
            reach = apart[is_lost].min() / _OUTWARD if is_lost.any() else reach * _OUTWARD
            is_lost[nearest] = False
            guess = replace(guess, seen=guess.seen[~np.isin(guess.seen["stretch"], ahead[is_lost])])
            sighted_on |= dict.fromkeys(ahead[~is_lost].tolist(), guess.clocks)
        for _ in range(_LAST_ROUNDS):
            guess = self._refitted(guess)
            moves = {
                i: np.ptp(self._changes(own, guess.clocks, np.array([i]))) for i, own in sighted_on.items()
            }
            if not (
                stale := sorted(i for i, move in moves.items() if move > _LEAST_JUMP * self._error(guess))
            ):
                break
            (renewed,) = self._sighted([guess], np.array(stale), 1.0)
            guess = renewed if len(renewed.seen) else guess
            sighted_on |= dict.fromkeys(stale, guess.clocks)
        return self._fit(guess)

    def _nearest(self, stretches: np.ndarray, among: np.ndarray) -> np.ndarray:
        middles = self._middles[among]
        return among[np.searchsorted((middles[1:] + middles[:-1]) / 2, self._middles[stretches])]

    def _wanted(self, first: np.ndarray) -> list[int]:
        slots = self._middles // min(_SLOT * self._rate, self._listener.archive.length / _SLOTS)
        order = np.lexsort((-self._loudness, slots))
        return np.union1d(order[np.unique(slots[order], return_index=True)[1]], first).tolist()

    def _started_again(self, guess: Guess, stretch: int, known: int, score: float) -> Guess:
        """For a stretch in which most clocks have left the course that they had in the `known` one. They then step."""
        run, ends = np.array([stretch]), np.sort(self._middles[[stretch, known]])
        best = self._guesses(guess.clocks, run, guess)[0]
        if _LOST * best.score <= score:
            return guess
        late = self._changes(best.clocks, guess.clocks, run)[0, : len(self._recorders)] / self._rate
        time = self._step_time(0, *ends)
        span = (time, np.inf) if stretch > known else (-np.inf, time)
        return self._sighted(
            [replace(guess, clocks=guess.clocks.shifted(late - np.median(late), *span))], run, 1.0
        )[0]
