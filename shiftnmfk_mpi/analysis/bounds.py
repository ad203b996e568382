"""Choosing a table's model by the held-out rule: how far its delays may spread, and its boundary.

Free delays can line up any two bursts, so without a bound real records give few sources and delays that mean nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..data.doubts import doubt
from ..data.records import Records
from ..settings import Settings
from ..settings.model import NO_CHOICE, Changes, Model
from ..solver import Problem, search_band
from .checks import has_active_ends
from .tryouts import Key, Tryouts, is_as_good, some_rows, winner

_BOUND_FACTOR = 4  # Between one bound that is tried and the next. The least is this many pulse widths.
# A bound that is a little too tight predicts nearly as well as the right one, so the fit gets this factor more.
_ROOM = 1.3
_FEWEST_TRIED = 4  # Sources, under each bound.
# As factors on the squares of the misses.
_MOSTLY_EXPLAINED = 0.25
_FAR_WORSE = 2.0
_ABOUT_AS_WELL = 9.0  # Pulses that are truly delayed give hundreds.
# These show the spread of the delays as well as more would.
_ENOUGH_SENSORS = 64
_ENOUGH_SAMPLES = 120_000


def choose_bound(
    records: Records, problem: Problem, settings: Settings, compute: Callable[..., list]
) -> Model:
    """For a table, and the `problem` that the flags alone make of it. `compute` is as `Workers.map`."""
    if problem.sampling:  # Quick fits join uneven samples by straight lines, which can hide the delays.
        return NO_CHOICE
    search, most = settings.search, max(settings.sweep.sources or [np.inf])
    is_circular = problem.settings.boundary == "auto" and not problem.margin and problem.bound > 0
    ends: dict[str, Any] = {"boundary": "open"} if is_circular and has_active_ends(problem) else {}
    bounds: Sequence[float | None] = [search.max_delay]
    if search.max_delay is None and not problem.guided:
        bounds = [*_bounds(problem), None]
    elif not ends:
        return NO_CHOICE

    tryouts = Tryouts(
        some_rows(records, max(_ENOUGH_SAMPLES // problem.samples, _ENOUGH_SENSORS)), settings, compute
    )
    bound, count = _tightest(tryouts, bounds, ends, most)
    model, most = {"max_delay": bound} | ends, min(most, max(count, _FEWEST_TRIED))
    # In smooth noise ever more sources predict a little better. The sweep need not follow those.
    expected = count if count and tryouts.tried([model]).share_left(Key(count, 0)) < _MOSTLY_EXPLAINED else 0
    if count and search.max_delay is None and not records.sensors and _needs_no_delays(tryouts, model, count):
        return Model({"max_delay": 0.0}, [str(doubt("no delays needed"))], expected)
    if ends:
        # The open boundary assumes less, so it is the circle that must prove itself.
        contest = tryouts.tried([model, {"max_delay": bound}], most)
        ends = {} if winner(contest).model else ends
    reasons = [str(doubt("open ends"))] if ends else []
    if bound is None or bound == bounds[-1]:
        return Model(ends, reasons, expected)
    bounded = doubt("bounded", bound=_ROOM * bound, unit=records.time_unit)
    return Model({"max_delay": _ROOM * bound} | ends, [str(bounded), *reasons], expected)


def _tightest(
    tryouts: Tryouts, bounds: Sequence[float | None], ends: Changes, most: float
) -> tuple[float | None, int]:
    """Of the rising `bounds`, the winner, and its count. They are tried from the loosest, until one does far worse."""
    for first in reversed(range(len(bounds))):
        contest = tryouts.tried([{"max_delay": bound} | ends for bound in bounds[first:]], most)
        best = winner(contest)
        # Under too tight a bound, more and more sources would make up for it.
        most = min(most, max(best.sources + 1, _FEWEST_TRIED))
        newest = min(contest.share_left(key) for key in contest.keys if key.sources and not key.model)
        if best.sources and newest > _FAR_WORSE * contest.share_left(best):
            break
    bound = bounds[first + best.model if best.sources else -1]
    if (
        best.sources > _FEWEST_TRIED
        and len(bounds) > 1
        and best.model
        and (tighter := bounds[first + best.model - 1])
    ):
        # Among many sources, every lag that can be ruled out helps the search.
        between = [2 * tighter, bound]
        contest = tryouts.tried([{"max_delay": own} | ends for own in between], most)
        best = winner(contest)
        bound = between[best.model]
    return bound, best.sources


def _needs_no_delays(tryouts: Tryouts, model: Changes, count: int) -> bool:
    """Whether this `count` of sources under the `model` gives way to sources with no delays.

    It does if as many sources predict as well without them. In smooth records a delay can also stand in for a source.
    Much of the fit then rests on sources that are not stable, and twice as many do about as well with no delays.
    """
    # Nearly as many sources as sensors could predict any table.
    most = max(count, min(2 * count, tryouts.sensors // 2))
    contest, best = tryouts.tried([model | {"max_delay": 0.0}, model], most), Key(count, 1)
    plain = [key for key in contest.keys if key.sources and not key.model]
    fewer = [key for key in contest.keys if key.model == best.model and key <= best]
    stable = next((key for key in reversed(fewer) if tryouts.is_stable(model, key.sources)), Key(0, 0))
    # Where most is left, the sources beyond the stable ones may only follow smooth noise, which needs no delays.
    judged = stable if stable.sources and contest.share_left(best) > _MOSTLY_EXPLAINED else best
    if is_as_good(contest, max(key for key in plain if key.sources <= judged.sources), [judged]):
        return True
    least = min(contest.share_left(key) for key in plain)
    if _FAR_WORSE * max(least, contest.share_left(best)) > contest.share_left(stable):
        return False
    return least < _ABOUT_AS_WELL * contest.share_left(best)


def _bounds(problem: Problem) -> list[float]:
    """In the records' time unit, up to half of their length."""
    bounds = [round(_BOUND_FACTOR * search_band(problem).pulse)]
    while bounds[-1] < min(problem.samples / 2, 2 * problem.max_lag):
        bounds.append(_BOUND_FACTOR * bounds[-1])
    return [bound / problem.records.samples_per_unit for bound in bounds[:-1]]
