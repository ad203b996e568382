"""From a run's components and events to its answer: the sources are located together, and their doubts are gathered."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..analysis import checks
from ..analysis.assess import Count
from ..analysis.components import Components
from ..analysis.copies import originals
from ..analysis.spectra import about_spectra
from ..clocks.checking import about_clocks
from ..data.answer import Result
from ..data.doubts import Doubt, about_marked, doubt
from ..data.events import NONE, set_place
from ..data.location import Echo, Location, Place
from ..data.records import Kind, Records
from ..data.tables import events_table, no_events
from ..events.locate import Locator, delays_of
from ..events.refining.refine import Refiner
from ..location.locate import locate, locate_one
from ..medium import Array
from ..parallel.workers import Workers
from ..settings import Settings
from ..solver import Problem, fit_sparse, fitted_background, is_of_onsets, residual, start_at, to_solution
from ..spectra.results import on_given_axis
from ..support.columns import updated
from ..support.wording import counted
from ..waveforms.reach import may_listen
from .stage import Sources, usual_event

# The false sources that a run accepts in its whole record. It is fixed, so that no restart depends on --min-evidence.
ACCEPTED = 0.03
# Events with less of the score of a source may be another sound, so they do not replace its fitted delays.
_COHERENT_SHARE = 0.2
# A fitted arrival this high is as likely as not. A fainter pick may be noise that the scan chose because it fits.
_HEARD_LOG_ODDS = np.log(2)


@dataclass(frozen=True)
class Findings:
    """A run's sources on their way to its answer.

    The `source` of each of the `events` is one of the `components`. The `echoes` are the places that repeat one of
    those, each with its index. The `reasons` say why their number is not the sweep's. With `doubts_all_places`,
    the `doubts` question every position.
    """

    components: Components
    location: Location | None = None
    events: np.ndarray | None = None
    echoes: tuple[tuple[int, Place], ...] = ()
    reasons: tuple[Doubt, ...] = ()
    doubts: list[Doubt] = field(default_factory=list)
    doubts_all_places: bool = False


@dataclass(frozen=True)
class Answerer:
    """For the `records` that the `problem` was made of. The paths have this `roughness`."""

    records: Records
    problem: Problem
    settings: Settings
    roughness: float = 1.0

    @cached_property
    def array(self) -> Array | None:
        """Of the live sensors, if their positions are known."""
        if self.records.sensors is None:
            return None
        return Array.of(self.records, self.settings.medium, self.problem.live).with_roughness(self.roughness)

    def array_at(self, speeds: Sequence[float]) -> Array | None:
        """With the speed that was given, or else with the median of these. None if there is neither."""
        if self.array is None or self.array.rays.slowness:
            return self.array
        return self.array.with_speed(float(np.median(speeds))) if speeds else None

    @cached_property
    def _listening(self) -> tuple[bool, list[Doubt]]:
        return may_listen(self.records, self.settings.waveforms)

    @property
    def listens(self) -> bool:
        """Whether the run goes back to the waveforms."""
        return self._listening[0] and not self.settings.reading.reverse_time

    def refiner(self, array: Array) -> Refiner:
        length = self.problem.samples
        return Refiner(self.records.window(0, 0), length, array, ACCEPTED / length, self.settings.search.seed)

    def refined(self, refiner: Refiner, events: np.ndarray, workers: Workers) -> np.ndarray:
        span = range(-self.problem.margin, refiner.length + self.problem.margin)
        return refiner.refined(events, [span], workers, "stretches of the waveforms")

    def locator(self, array: Array) -> Locator:
        return Locator(array, self.records.window(0, 0), self.settings.search.seed)

    def evidence(self, events: np.ndarray) -> float:
        """Against a source with these `events` being false: that of the surest."""
        chance = -np.expm1(-events["rate"].min(initial=np.inf) * self.problem.samples)
        return float(-np.log10(max(chance, 1e-300)))

    def passing(self, events: np.ndarray) -> list[int]:
        """The sources of these `events` that have the evidence to count."""
        least, sources = self.settings.analysis.min_evidence, np.unique(events["source"]).tolist()
        return [source for source in sources if self.evidence(events[events["source"] == source]) >= least]

    def may_recount(self, location: Location | None = None) -> bool:
        """Whether the count may differ from the sweep's. At a wrong speed, any two places seem as good as one."""
        is_wrong = location and any(each.code in ("other speed", "other layers") for each in location.doubts)
        is_given = len(self.settings.sweep.sources or ()) == 1 or self.settings.analysis.count_rule == "paper"
        return not (is_wrong or is_given)

    def located(self, components: Components) -> Findings:
        """The factorisation's own `components`. It may split one source, so those with one waveform or place merge."""
        found, (leaders, late) = (
            Findings(components, self._locate(components)),
            originals(self.problem, components.factors),
        )
        may_merge = self.may_recount(found.location)
        while may_merge:
            places, twins = (found.location.places, found.location.twins) if found.location else ((), ())
            for j, k in sorted(twins):
                if leaders[j] == j and leaders[k] == k:
                    leaders[leaders == k] = j
            if (is_leader := leaders == np.arange(len(leaders))).all():
                break
            tau, numbers = found.components.delays.tau, (np.cumsum(is_leader) - 1)[leaders]
            is_echo = ~is_leader & (np.min(tau - tau[:, leaders], axis=0) + late > 0) & (late > 0)
            echoes = (*found.echoes, *((k, place) for k, place in enumerate(places) if is_echo[k]))
            merged = found.components.merged(leaders, is_echo)
            found = Findings(
                merged,
                self._locate(merged),
                echoes=tuple((int(numbers[k]), place) for k, place in echoes),
                reasons=(doubt("merged", count=len(components)),),
            )
            leaders, late = np.arange(len(merged)), np.zeros(len(merged))
        return found

    def adopted(
        self, array: Array, found: Findings, owners: np.ndarray, sources: Sources, wanted: list[int]
    ) -> Findings:
        """With the `wanted` of these `sources` in place of what was `found`, each of whose components has its `owners`.

        A source's components merge, and one that has none gets one. Its events' picks, if they are their own,
        give its delays their errors, and replace them where they come from the waveforms.
        """
        numbers = np.full(len(sources.echo_of) + 1, NONE)
        numbers[wanted] = np.arange(len(wanted))
        events, owners, before = sources.events.copy(), numbers[owners], len(found.components)
        events["source"] = numbers[events["source"]]
        components = self._one_for_each(array, found.components, owners, events, len(wanted))
        for k in np.unique(events["source"][events["source"] != NONE]).tolist():
            own = events[events["source"] == k]
            if not components.is_picked[k]:
                own = _finely_timed(own)
            if len(own):
                usual, is_fine = usual_event(own), own["is_fine"].any(axis=0)
                picks = np.where(is_fine | self._hears(components, k), usual["picks"], np.nan)
                components = components.with_picks(k, picks, usual["pick_std"], is_fine)
        is_same = found.location and components.delays is found.components.delays
        location = found.location if is_same else self._locate(components)

        echoes = [(int(owners[k]), place) for k, place in found.echoes if owners[k] != NONE]
        rng = np.random.default_rng(self.settings.search.seed)
        for echo in np.flatnonzero(numbers[sources.echo_of] != NONE).tolist():
            usual = usual_event(sources.events[sources.events["source"] == echo])
            delays = delays_of(usual["picks"][None], usual["pick_std"][None])
            echoes.append(
                (int(numbers[sources.echo_of[echo]]), locate_one(array, delays, usual["point"], rng)[0])
            )
        reasons = found.reasons
        if more := len(wanted) - before:
            reasons += (doubt("by waveforms" if more > 0 else "parts", count=counted(abs(more), "source")),)
        events = events[events["source"] != NONE]
        return replace(
            found,
            components=components,
            location=location,
            events=events,
            echoes=tuple(echoes),
            reasons=reasons,
        )

    def _hears(self, components: Components, k: int) -> np.ndarray:
        """(n,): the rows whose picks of source k count. Only log odds say by their height whether they are noise."""
        heights = components.factors.W[:, k] * components.factors.H[k].max() * self.problem.scale
        return heights > (_HEARD_LOG_ODDS if is_of_onsets(self.problem) else -np.inf)

    def _one_for_each(
        self, array: Array, components: Components, owners: np.ndarray, events: np.ndarray, count: int
    ) -> Components:
        """For `count` sources. One that owns no component is fitted to what the others leave, at its events."""
        if np.array_equal(owners, np.arange(count)):
            return components
        components, owners = components.only(owners != NONE), owners[owners != NONE]
        sources, firsts, inverse = np.unique(owners, return_index=True, return_inverse=True)
        components = components.merged(firsts[inverse], np.zeros(len(owners), bool))
        order = sources[np.argsort(firsts)]
        if len(new := np.setdiff1d(np.arange(count), sources)):
            members = [events[events["source"] == k] for k in new]
            tau, moments = map(np.array, zip(*(self.start_of(array, own) for own in members), strict=True))
            left = residual(self.problem, components.factors)
            fit = fit_sparse(left, self.problem.weights, start_at(left, tau.T, moments), moments).factors
            fit = replace(fit, H=np.maximum(fit.H, 0.0), tau=tau.T)
            components = components.beside(
                Components.unmeasured(fit, np.array(list(map(self.evidence, members))))
            )
        return components.only(np.argsort(np.append(order, new)))

    def start_of(self, array: Array, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centred delays (n,) of one source's `events`, and the moments (length,) at which it may sound."""
        moments, reach = np.zeros(self.problem.length, bool), round(array.reach)
        if not len(events):
            moments[: 2 * reach] = True
            return np.zeros(len(array.rows)), moments
        usual = usual_event(events)
        tau = np.where(np.isnan(usual["picks"]), usual["arrivals"], usual["picks"])
        tau -= tau.mean()
        times = np.where(np.isnan(events["picks"]), events["arrivals"], events["picks"])
        # An envelope lasts as long as its sound does, and an onset does not.
        lasting = np.nan_to_num(events["duration"]) * (self.records.kind == Kind.POWER)
        for middle, duration in zip(
            np.rint(np.median(times - tau, axis=1)).astype(int), lasting, strict=True
        ):
            moments.put(range(middle - reach, middle + reach + 1 + int(duration)), True, mode="wrap")
        return tau, moments

    def _locate(self, components: Components) -> Location | None:
        if self.array is None or not len(components):
            return None
        problem, rng = self.problem, np.random.default_rng(self.settings.search.seed)
        W = to_solution(problem, components.factors, guided=False).W[problem.live]
        # The amplitude laws are those of amplitudes.
        exponent = 0.5 if self.records.kind == Kind.POWER else 1.0
        clock_errors = self.records.timing_errors(problem.length / 2, problem.live)
        delays = replace(components.delays, clock_errors=clock_errors)
        return locate(
            self.array, delays, W**exponent, exponent * components.W_error, self.settings.analysis, rng
        )

    def result(self, found: Findings, count: Count) -> Result:
        """With the sweep, and every doubt in words."""
        records, problem = self.records, self.problem
        doubts = [*checks.about_records(problem), *self._listening[1], *count.doubts, *found.doubts]
        if self.settings.medium.layers and records.sensors and not records.sensors.length_unit:
            doubts.append(doubt("metres"))
        if len(found.components):  # The waveforms may show sources where the fits support no count.
            doubts = [each for each in doubts if each.code != "no count"]
        result = self.of_sources(
            replace(found, doubts_all_places=found.doubts_all_places or count.choice.unstable)
        )
        if problem.log_axis:
            result = on_given_axis(result, problem.log_axis)
            doubts += checks.about_log_axis(records, problem.log_axis)
        return self.concluded(result, count._replace(doubts=doubts))

    def concluded(self, result: Result, count: Count) -> Result:
        """With all that the run knows beside the sources."""
        reasons, warnings = (self._in_words(own) for own in (count.choice.reasons, count.doubts))
        return replace(
            result,
            reason="; ".join(filter(None, [*reasons, result.reason])),
            sweep=tuple(count.rows),
            warnings=(*self.records.warnings, *warnings, *result.warnings),
            records=self.records,
            settings=self.settings.values(),
        )

    def _in_words(self, doubts: Sequence[Doubt]) -> tuple[str, ...]:
        return tuple(each.text(of_spectra=bool(self.records.axis)) for each in doubts)

    def of_sources(self, found: Findings) -> Result:
        """The part of the result that the sources alone give."""
        problem, components, analysis = self.problem, found.components, self.settings.analysis
        about_timing, is_untold = about_clocks(self.records)
        if not len(components):
            return replace(_no_answer(problem), warnings=self._in_words(about_timing))
        unsure = checks.about_chances(components.evidence, analysis.min_evidence)
        doubts = [
            *unsure,
            *checks.about_bound(problem, components),
            *checks.about_hearing(problem, components),
        ]
        if problem.is_spectral and not problem.is_series:
            doubts += about_spectra(problem, components.factors)
        location, table, residuals = found.location, no_events(), None
        if location:
            location, about_places = self._doubted(
                replace(found, doubts_all_places=found.doubts_all_places or is_untold), unsure
            )
            doubts += about_places
        if location and self.array:
            table = no_events(self.array.sensors.axes[: self.array.rays.dims])
        if location and self.array and found.events is not None:
            events = self._listed(self.array, found.events, components, location.places)
            is_spoilt = events["doubts"]["clock"] | is_untold
            is_doubtful = (
                is_spoilt | np.array([place.doubtful for place in location.places])[events["source"]]
            )
            table = events_table(self.records, events, self.array.ranges(events["point"]), is_doubtful)
            about_timing += about_marked("clock", is_spoilt)
            if is_of_onsets(problem) and len(events):
                residuals = np.full((len(events), len(self.records.names)), np.nan)
                residuals[:, problem.live] = events["residuals"] / self.records.samples_per_unit

        solution = to_solution(problem, components.factors, guided=False)
        tau_std = np.full_like(solution.tau, np.inf)
        errors = components.delays.std if analysis.errors == "noise" else components.delays.spread
        tau_std[problem.live] = errors / problem.records.samples_per_unit if problem.bound else 0.0
        return Result(
            n_sources=len(components),
            reason="; ".join(map(str, found.reasons)),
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
            warnings=self._in_words(doubts + about_timing),
            chance=10.0**-components.evidence,
            events=table,
            background=fitted_background(problem, components.factors),
            residuals=residuals,
        )

    def _doubted(self, found: Findings, unsure: list[Doubt]) -> tuple[Location, list[Doubt]]:
        """The location with its echoes and with each place that a doubt questions marked; and those doubts."""
        location, components = found.location, found.components
        assert location is not None and self.array is not None
        about_sources, spoilt = checks.about_waves(self.problem, components, location.places), set()
        for k in range(len(components) if found.events is not None else 0):
            assert found.events is not None
            if len(own := found.events[found.events["source"] == k]):
                if own["doubts"]["partial"].all():
                    about_sources.append(doubt("many silent", k, share=own["silent"].min()))
                if own["doubts"]["echo"].all():
                    about_sources.append(doubt("may be echo", k))
                if own["doubts"]["clock"].all():
                    spoilt.add(k + 1)
        odd_speed = [] if self.array.rays.slowness else checks.about_speed(self.records, location.places)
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
        is_scanned = is_of_onsets(self.problem)
        own_doubts = [each for each in location.doubts if not (is_scanned and each.code == "set aside")]
        return location, about_sources + odd_speed + checks.about_echoes(location) + own_doubts

    def _listed(
        self, array: Array, events: np.ndarray, components: Components, places: Sequence[Place]
    ) -> np.ndarray:
        """The `events` of the sources that have a position, each at its source's place, in order of time."""
        parts, rate = [events[:0]], self.records.samples_per_unit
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
            slowness = array.rays.slowness or array.rays.speeds(np.array(place.speed))
            misses = own["picks"] - array.rays.times(own["point"], slowness)
            own["residuals"] = misses - np.nanmedian(misses, axis=1, keepdims=True)
            for event in own:
                set_place(event, place)
            parts.append(own)
        events = np.concatenate(parts)
        return events[np.argsort(events["origin"], kind="stable")]


def _finely_timed(events: np.ndarray) -> np.ndarray:
    """One source's coherent `events` with only the picks from their waveforms, or none if those are too few."""
    coherent = events[events["is_fine"].any(axis=1)]
    if coherent["score"].sum() <= _COHERENT_SHARE * events["score"].sum():
        return events[:0]
    fine = {name: np.where(coherent["is_fine"], coherent[name], np.nan) for name in ("picks", "pick_std")}
    return updated(coherent, **fine)


def _no_answer(problem: Problem) -> Result:
    """The result when the data support no count."""
    sensors, samples = problem.records.values.shape
    by_sensor, by_time = np.zeros((sensors, 0)), np.zeros((0, samples))
    return Result(
        n_sources=None, reason="", W=by_sensor, H=by_time, tau=by_sensor, tau_std=by_sensor,
        H_margin=np.zeros((0, problem.margin)), H_spread=by_time, baseline=np.zeros(sensors), error=None,
        sweep=(), location=None, warnings=(),
    )  # fmt: skip
