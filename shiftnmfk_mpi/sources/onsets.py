"""A run on onsets. It is a catalogue of one window, whose sources the factorisation then starts from.

The scan proposes the events and groups them into sources. The restarts fit each source's weights, delays and waveform,
and say whether it is stable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..analysis.assess import Count
from ..analysis.checks import CLOSE_CALL
from ..analysis.components import Components, no_factors
from ..clocks.checking import Checker
from ..data.archive import Archive
from ..data.doubts import Doubt, Share, doubt
from ..data.events import NONE, FoundBy
from ..events.associate import ONE_PLACE, one_place
from ..events.detect import as_events, detect
from ..events.pick import at_samples, pick_waves, samples_around
from ..events.scan import Scan
from ..events.survey import SECOND_SPREAD, WINDOW, Surveyor
from ..features.log_odds import pulse_width
from ..medium import Array
from ..parallel.workers import Workers
from ..solver import Problem, SparseProblem, by_strength
from ..support.spans import cut
from ..support.wording import counted
from .doubts import check_sensors, mark_events, unclaimed_arrivals
from .runs import ACCEPTED, Findings, RunContext
from .stage import Sources, find_sources_of_run

# In right answers, under this share of the clear arrivals belong to no source.
_MANY_UNCLAIMED = 0.2


@dataclass(frozen=True)
class Scanned:
    """The `sources` that the scan found at an `array`, and the `problem` whose restarts begin from them.

    `starts` are those sources' numbers, surest first. The scan's best rejected candidates follow them, and then sources
    with no events, so that any count can be fitted. `least_chance` is that of the clearest source that so much data
    could show.
    """

    context: RunContext
    array: Array
    sources: Sources
    starts: list[int]
    problem: SparseProblem
    least_chance: float
    artefacts: int

    @property
    def is_scarce(self) -> bool:
        """Whether the records are so short or few that even the clearest source would be a close call."""
        return self.least_chance > 10 ** -(self.context.settings.analysis.min_evidence + CLOSE_CALL)

    def findings(self, count: Count, workers: Workers) -> Findings:
        """The sources that the sweep counted, and any that only the waveforms show."""
        context, array, (events, echo_of) = self.context, self.array, self.sources
        checker = Checker(Archive.holding(context.records), context.settings.medium, array)
        doubts = [doubt("short record", chance=Share(self.least_chance))] if self.is_scarce else []
        if self.artefacts:
            doubts.append(doubt("artefacts", moments=counted(self.artefacts, "moment")))
        components, owners = self._components(count)
        wanted = [source for source in owners.tolist() if source != NONE]
        wanted += [source for source in self.starts[: count.choice.count or 0] if source not in wanted]
        if context.may_recount():
            wanted += [k for k in context.passing(events) if echo_of[k] == NONE and k not in self.starts]
        is_counted = np.isin(events["source"], wanted) | np.isin(echo_of[events["source"]], wanted)
        events = events[is_counted]
        faults = check_sensors(checker, events, workers)
        events["doubts"]["clock"] = faults.spoil(events)
        unexplained, doubts_all_places = self._about_unclaimed(events, len(wanted))
        found = Findings(
            components, doubts=doubts + unexplained + faults.doubts, doubts_all_places=doubts_all_places
        )
        return context.with_sources(array, found, owners, Sources(events, echo_of), wanted)

    def _components(self, count: Count) -> tuple[Components, np.ndarray]:
        """Those of the restarts, strongest first; and each one's source.

        Restarts that were stored for other positions or by another release may be of none, and are left out.
        """
        if count.centroids is None:
            return Components.unmeasured(no_factors(self.problem), np.zeros(0)), np.zeros(0, int)
        order = by_strength(self.problem, count.centroids.factors)
        factors = count.centroids.factors.of_sources(order)
        apart = np.sqrt([
            [np.cov(tau - start, aweights=weight, ddof=0) for start in self.problem.tau.T[: len(order)]]
            for tau, weight in zip(factors.tau.T, factors.W.T**2 + 1e-300, strict=True)
        ])  # fmt: skip
        fitted, starts = linear_sum_assignment(apart**2)
        owners = np.where(
            apart[fitted, starts] < one_place(self.array.error), np.array(self.starts)[starts], NONE
        )
        return Components.unmeasured(
            factors, self.problem.evidence[starts], count.centroids.H_spread[order]
        ), owners

    def _about_unclaimed(self, events: np.ndarray, count: int) -> tuple[list[Doubt], bool]:
        """Clear arrivals of no source: at enough sensors for an event, or many. And whether that spoils all places."""
        clear, durations = self.problem.records.values[self.problem.live], np.nan_to_num(events["duration"])
        samples, width = np.arange(clear.shape[1]), self.array.pulse_width
        left, total = unclaimed_arrivals(clear, samples, events["picks"], width, durations)
        rows, share = np.count_nonzero(left), left.sum() / max(total, 1)
        if rows < self.array.rays.fewest_rows and (rows < 2 or share < _MANY_UNCLAIMED):
            return [], False
        doubts = [doubt("lower bound", count=count, rows=rows)]
        return ([*doubts, doubt("mismatch", share=share)], True) if count and share > 0.5 else (doubts, False)


def scan_record(context: RunContext, workers: Workers) -> Scanned:
    """Detect, refine and locate the events of the whole record, and find their sources."""
    problem, rng = context.problem, np.random.default_rng(context.settings.search.seed)
    clear, length = problem.records.values[problem.live], problem.samples
    scan, array, trials = _surveyed(context, clear, workers)
    passed, rejected, least, artefacts = detect(scan, clear, None, ACCEPTED, rng, new_places=True)
    passed = passed[np.isfinite(passed["picks"]).sum(axis=1) >= array.rays.fewest_rows]
    # An unknown speed was chosen to suit the best event, so none is surer than all those trials leave that one.
    floor = max(least, trials * np.concatenate([passed, rejected])["expected"].min(initial=1.0))
    events = as_events(array, passed, np.isfinite(clear), floor, length)
    is_speed_known = array.rays.slowness is not None
    if not is_speed_known:
        slowness = passed["slowness"][passed["score"].argmax()] if len(passed) else array.slowness
        array = array.with_speed(float(array.rays.speeds(np.array(slowness))))
    if context.reads_waveforms and (is_speed_known or len(events)):
        events = context.refined(context.refiner(array), events, workers)

    locator = context.locator(array).fitted_to(events, length, workers)
    array, context = (
        locator.array,
        replace(context, roughness=array.told.roughness).on_site(locator.array.site),
    )
    events, echo_of = find_sources_of_run(array, locator.locate(events, workers))
    mark_events(events, length)
    has_onsets = np.bincount(events["source"], events["found_by"] == FoundBy.SCAN) > 0
    spare = _spare_sources(array, clear, rejected, events, floor)
    spare["source"] = len(echo_of) + np.arange(len(spare))
    events, most = np.concatenate([events, spare]), len(clear) - 1

    starts = [
        *np.flatnonzero(has_onsets & (echo_of == NONE)).tolist(),
        *range(len(echo_of), len(echo_of) + len(clear)),
    ]
    evidence = {source: context.evidence(events[events["source"] == source]) for source in starts}
    starts = sorted(starts, key=lambda source: -evidence[source])[:most]
    onsets = events[events["found_by"] == FoundBy.SCAN]
    tau, moments = zip(*(context.start_of(array, onsets[onsets["source"] == k]) for k in starts), strict=True)
    sparse = SparseProblem(
        **{field.name: getattr(problem, field.name) for field in fields(Problem)},
        tau=np.transpose(tau),
        moments=np.array(moments),
        pulse_width=array.pulse_width,
        evidence=np.array([evidence[source] for source in starts]),
    )
    sources = Sources(events, np.append(echo_of, np.full(len(clear), NONE)))
    return Scanned(context, array, sources, starts, sparse, -np.expm1(-least), len(artefacts))


def _spare_sources(
    array: Array, clear: np.ndarray, rejected: np.ndarray, events: np.ndarray, floor: float
) -> np.ndarray:
    """An event for each of the best `rejected` candidates that are at none of the places of the `events`."""
    known, chosen = events["arrivals"], list[int]()
    for number, arrivals in enumerate(rejected["arrivals"]):
        if len(chosen) == len(clear):
            break
        if np.std(known - arrivals, axis=1).min(initial=np.inf) > ONE_PLACE * array.error:
            known = np.vstack([known, arrivals])
            chosen.append(number)
    spare, timing = rejected[chosen], (array.error, array.pulse_width)
    if len(spare):
        near = at_samples(np.nan_to_num(clear), samples_around(spare["arrivals"], *timing))
        spare["picks"], spare["pick_std"] = pick_waves(near, spare["arrivals"], array.rays.waves, *timing)
    return as_events(
        array, spare[np.isfinite(spare["picks"]).any(axis=1)], np.isfinite(clear), floor, clear.shape[1]
    )


def _surveyed(context: RunContext, clear: np.ndarray, workers: Workers) -> tuple[Scan, Array, float]:
    """The scan, the array with any speed that the survey told, and how many scans the search for that came to."""
    assert context.array is not None
    array, longest = replace(context.array, pulse_width=pulse_width(clear)), 2 * context.problem.max_lag
    windows = [[window] for window in cut(range(clear.shape[1]), WINDOW, 0)]
    surveyor = Surveyor(partial(_part, clear), windows, array, context.settings.search.seed)
    octaves = surveyor.trial_slownesses(array.pulse_width)
    survey, site = surveyor.survey(context.prior_for, workers)
    array = replace(array.with_roughness(survey.roughness), site=site)
    if array.rays.slowness:
        return Scan(array, 0.0, longest), array, 1.0
    if survey.speed is None:
        array = replace(array, assumed_slowness=float(np.median(octaves)))
        return Scan(array, np.log(2) / 2, longest), array, len(octaves)
    array = array.with_speed(survey.speed)
    return Scan(array, SECOND_SPREAD / 2, longest), array, len(octaves) * np.log(2) / SECOND_SPREAD


def _part(rows: np.ndarray, spans: Sequence[range]) -> np.ndarray:
    return rows[:, spans[0].start : spans[0].stop]
