"""The starting points of a run's restarts: the sources of the events that the scan finds, surest first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..features.log_odds import pulse_width
from ..parallel.workers import Workers
from ..solver import Problem, Starts
from ..support.columns import joined, with_columns
from .detect import detect, overlaps
from .echoes import find_echoes
from .ranking import ECHO_ODDS, HEARD
from .scan import Scan
from .separate import ONE_PLACE, delays_of_sources, moments_of
from .survey import SECOND_SPREAD, STRETCH, Surveyor

# False sources that are accepted in the whole record. It is fixed, so that no restart depends on --min-evidence.
ACCEPTED = 0.03
# Real events that overlap score within this factor of each other, as a score grows only with the logarithm of loudness.
_FAR_STRONGER = 3.0


def starts_for(problem: Problem, workers: Workers) -> Starts:
    """One for each source that the sensors could tell apart. Those that did not beat chance come last."""
    assert problem.rays is not None
    clear, stations = problem.records.values[problem.live], problem.live % len(problem.records.stations)
    scan, trials = _scan_for(problem, clear, stations, workers)
    rng = np.random.default_rng(problem.settings.seed)
    found, rejected, least, artefacts = detect(scan, clear, None, stations, ACCEPTED, rng, new_places=True)
    events = found.events[np.isfinite(found.events["picks"]).sum(axis=1) >= scan.fewest_rows]
    events = with_columns(events, source=np.unique(events["source"], return_inverse=True)[1])
    passed = len(np.unique(events["source"]))
    every = _with_rejected(scan, events, rejected, len(clear))
    origins = (every["arrivals"] - scan.rays.times(every["point"], every["slowness"])).mean(axis=1)
    echoes = find_echoes(
        with_columns(every, origin=origins, passed=every["source"] < passed),
        scan.error,
        scan.slowness * scan.rays.width,
        scan.width,
    )
    order = np.flatnonzero(echoes.of < 0).tolist()
    order.sort(key=lambda k: events["expected"][events["source"] == k].min() if k < passed else np.inf)
    sources = [every[every["source"] == k] for k in order]
    expected = np.array(
        [own["expected"].min() * _price(own, events) for own in sources] + [np.inf] * len(clear)
    )
    # An unknown speed was chosen to suit the best source, so none is surer than all those trials leave that one.
    expected = np.maximum(expected, max(trials * expected[0], least))[: len(clear) - 1]
    tau, moments = np.zeros((len(clear), len(expected))), np.zeros((len(expected), problem.length), bool)
    moments[len(sources) :, : round(2 * scan.reach)] = True
    for k, own in enumerate(sources[: len(expected)]):
        one = np.zeros(len(own), int)
        tau[:, k] = np.add(*delays_of_sources(scan, np.nan_to_num(clear), own, one))[:, 0]
        moments[k] = moments_of(scan, own, one, problem.length)[0]
    of = np.array([order.index(k) if k in order else -1 for k in echoes.of], int)
    copies = with_columns(events, of=of[events["source"]])
    return Starts(
        tau, moments, scan.width, -np.expm1(-expected), -np.expm1(-least), len(artefacts), scan.rays.roughness,
        copies[copies["of"] >= 0], tuple(np.flatnonzero(echoes.suspect[order]).tolist()),
    )  # fmt: skip


def _with_rejected(scan: Scan, events: np.ndarray, rejected: np.ndarray, most: int) -> np.ndarray:
    """The `events`, and as further sources the `most` best of the `rejected` candidates that are at new places."""
    for candidate in np.split(rejected, len(rejected)) if len(rejected) else ():
        firsts = np.unique(events["source"], return_index=True)[1]
        apart = np.std(events["arrivals"][firsts] - candidate["arrivals"], axis=1)
        if most and apart.min(initial=np.inf) > ONE_PLACE * scan.error:
            picks, most = np.where(candidate["terms"] > HEARD, candidate["arrivals"], np.nan), most - 1
            events = joined(events, with_columns(candidate, source=np.array([len(firsts)]), picks=picks))
    return events


def _price(own: np.ndarray, events: np.ndarray) -> float:
    """A source whose `own` events each come amid a far stronger one may be their echo, which no copy shows."""
    amid = overlaps(own, events) & (events["score"] > _FAR_STRONGER * own["score"][:, None])
    return ECHO_ODDS if amid.any(axis=1).all() else 1.0


def _scan_for(
    problem: Problem, clear: np.ndarray, stations: np.ndarray, workers: Workers
) -> tuple[Scan, float]:
    """And how many such scans the search for its speed came to."""
    rays, width, longest = problem.rays, pulse_width(clear), 2 * problem.max_lag
    assert rays is not None
    length = clear.shape[1]
    stretches = [
        [range(first, min(first + STRETCH, length))]
        for first in range(0, max(length - STRETCH // 4, 1), STRETCH)
    ]
    surveyor = Surveyor(partial(_part, clear), stretches, rays, stations, problem.settings.seed)
    survey, octaves = surveyor.survey(workers), surveyor.trial_slownesses(width)
    rays = replace(rays, roughness=survey.roughness)
    if problem.slowness:
        return Scan(rays, problem.slowness, 0.0, width, longest), 1.0
    if survey.speed is None:
        return Scan(rays, float(np.median(octaves)), np.log(2) / 2, width, longest), len(octaves)
    slowness = float(rays.speeds(np.array(survey.speed)))  # Each is a constant over the other.
    return Scan(rays, slowness, SECOND_SPREAD / 2, width, longest), len(octaves) * np.log(2) / SECOND_SPREAD


def _part(rows: np.ndarray, spans: Sequence[range]) -> np.ndarray:
    return rows[:, spans[0].start : spans[0].stop]
