"""A run's components and events, made into one list of sources, which are located together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..analysis.components import Components
from ..analysis.copies import originals
from ..data.doubts import Doubt, doubt
from ..data.events import NONE
from ..data.location import Location, Place
from ..data.records import Kind, Records
from ..data.site import Site
from ..events.locate import Locator
from ..events.refining.refine import Refiner
from ..location.locate import locate, locate_one
from ..location.priors import Prior
from ..medium import Array
from ..parallel.workers import Workers
from ..settings import Settings
from ..solver import Problem, fit_sparse, is_of_onsets, residual, start_at, to_solution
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
class RunContext:
    """What the stages of a run share: the `records`, the `problem` made of them, and the paths' `roughness`."""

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

    @property
    def reads_waveforms(self) -> bool:
        """Whether the run goes back to the waveforms."""
        return self._reach[0] and not self.settings.reading.reverse_time

    @property
    def about_waveforms(self) -> list[Doubt]:
        """Why they cannot be read, if so."""
        return self._reach[1]

    @cached_property
    def _reach(self) -> tuple[bool, list[Doubt]]:
        return may_listen(self.records, self.settings.waveforms)

    def refiner(self, array: Array) -> Refiner:
        length = self.problem.samples
        return Refiner(self.records.window(0, 0), length, array, ACCEPTED / length, self.settings.search.seed)

    def refined(self, refiner: Refiner, events: np.ndarray, workers: Workers) -> np.ndarray:
        span = range(-self.problem.margin, refiner.length + self.problem.margin)
        return refiner.refined(events, [span], workers, "stretches of the waveforms")

    def locator(self, array: Array) -> Locator:
        return Locator(array, self.prior_for(array), self.records.window(0, 0), self.settings.search.seed)

    def prior_for(self, array: Array) -> Prior:
        return Prior.usual(array, self.records, self.settings.medium)

    def on_site(self, site: Site | None) -> "RunContext":
        """A speed that was not given is no part of it, as the sources' location fits that anew."""
        if site and self.array and not self.array.told.slowness:
            site = site.at_its_speed()
        return replace(self, records=replace(self.records, site=site))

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
        is_wrong = location and any(each.code == "other speed" for each in location.doubts)
        is_given = len(self.settings.sweep.sources or ()) == 1 or self.settings.analysis.count_rule == "paper"
        return not (is_wrong or is_given)

    def locate_and_merge(self, components: Components) -> Findings:
        """The factorisation's own `components`. It may split one source, so those with one waveform or place merge."""
        found = Findings(components, self._locate(components))
        leaders, late = originals(self.problem, components.factors)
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

    def with_sources(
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
            delays = self.locator(array).delays_of(array, usual, None)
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
        delays = replace(
            components.delays, clock_errors=self.records.timing_errors(problem.length / 2, problem.live)
        )
        weights, prior_for = (W**exponent, exponent * components.W_error), self.prior_for
        return locate(
            self.array,
            delays,
            *weights,
            self.settings.analysis,
            rng,
            prior_for if delays.of_recordings else None,
        )


def _finely_timed(events: np.ndarray) -> np.ndarray:
    """One source's coherent `events` with only the picks from their waveforms, or none if those are too few."""
    coherent = events[events["is_fine"].any(axis=1)]
    if coherent["score"].sum() <= _COHERENT_SHARE * events["score"].sum():
        return events[:0]
    fine = {name: np.where(coherent["is_fine"], coherent[name], np.nan) for name in ("picks", "pick_std")}
    return updated(coherent, **fine)
