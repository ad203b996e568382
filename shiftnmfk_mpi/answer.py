"""From the agreed factors to the answer: errors, chances, places and events."""

from dataclasses import replace

import numpy as np

from .analysis import checks
from .analysis.consensus import Consensus
from .analysis.copies import originals
from .analysis.covariance import Measured, measure
from .analysis.events import list_events
from .analysis.evidence import grown_from
from .analysis.merge import merged
from .analysis.spectra import about_spectra
from .data.doubts import doubt
from .data.events import no_events
from .data.location import Echo, Location, Place
from .data.records import Kind
from .data.result import Result
from .events.locate import delays_of
from .events.stack import PICK_ERROR
from .location.describe import Site
from .location.fitting import Delays
from .location.locate import locate, locate_one
from .medium import Rays
from .medium.uniform import Uniform
from .settings import Settings
from .solver import Problem, by_strength, fitted_background, to_solution


def answer(
    problem: Problem,
    rays: Rays | None,
    agreed: Consensus,
    evidence: np.ndarray,
    unstable: bool,
    settings: Settings,
) -> Result:
    """The sources of `agreed`, strongest first, with those in one place merged unless the count was given."""
    records, threshold = problem.records, settings.analysis.min_evidence
    from_noise, order = settings.analysis.errors == "noise", by_strength(problem, agreed.factors)
    evidence = evidence[order]
    measured = measure(problem, agreed.factors.of_sources(order), sharpen=from_noise)
    spread, contested = agreed.tau_spread[:, order], agreed.contested[:, order]
    # The curvature at one peak knows nothing of another peak that fits as well.
    covariance = measured.covariance + np.diag((contested * spread**2).ravel())
    if problem.starts:  # Its curvature knows nothing of how the shape of an onset moves its peak.
        covariance += (PICK_ERROR * problem.starts.width) ** 2 * np.eye(len(covariance))
    delays = Delays(measured.factors.tau, covariance, measured.heard, spread, contested, records.prepared)
    location, found = _locate(problem, rays, measured, delays, settings), len(order)
    began = grown_from(problem.starts, measured.factors) if problem.starts else np.arange(found)
    numbers = np.arange(found)
    may_merge = len(settings.sweep.sources or ()) != 1 and settings.analysis.count_rule != "paper"
    # At a wrong speed no place fits, and any two seem as good as one.
    may_merge &= not (
        location and any(each.code in ("other speed", "other layers") for each in location.doubts)
    )
    echoes: list[tuple[int, Place]] = []
    leaders, late = originals(problem, measured.factors)
    while may_merge:
        leaders = _leaders(leaders, location.twins if location else ())
        if (kept := leaders == np.arange(len(order))).all():
            break
        is_echo = ~kept & (np.min(delays.tau - delays.tau[:, leaders], axis=0) + late > 0) & (late > 0)
        if location:
            echoes += [(leaders[k], location.places[k]) for k in np.flatnonzero(is_echo).tolist()]
        evidence = np.array([evidence[leaders == k].max() for k in np.flatnonzero(kept)])
        numbers = (np.cumsum(kept) - 1)[leaders[numbers]]
        order, delays = order[kept], delays.of_sources(kept)
        # An echo's part would sound twice in the waveform.
        direct = replace(measured.factors, H=measured.factors.H * ~is_echo[:, None])
        measured = Measured(
            merged(direct, leaders), delays.covariance, measured.W_error[:, kept], delays.heard
        )
        location = _locate(problem, rays, measured, delays, settings)
        leaders, late = np.arange(len(order)), np.zeros(len(order))

    unsure = checks.about_chances(evidence, threshold)
    doubts = [*unsure, *checks.about_bound(problem, measured), *checks.about_hearing(problem, measured)]
    doubts += about_spectra(problem, measured.factors) if problem.is_spectral else []
    events = no_events()
    if location and records.sensors:
        waves = checks.about_waves(problem, measured, location.places)
        copies, suspects = [(int(numbers[k]), place) for k, place in echoes], set[int]()
        if problem.starts and rays:
            sources = dict(zip(began.tolist(), numbers.tolist(), strict=True))
            copies += _scanned_echoes(problem, rays, sources, location, settings)
            suspects = set(sources.values()) - {
                k for start, k in sources.items() if start not in problem.starts.suspects
            }
        location = replace(
            location, echoes=tuple(Echo(k + 1, replace(place, doubtful=True)) for k, place in copies)
        )
        waves += [doubt("may be echo", k) for k in sorted(suspects)]
        odd = checks.about_speed(records, location.places) if rays and not rays.slowness else []
        unstable |= bool(odd)
        unsure, doubts = unsure + waves, doubts + waves + odd + checks.about_echoes(location)
        places = tuple(
            replace(
                place, doubtful=place.doubtful or unstable or any(k + 1 in each.sources for each in unsure)
            )
            for k, place in enumerate(location.places)
        )
        # The scan takes only arrivals near their predicted times, so one that is set aside is no clock error.
        doubts += [each for each in location.doubts if not (problem.is_sparse and each.code == "set aside")]
        location = replace(location, places=places)
        events = list_events(problem, measured.factors, places, records.sensors.axes[: settings.medium.dims])
    solution = to_solution(problem, measured.factors, guided=False)
    tau_std = np.full_like(solution.tau, np.inf)
    tau_std[problem.live] = (
        (delays.std if from_noise else delays.spread) / records.samples_per_unit * (problem.bound > 0)
    )
    reason = str(doubt("merged", count=found)) * (len(order) < found)
    return Result(
        n_sources=len(order), reason=reason, W=solution.W, H=solution.H, tau=solution.tau, tau_std=tau_std,
        H_margin=solution.H_margin, H_spread=agreed.H_spread[order, : solution.H.shape[1]],
        baseline=solution.baseline, error=solution.error, sweep=(), location=location, warnings=tuple(map(str, doubts)),
        chance=10.0**-evidence, events=events, background=fitted_background(problem, measured.factors),
    )  # fmt: skip


def no_answer(problem: Problem) -> Result:
    """The result when the data support no count."""
    sensors, samples = problem.records.values.shape
    by_sensor, by_time = np.zeros((sensors, 0)), np.zeros((0, samples))
    return Result(
        n_sources=None, reason="", W=by_sensor, H=by_time, tau=by_sensor, tau_std=by_sensor,
        H_margin=np.zeros((0, problem.margin)), H_spread=by_time, baseline=np.zeros(sensors), error=None,
        sweep=(), location=None, warnings=(),
    )  # fmt: skip


def _locate(
    problem: Problem, rays: Rays | None, measured: Measured, delays: Delays, settings: Settings
) -> Location | None:
    records, live = problem.records, problem.live
    if records.sensors is None or rays is None:
        return None
    site = Site(rays, records.sensors, tuple(records.names[n] for n in live))
    W = to_solution(problem, measured.factors, guided=False).W[live]
    # The amplitude laws are those of amplitudes.
    exponent = 0.5 if records.kind == Kind.POWER else 1.0
    rng = np.random.default_rng(settings.search.seed)
    return locate(site, delays, W**exponent, exponent * measured.W_error, settings.analysis, rng)


def _scanned_echoes(
    problem: Problem, rays: Rays, sources: dict[int, int], location: Location, settings: Settings
) -> list[tuple[int, Place]]:
    """Those of the starts that became `sources`, each placed by its strongest event."""
    assert problem.starts and problem.starts.echoes is not None and problem.records.sensors
    events, found = problem.starts.echoes, []
    rng = np.random.default_rng(settings.search.seed)
    for number in np.unique(events["source"]):
        own = events[events["source"] == number]
        event = own[own["score"].argmax()]
        if (k := sources.get(event["of"])) is not None and (speed := location.places[k].speed):
            known = rays if rays.slowness else replace(rays, medium=Uniform(speed))
            site = Site(known, problem.records.sensors, tuple(problem.records.names[n] for n in problem.live))
            place = locate_one(
                site, delays_of(event["picks"][None], event["pick_std"][None]), event["point"], rng
            )[0]
            found.append((k, place))
    return found


def _leaders(copied: np.ndarray, twins: tuple[tuple[int, int], ...]) -> np.ndarray:
    """(K,): for each source, the one that it has `copied`, or else the strongest that is its twin and leads itself."""
    leaders = copied.copy()
    for j, k in sorted(twins):
        if leaders[j] == j and leaders[k] == k:
            leaders[leaders == k] = j
    return leaders
