"""Learning the clocks of an archive: blind where it is loudest, and from there outward, one stretch after another.

Each round seeks the events of some stretches on the clocks as they stand, and fits places and clocks to all the picks.
Times are in samples.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.clocks import Clocks
from ..events.survey import WINDOW
from ..parallel.workers import Map
from .certainty import Learnt
from .guesses import LEAST_JUMP, Guess, Guesser
from .tasks import Tasks, with_loudness

_STEADY_SECONDS = 300.0  # For this long the clocks hold still enough for the blind factorisation.
_SLOT_SECONDS = 600.0  # Of a long archive, only the loudest stretch in each slot is used.
_FEWEST_SLOTS = 64  # A shorter archive has shorter slots.
_MOST_BLIND_SAMPLES = 4 * WINDOW
# Guesses whose events score within this share are rivals.
_RIVAL = 0.97
_REACH_GROWTH = 2.0  # After a round that loses no stretch.
_LAST_ROUNDS = 2  # These follow once all stretches are reached.
# A stretch is lost if it is loud beside the first ones, and yet its events score far less than that loudness promises.
_LOUD_SHARE = 0.3
_LOST_SHARE = 0.35


class Learner:
    """The `seams` are as in `Guesser`."""

    def __init__(self, tasks: Tasks, seams: Sequence[np.ndarray], map_: Map) -> None:
        tasks, every, self._loudness = with_loudness(tasks, map_)
        self._archive, self._guesser = tasks.archive, Guesser(tasks, every, seams, map_)
        self._middles = self._guesser.middles(np.arange(len(every)))
        self._sizes = np.array([len(own) for own in every])

    def learn(self, given: Clocks) -> Learnt | None:
        """None if no events were found."""
        guesser, first = self._guesser, self._loudest_run()
        best, *others = guesser.guesses(Guess(given, guesser.tasks.slowness), first)
        if not len(best.seen):
            return None
        is_rivalled = any(
            own.score > _RIVAL * best.score and guesser.differ(own, best, first) for own in others
        )
        best = self._settled(*self._followed(best, first))
        return Learnt(guesser.fit(best), is_rivalled, guesser.is_unsure(best))

    def _loudest_run(self) -> np.ndarray:
        """Stretches in a row that the blind factorisation can take together."""
        held = _STEADY_SECONDS * (self._archive.head.rate or np.inf)
        sizes, sums = (np.cumsum(np.append(0, own)) for own in (self._sizes, self._loudness))
        ends = np.minimum(
            np.searchsorted(sizes, sizes[:-1] + _MOST_BLIND_SAMPLES, "right") - 1,
            np.searchsorted(self._middles, self._middles + held),
        ).clip(np.arange(1, len(sizes)))
        first = int(np.argmax(sums[ends] - sums[:-1]))
        return np.arange(first, ends[first])

    def _followed(self, guess: Guess, first: np.ndarray) -> tuple[Guess, dict[int, Clocks]]:
        """Through the whole archive, from the `first` stretches on; and the clocks on which each was sighted."""
        due = _LOST_SHARE * self._loudness * guess.score / max(self._loudness[first].sum(), 1e-9)
        due *= (
            self._loudness / self._sizes
            > _LOUD_SHARE * self._loudness[first].sum() / self._sizes[first].sum()
        )
        wanted, sighted_on = self._wanted(first), dict.fromkeys(first.tolist(), guess.clocks)
        reach = float(self._sizes[first].sum())
        while len(ahead := np.setdiff1d(wanted, list(sighted_on))):
            guess = self._guesser.refitted(guess)
            known = self._nearest(ahead, np.unique(guess.seen["stretch"]))
            apart = np.abs(self._middles[ahead] - self._middles[known])
            reach = max(reach, 1.1 * apart.min())
            ahead, known, apart = (own[apart <= reach] for own in (ahead, known, apart))
            (guess,) = self._guesser.sighted([guess], ahead)
            scores = np.bincount(guess.seen["stretch"], guess.seen["score"], len(due))
            is_lost, nearest = scores[ahead] < due[ahead], apart.argmin()
            # Those that are farther off wait until the clocks are known nearer to them.
            if is_lost[nearest]:
                guess = self._started_again(guess, ahead[nearest], known[nearest], scores[ahead[nearest]])
            reach = apart[is_lost].min() / _REACH_GROWTH if is_lost.any() else reach * _REACH_GROWTH
            is_lost[nearest] = False
            guess = replace(guess, seen=guess.seen[~np.isin(guess.seen["stretch"], ahead[is_lost])])
            sighted_on |= dict.fromkeys(ahead[~is_lost].tolist(), guess.clocks)
        return guess, sighted_on

    def _settled(self, guess: Guess, sighted_on: dict[int, Clocks]) -> Guess:
        """With new sightings wherever the clocks have moved from those on which a stretch was sighted."""
        guesser = self._guesser
        for _ in range(_LAST_ROUNDS):
            guess = guesser.refitted(guesser.relocked(guess))
            moves = {
                i: np.ptp(guesser.changes(own, guess.clocks, np.array([i]))) for i, own in sighted_on.items()
            }
            if not (
                stale := sorted(i for i, move in moves.items() if move > LEAST_JUMP * guesser.error(guess))
            ):
                break
            (renewed,) = guesser.sighted([guess], np.array(stale))
            guess = renewed if len(renewed.seen) else guess
            sighted_on = sighted_on | dict.fromkeys(stale, guess.clocks)
        return guess

    def _nearest(self, stretches: np.ndarray, among: np.ndarray) -> np.ndarray:
        middles = self._middles[among]
        return among[np.searchsorted((middles[1:] + middles[:-1]) / 2, self._middles[stretches])]

    def _wanted(self, first: np.ndarray) -> list[int]:
        slots = self._middles // min(_SLOT_SECONDS * self._guesser.rate, self._archive.length / _FEWEST_SLOTS)
        order = np.lexsort((-self._loudness, slots))
        return np.union1d(order[np.unique(slots[order], return_index=True)[1]], first).tolist()

    def _started_again(self, guess: Guess, stretch: int, known: int, score: float) -> Guess:
        """For a stretch in which most clocks have left the course that they had in the `known` one. They then step."""
        guesser, run = self._guesser, np.array([stretch])
        best = guesser.guesses(guess, run)[0]
        if _LOST_SHARE * best.score <= score:
            return guess
        late = guesser.changes(best.clocks, guess.clocks, run)[0, : len(guesser.seams)] / guesser.rate
        time = guesser.step_time(0, *np.sort(self._middles[[stretch, known]]))
        span = (time, np.inf) if stretch > known else (-np.inf, time)
        stepped = guess.clocks.shifted(late - np.median(late), *span)
        return guesser.sighted([replace(guess, clocks=stepped)], run)[0]
