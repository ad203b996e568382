"""A run's `Result`, from its located sources and its sweep, with every doubt in words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis import checks
from ..analysis.assess import Count
from ..analysis.components import Components
from ..analysis.spectra import about_spectra
from ..clocks.checking import about_clocks
from ..data.answer import Result
from ..data.doubts import Doubt, about_marked, doubt, in_words
from ..data.events import set_place
from ..data.location import Echo, Location, Place
from ..data.tables import events_table, no_events
from ..medium import Array
from ..solver import (
    Problem,
    by_channel,
    fitted_background,
    is_of_onsets,
    is_spectral,
    to_solution,
)
from ..spectra.results import on_given_axis
from ..support.wording import counted
from .runs import Findings, RunContext
from .site import about_site


def run_result(context: RunContext, found: Findings, count: Count) -> Result:
    """For the sources that were `found` by the sweep's `count`."""
    if found.location and found.location.site:
        context = context.on_site(found.location.site)
    records, problem = context.records, context.problem
    doubts = [*checks.about_records(problem), *context.about_waveforms, *count.doubts, *found.doubts]
    if context.settings.medium.layers and records.sensors and not records.sensors.length_unit:
        doubts.append(doubt("metres"))
    if len(found.components):  # The waveforms may show sources where the fits support no count.
        doubts = [each for each in doubts if each.code != "no count"]
    result = result_of_sources(
        context, replace(found, doubts_all_places=found.doubts_all_places or count.choice.unstable)
    )
    if is_spectral(records, problem.settings) and len(found.components):
        doubts += about_spectra(problem, found.components.factors)
    if problem.log_axis:
        result = on_given_axis(result, problem.log_axis)
        doubts += checks.about_log_axis(records, problem.log_axis)
    return with_count(context, result, count._replace(doubts=doubts))


def with_count(context: RunContext, result: Result, count: Count) -> Result:
    """With the sweep, its reasons and doubts, the records and the settings."""
    reasons = [each.text(of_spectra=bool(context.records.axis)) for each in count.choice.reasons]
    warnings = _in_words(context, count.doubts)
    if context.records.channels > 1:
        (H, H_margin), H_spread = (by_channel(own, context.records) for own in (result.H, result.H_spread))
        result = replace(result, H=H, H_margin=H_margin, H_spread=H_spread[0])
    return replace(
        result,
        reason="; ".join(filter(None, [*reasons, result.reason])),
        sweep=tuple(count.rows),
        warnings=(*context.records.warnings, *warnings, *result.warnings),
        records=context.records,
        settings=context.settings.values(),
    )


def _in_words(context: RunContext, doubts: Sequence[Doubt]) -> tuple[str, ...]:
    return in_words(doubts, of_spectra=bool(context.records.axis))


def result_of_sources(context: RunContext, found: Findings) -> Result:
    """The part of the result that the sources alone give."""
    problem, components, analysis = context.problem, found.components, context.settings.analysis
    about_timing, is_untold = about_clocks(context.records)
    if not len(components):
        return replace(_no_answer(problem), warnings=_in_words(context, about_timing))
    is_bound_given = context.settings.search.max_delay is not None or bool(problem.log_axis)
    unsure = checks.about_chances(components.evidence, analysis.min_evidence)
    doubts = [
        *unsure,
        *(checks.about_bound(problem, components) if is_bound_given else ()),
        *checks.about_hearing(problem, components),
    ]
    location, table, residuals = found.location, no_events(), None
    if location:
        location, about_places = _doubted(
            context, replace(found, doubts_all_places=found.doubts_all_places or is_untold), unsure
        )
        doubts += about_places
    if (
        location
        and location.site
        and (array := context.array_at([own.speed for own in location.places if own.speed]))
    ):
        doubts += about_site(context.records, array)
    if location and context.array:
        table = no_events(context.array.sensors.axes[: context.array.rays.dims])
    if location and context.array and found.events is not None:
        events = _listed(context, context.array, found.events, components, location.places)
        is_spoilt = events["doubts"]["clock"] | is_untold
        is_doubtful = is_spoilt | np.array([place.doubtful for place in location.places])[events["source"]]
        table = events_table(context.records, events, context.array.ranges(events["point"]), is_doubtful)
        about_timing += about_marked("clock", is_spoilt)
        if is_of_onsets(problem) and len(events):
            residuals = np.full((len(events), len(context.records.names)), np.nan)
            residuals[:, problem.live] = events["residuals"] / context.records.samples_per_unit

    reasons = list(found.reasons)
    if found.echoes:
        reasons.append(doubt("echoes", echoes=counted(len(found.echoes), "echo", "echoes")))
    solution = to_solution(problem, components.factors, guided=False)
    tau_std = np.full_like(solution.tau, np.inf)
    errors = components.delays.std if analysis.errors == "noise" else components.delays.spread
    tau_std[problem.live] = errors / problem.records.samples_per_unit if problem.bound else 0.0
    return Result(
        n_sources=len(components),
        reason="; ".join(map(str, reasons)),
        W=solution.W,
        H=solution.H,
        tau=solution.tau,
        tau_std=tau_std,
        H_margin=solution.H_margin,
        H_spread=components.H_spread[:, : solution.H.shape[1]],
        baseline=solution.baseline,
        error=solution.error,
        sweep=(),
        location=location,
        warnings=_in_words(context, doubts + about_timing),
        chance=10.0**-components.evidence,
        events=table,
        background=fitted_background(problem, components.factors),
        residuals=residuals,
    )


def _doubted(context: RunContext, found: Findings, unsure: list[Doubt]) -> tuple[Location, list[Doubt]]:
    """The location with its echoes and with each place that a doubt questions marked; and those doubts."""
    location, components = found.location, found.components
    assert location is not None and context.array is not None
    about_sources, spoilt = checks.about_waves(context.problem, components, location.places), set()
    for k in range(len(components) if found.events is not None else 0):
        assert found.events is not None
        if len(own := found.events[found.events["source"] == k]):
            if own["doubts"]["partial"].all():
                about_sources.append(doubt("partial", k))
            if own["doubts"]["echo"].all():
                about_sources.append(doubt("echo", k))
            if own["doubts"]["clock"].all():
                spoilt.add(k + 1)
    odd_speed = [] if context.array.rays.slowness else checks.about_speed(context.records, location.places)
    doubted = spoilt | {number for each in unsure + about_sources for number in each.sources}
    places = tuple(
        replace(
            place,
            doubtful=place.doubtful or found.doubts_all_places or bool(odd_speed) or number in doubted,
        )
        for number, place in enumerate(location.places, 1)
    )
    echoes = tuple(Echo(k + 1, replace(place, doubtful=True)) for k, place in found.echoes)
    location = replace(location, places=places, echoes=echoes)
    # The scan picks near the predicted times, and its sensors have a check of their own.
    is_scanned = is_of_onsets(context.problem)
    own_doubts = [each for each in location.doubts if not (is_scanned and each.code == "delays aside")]
    return location, about_sources + odd_speed + own_doubts


def _listed(
    context: RunContext, array: Array, events: np.ndarray, components: Components, places: Sequence[Place]
) -> np.ndarray:
    """The `events` of the sources that have a position, each at its source's place, in order of time."""
    parts, rate = [events[:0]], context.records.samples_per_unit
    for k, place in enumerate(places):
        own = events[(events["source"] == k) & np.isfinite(events["picks"]).any(axis=1)]
        if place.position is None or not len(own):
            continue
        # The waveform shows a sound as a sensor with a delay of zero would hear it.
        samples = np.nanmedian(own["picks"] - components.delays.tau[:, k], axis=1)
        own["origin"] = samples - (place.travel_time or 0.0) * rate
        own["origin_std"] = np.hypot(own["timing_std"], (place.travel_time_std or 0.0) * rate)
        own["point"], own["echo_of"] = array.points(place.position), 0
        own["is_fine"] = own["is_fine"].any(axis=0) & components.is_picked[k]
        own["height"] = place.height
        known = array.with_speed(place.speed or 1.0)
        misses = own["picks"] - known.travel_times(own["point"], own["height"])
        own["residuals"] = misses - np.nanmedian(misses, axis=1, keepdims=True)
        for event in own:
            set_place(event, place)
        parts.append(own)
    events = np.concatenate(parts)
    return events[np.argsort(events["origin"], kind="stable")]


def _no_answer(problem: Problem) -> Result:
    """The result when the data support no count."""
    sensors, samples = problem.records.values.shape
    by_sensor, by_time = np.zeros((sensors, 0)), np.zeros((0, samples))
    return Result(
        n_sources=None, reason="", W=by_sensor, H=by_time, tau=by_sensor, tau_std=by_sensor,
        H_margin=np.zeros((0, problem.margin)), H_spread=by_time, baseline=np.zeros(sensors), error=None,
        sweep=(), location=None, warnings=(),
    )  # fmt: skip
