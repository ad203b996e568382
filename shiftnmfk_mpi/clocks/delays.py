"""Each station's delay for P and for S, by the joint fit of the clocks, with each row as a clock that cannot drift.

Times are in samples.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.clocks import Clocks, StationDelays
from ..parallel.workers import Map
from .faults import likeliest_offsets
from .guesses import Guess, Guesser
from .joint import Joint
from .tasks import Tasks, with_loudness

# The events come from the loudest stretches, and from fewer while the delays are a guess.
_STRETCHES = 64
_FIRST_STRETCHES = 4
# A delay is sought within this share of the time to cross the array. A longer one is more likely the other wave.
_LONGEST = 0.1
# The factor on the usual error that the scan allows, in each round. A rough start finds large delays, and can mislead
# where there are none. So both are tried, and the one whose events score higher goes on.
_ROUGHNESS_SCHEDULES = ((2.0, 1.0), (12.0, 8.0, 5.0, 3.0, 2.0, 1.0))
_LAST_ROUNDS = 3
# Fewer picks than this may be most of a row's by chance.
_FEWEST_PICKS = 4
_SPREAD_FITS = 3  # The fits in which the delays' usual size is measured.
_DELAY_DRIFT = 0.01  # In samples over the whole record, which is as good as none.


class _Round(NamedTuple):
    """How `late` (rows,) each row is, their usual `spread` and the `slowness`; the `fit`, and its events' `score`."""

    late: np.ndarray
    spread: float
    slowness: float
    fit: Joint | None = None
    score: float = 0.0


def learnt_delays(tasks: Tasks, map_: Map) -> StationDelays | None:
    """Beyond those of the sensor file. None if no events were found."""
    tasks, stretches, loudness = with_loudness(replace(tasks, lag_share=_LONGEST), map_)
    guesser, order, tried = Guesser(tasks, stretches, (), map_), np.argsort(-loudness, kind="stable"), []
    for rounds in _ROUGHNESS_SCHEDULES:
        found = _Round(
            np.zeros(len(tasks.rays.lags)), _LONGEST * tasks.slowness * tasks.rays.width / 2, tasks.slowness
        )
        for roughness in rounds:
            found = _next_round(guesser, np.sort(order[:_FIRST_STRETCHES]), found, roughness)
        tried.append(found)
    found = max(tried, key=lambda own: own.score)
    for _ in range(_LAST_ROUNDS):
        found = _next_round(guesser, np.sort(order[:_STRETCHES]), found, 1.0)
    if found.fit is None:
        return None
    (late, draws), rate = _delays(found.fit), guesser.rate
    return StationDelays(late / rate, draws.T @ draws / len(draws) / rate**2)


def _next_round(guesser: Guesser, stretches: np.ndarray, before: _Round, roughness: float) -> _Round:
    """Seek the events of these `stretches` with the delays as they stand, and fit places and delays to their picks."""
    (late, spread, slowness, *_), archive, rate = before, guesser.tasks.archive, guesser.rate
    rays = replace(guesser.tasks.rays, waves=1, roughness=roughness)
    knots = np.array([0, archive.length / rate])
    head = replace(archive.head, delays=StationDelays(late / rate, np.zeros(0)))
    guesser = replace(guesser, tasks=replace(guesser.tasks, archive=replace(archive, head=head)))
    (guess,) = guesser.sighted(
        [Guess(Clocks(knots, np.zeros((len(head.names), 2))), slowness)], stretches, roughness
    )
    if not len(seen := guess.seen):
        return before
    source, rows = guesser.sources(guess), np.ones(len(late), bool)
    if roughness == 1:
        # The picks of a row that hears little, or whose arrivals are beyond the scan's reach, bear out any delay.
        lags, is_sure = likeliest_offsets(
            replace(rays, corrections=rays.corrections + late), slowness, seen, source
        )
        # In one cluster the other wave is a rival at a steady lag, so a row that is mostly picked need not be sure.
        picked, recorded = (np.isfinite(seen[name]).sum(axis=0) for name in ("picks", "density"))
        hears = is_sure | (picked >= np.maximum(recorded / 2, _FEWEST_PICKS))
        rows, relocked = hears & (lags == 0), np.where(is_sure, late + lags, np.nan)
        seen["picks"][:, ~rows] = np.nan
    if not (is_placed := np.isfinite(seen["picks"]).sum(axis=1) >= rays.fewest_rows).any():
        return before
    clocks = Clocks(knots, np.tile(late[:, None] / rate, 2))
    # Late P and early S at all stations are a change of depth, which a loose fit drifts into and never leaves.
    # So that is freed only once the delays' usual size is measured.
    is_heard = np.isfinite(seen["picks"][is_placed]).any(axis=0)
    by_wave = tuple(
        own[is_heard[own]] for own in np.split(np.arange(len(late)), len(late) // len(head.names))
    )
    for fits in range(_SPREAD_FITS if roughness == 1 else 1):
        # Each of the two knots has the prior.
        fit = Joint.of(
            rays,
            slowness,
            np.sqrt(2) * spread,
            clocks,
            seen[is_placed],
            source[is_placed],
            _DELAY_DRIFT / archive.length,
            () if fits == _SPREAD_FITS - 1 else by_wave,
        )
        late, draws = _delays(fit)
        spread = _spread(late, draws, spread, fit.path_error) if roughness == 1 else spread
    late = late if roughness > 1 else np.where(rows | np.isnan(relocked), late, relocked)
    return _Round(late, spread, fit.slowness, fit, guess.score)


def _delays(fit: Joint) -> tuple[np.ndarray, np.ndarray]:
    """(rows,), and draws (draws, rows) of their errors. Only the origins could tell their mean, so that is zero."""
    every = (
        np.array([own.smooth.mean(axis=1) for own in (fit.clocks, *fit.clock_draws)])
        * fit.rays.samples_per_unit
    )
    every -= every.mean(axis=1, keepdims=True)
    return every[0], every[1:]


def _spread(late: np.ndarray, draws: np.ndarray, before: float, least: float) -> float:
    """The delays' usual size, from as many of them as the events tell (MacKay, 1992). It bounds what they do not."""
    told = np.sum(
        np.maximum(1 - np.linalg.svd(draws, compute_uv=False)[:-1] ** 2 / len(draws) / before**2, 0)
    )
    # Few tell it badly, as in Student's law.
    return max(float(np.sqrt(late @ late / max(told - 2, 1))), least)
