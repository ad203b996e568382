"""Doubts about the records, the run and the factors, as against those about the count and the positions."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ..data.doubts import Doubt, doubt
from ..data.location import Place
from ..data.records import Records
from ..data.solution import SweepRow
from ..medium.usual import unsuited
from ..model import best_lags
from ..solver import Problem
from ..spectra.axis import LogAxis
from ..support.levels import clipped_samples, floors, noise_levels
from .choose import Choice
from .components import Components

# With weights known no better than this, delays leave the range in which the fit's curvature tells their errors.
FAINT = 0.1
# Below this error, what is left cannot hide a source that matters.
CLOSE_FIT = 0.03
# Evidence this little above its threshold, a third of the chance, is a close call.
CLOSE_CALL = 0.5
# Delays that span this share of their bound would have passed it.
AT_BOUND = 0.98
S_OVER_P = (1.35, 2.4)  # The ratios of the speeds of P and S in rock, ice and metal.
ON_LINE = 0.9  # The correlation of delays that lie on a line.


def about_records(problem: Problem) -> list[Doubt]:
    """Dead and clipped sensors, signed records, and signals cut by the ends where a flag makes those neighbours."""
    records, doubts = problem.records, []
    if len(dead := np.delete(records.names, problem.live)):
        doubts.append(doubt("dead", sensors=dead))
    if problem.is_signed and problem.settings.signed is None:
        doubts.append(doubt("signed"))
    if problem.clipped is not None:
        doubts.append(
            doubt("clipped", sensors=np.array(records.names)[problem.live[problem.clipped.any(axis=1)]])
        )
    elif (is_clipped := clipped_samples(records.values).any(axis=1)).any():
        doubts.append(doubt("unbounded tops", sensors=np.array(records.names)[is_clipped]))
    is_untried = problem.settings.solver == "paper" or problem.settings.boundary == "circular"
    if (
        is_untried
        and problem.bound
        and not problem.margin
        and records.channels == 1
        and has_active_ends(problem)
    ):
        doubts.append(doubt("ends active"))
    return doubts


def has_active_ends(problem: Problem) -> bool:
    noise = noise_levels(problem.data)
    rest = np.median(problem.data, axis=1) if problem.lowest else floors(problem.data, noise)
    signal = np.abs(problem.data - rest[:, None])
    ends = np.maximum(signal[:, :2].mean(axis=1), signal[:, -2:].mean(axis=1))
    return bool(np.mean(ends > 3 * noise + 0.1 * signal.max(axis=1)) > 0.15)


def about_log_axis(records: Records, axis: LogAxis) -> list[Doubt]:
    """Values that vary below where the logarithmic axis begins."""
    below = np.nan_to_num(records.values[:, axis.given < axis.fitted[0] * (1 - 1e-9)])
    is_cut = below.size and np.ptp(below, axis=1).any()
    return [doubt("low end", start=records.times[below.shape[1]])] if is_cut else []


def about_progress(rows: list[SweepRow], restarts: dict[int, int]) -> list[Doubt]:
    """Restarts that were asked for and are not there."""
    done, wanted = sum(row.restarts for row in rows), sum(restarts.values())
    return [doubt("restarts missing", done=done, wanted=wanted)] if done < wanted else []


def about_residual(problem: Problem, rows: list[SweepRow], choice: Choice) -> list[Doubt]:
    """A pattern in what the chosen sources leave. Recordings always leave one, so it is no news there."""
    chosen = next((row for row in rows[:-1] if row.sources == choice.count), None)
    if not chosen or choice.doubts or not problem.may_leave_noise:
        return []
    return [doubt("patterned residual")] if not chosen.leaves_noise and chosen.error > CLOSE_FIT else []


def about_chances(evidence: np.ndarray, threshold: float) -> list[Doubt]:
    """The sources that chance could well have given."""
    return [doubt("weak", k) for k in np.flatnonzero(evidence < threshold + CLOSE_CALL).tolist()]


def about_bound(problem: Problem, components: Components) -> list[Doubt]:
    """Sources whose delays need more room than the user gave them."""
    bound = problem.bound / problem.records.samples_per_unit
    tau = np.ma.masked_array(components.factors.tau, ~components.delays.heard)
    spans = (tau.max(axis=0) - tau.min(axis=0)).filled(0) / problem.records.samples_per_unit
    at_bound = np.flatnonzero(spans > AT_BOUND * (bound or np.inf)).tolist()
    return [doubt("at the bound", k, span=spans[k], bound=bound) for k in at_bound]


def about_waves(problem: Problem, components: Components, places: Sequence[Place]) -> list[Doubt]:
    """Pairs of sources that lie on Wadati's line: one's travel times are the other's times a ratio like S to P."""
    doubts, factors = [], components.factors
    for first, second in permutations(range(len(places) if problem.records.waves == 1 else 0), 2):
        both = components.delays.heard[:, first] & components.delays.heard[:, second]
        travel = places[first].travel_time
        if both.sum() < 4 or not travel:
            continue
        early, late = factors.tau[both][:, [first, second]].T
        ratio = np.cov(early, late)[0, 1] / (np.var(early, ddof=1) + 1e-300)
        if not (S_OVER_P[0] < ratio < S_OVER_P[1] and np.corrcoef(early, late)[0, 1] > ON_LINE):
            continue
        behind = best_lags(factors.H[second], factors.H[first])[0] + np.mean(late - early)
        expected = (ratio - 1) * (travel * problem.records.samples_per_unit + early.mean())
        # A position from one wave alone is rough, and so is the travel time.
        if expected / 3 < behind < 3 * expected:
            doubts.append(doubt("two waves", first, second, ratio=ratio))
    return doubts


def about_speed(records: Records, places: Sequence[Place]) -> list[Doubt]:
    """A fitted speed that no wave in such recordings has."""
    return [
        doubt("odd speed", speed=place.speed, unit=records.speed_unit, media=media)
        for place in places
        if place.speed and (media := unsuited(records, place.speed, place.speed_std or 0.0))
    ][:1]


def about_hearing(problem: Problem, components: Components) -> list[Doubt]:
    """Sensors that hear no source, and sources too faint for their error bars."""
    deaf = ~components.delays.heard.any(axis=1)
    stations = problem.live % len(problem.records.stations)
    deaf &= ~np.isin(stations, stations[~deaf])  # A station may well lack one of the waves.
    if problem.records.prepared and not deaf.all():
        # Out of doors some sensors are always out of earshot. It is news when one is as loud as the others.
        peaks = problem.data.max(axis=1)
        deaf &= peaks >= np.median(peaks[~deaf])
    doubts = (
        [doubt("deaf", sensors=np.array(problem.records.names)[problem.live[deaf]])] if deaf.any() else []
    )
    # Picks get their error bars from how the paths scatter, not from the fit's curvature.
    faint = np.sum(components.W_error <= FAINT, axis=0) < np.maximum(
        components.delays.heard.sum(axis=0) / 2, 1
    )
    return doubts + [doubt("faint source", k) for k in np.flatnonzero(faint & ~components.is_picked).tolist()]
