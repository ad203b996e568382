"""From the agreed factors to the answer: errors, chances, places and events."""

from dataclasses import dataclass, replace

import numpy as np

from .analysis import checks
from .analysis.choose import Choice
from .analysis.consensus import Consensus
from .analysis.copies import originals
from .analysis.covariance import Measured, measure
from .analysis.events import find_emissions, list_events, without_doubles
from .analysis.evidence import grown_from
from .analysis.sources import Sources, no_echo_events, renumbered
from .analysis.spectra import about_spectra
from .data.answer import Result
from .data.doubts import Doubt, doubt
from .data.events import no_events
from .data.location import Echo, Location, Place
from .data.records import Kind, Records
from .data.sweep import SweepRow
from .events.locate import delays_of
from .events.refining.refine import Refiner
from .events.stack import PICK_ERROR
from .events.starts import ACCEPTED
from .location.describe import Site
from .location.fitting import Delays
from .location.locate import locate, locate_one
from .medium import Rays
from .medium.uniform import Uniform
from .parallel.workers import Workers
from .settings import Settings
from .solver import Factors, Problem, by_strength, fitted_background, to_solution
from .support.columns import joined, with_columns
from .support.wording import counted
from .waveforms.runs import listen, revised

# An envelope's delays err about as those of onsets that are so many samples wide.
_ENVELOPE_WIDTH = 2.0


@dataclass(frozen=True)
class Answerer:
    """For a `problem` whose sensors the `rays` lead to. One that `listens` goes back to the waveforms."""

    problem: Problem
    rays: Rays | None
    settings: Settings
    listens: bool
    workers: Workers

    def answer(self, agreed: Consensus, evidence: np.ndarray, unstable: bool) -> Result:
        """The sources of `agreed`, strongest first, with those in one place merged unless the count was given."""
        fitted = _sources_of(self.problem, agreed, evidence, self.settings, self._dims)
        sources, location, _ = self._settled(fitted, *originals(self.problem, fitted.measured.factors))
        reasons = [doubt("merged", count=len(fitted))] * (len(sources) < len(fitted))
        return self._finished(sources, location, reasons, unstable)

    def without_count(self) -> Result:
        """The result when the fits support no count. The waveforms may still show sources."""
        rows, length = self.problem.data.shape
        by_row, none = np.zeros((rows, 0)), np.zeros(0)
        factors, is_heard = Factors(by_row, np.zeros((0, length)), by_row, np.zeros(rows)), by_row > 0
        sources = Sources(
            Measured(factors, np.zeros((0, 0)), by_row, is_heard),
            Delays(by_row, np.zeros((0, 0)), is_heard, by_row, is_heard, True), none, none > 0, none.astype(int),
            factors.H, no_echo_events(rows, self._dims),
        )  # fmt: skip
        return self._finished(sources, None, [], False)

    @property
    def _dims(self) -> int:
        return self.rays.dims if self.rays else 0

    def _may_recount(self, location: Location | None) -> bool:
        # At a wrong speed no place fits, and any two seem as good as one.
        is_wrong = location and any(each.code in ("other speed", "other layers") for each in location.doubts)
        is_given = len(self.settings.sweep.sources or ()) == 1 or self.settings.analysis.count_rule == "paper"
        return not (is_wrong or is_given)

    def _settled(
        self, sources: Sources, leaders: np.ndarray, late: np.ndarray
    ) -> tuple[Sources, Location | None, np.ndarray]:
        """Located, once each is merged with the leader that it repeats so `late`, or with its twin in place.

        Also gives the new index of each.
        """
        location, numbers = self._locate(sources), np.arange(len(sources))
        may_merge = self._may_recount(location)
        while may_merge:
            leaders = _leaders(leaders, location.twins if location else ())
            if (kept := leaders == np.arange(len(sources))).all():
                break
            tau = sources.delays.tau
            is_echo = ~kept & (np.min(tau - tau[:, leaders], axis=0) + late > 0) & (late > 0)
            echoes = [(leaders[k], location.places[k]) for k in np.flatnonzero(is_echo)] if location else []
            sources = replace(sources, echoes=(*sources.echoes, *echoes)).merged(leaders, is_echo)
            location, numbers = self._locate(sources), renumbered(leaders)[numbers]
            leaders, late = np.arange(len(sources)), np.zeros(len(sources))
        return sources, location, numbers

    def _finished(
        self, sources: Sources, location: Location | None, reasons: list[Doubt], unstable: bool
    ) -> Result:
        places = location.places if location else ()
        emissions = find_emissions(self.problem, sources.measured.factors, places)
        if refiner := self._refiner(places):
            heard, before = listen(refiner, self.problem, sources, places, emissions, self.workers), sources
            least = self.settings.analysis.min_evidence if self._may_recount(location) else None
            sources, emissions = revised(refiner, self.problem, sources, heard, least)
            if sources.delays is not before.delays:
                sources, location, numbers = self._settled(
                    sources, np.arange(len(sources)), np.zeros(len(sources))
                )
                emissions = without_doubles(
                    with_columns(emissions, source=numbers[emissions["source"]]), refiner.width
                )
            if more := len(sources) - len(before):
                reasons.append(
                    doubt("by waveforms" if more > 0 else "parts", count=counted(abs(more), "source"))
                )
        if not len(sources):
            return no_answer(self.problem)
        return replace(
            self._result(sources, location, emissions, unstable), reason="; ".join(map(str, reasons))
        )

    def _refiner(self, places: tuple[Place, ...]) -> Refiner | None:
        problem, rays, speeds = self.problem, self.rays, [place.speed for place in places if place.speed]
        if not (self.listens and rays and (rays.slowness or speeds)):
            return None
        slowness, length = (
            rays.slowness or float(rays.speeds(np.array(np.median(speeds)))),
            problem.records.values.shape[1],
        )
        return Refiner(
            problem.records.window(0, 0), length, rays, slowness, problem.live,
            problem.starts.width if problem.starts else _ENVELOPE_WIDTH, ACCEPTED / length, self.settings.search.seed,
        )  # fmt: skip

    def _result(
        self, sources: Sources, location: Location | None, emissions: np.ndarray, unstable: bool
    ) -> Result:
        problem, measured, records, events = self.problem, sources.measured, self.problem.records, no_events()
        unsure = checks.about_chances(sources.evidence, self.settings.analysis.min_evidence)
        doubts = [*unsure, *checks.about_bound(problem, measured), *checks.about_hearing(problem, measured)]
        doubts += (
            about_spectra(problem, measured.factors) if problem.is_spectral and not problem.is_series else []
        )
        if location and records.sensors and self.rays:
            waves = checks.about_waves(problem, measured, location.places)
            waves += checks.about_silence(problem, measured, self._site(self.rays), location.places)
            waves += [doubt("may be echo", k) for k in np.flatnonzero(sources.is_suspect).tolist()]
            copies = [*sources.echoes, *self._placed_echoes(sources.echo_events, location)]
            location = replace(
                location, echoes=tuple(Echo(k + 1, replace(own, doubtful=True)) for k, own in copies)
            )
            odd = [] if self.rays.slowness else checks.about_speed(records, location.places)
            doubted = {number for each in unsure + waves for number in each.sources}
            places = tuple(
                replace(place, doubtful=place.doubtful or unstable or bool(odd) or number in doubted)
                for number, place in enumerate(location.places, 1)
            )
            doubts += waves + odd + checks.about_echoes(location)
            # The scan takes only arrivals near their predicted times, so one that is set aside is no clock error.
            doubts += [
                each for each in location.doubts if not (problem.is_sparse and each.code == "set aside")
            ]
            location = replace(location, places=places)
            events = list_events(problem, self.rays, emissions, places, sources.refined)
        solution = to_solution(problem, measured.factors, guided=False)
        errors = sources.delays.std if self.settings.analysis.errors == "noise" else sources.delays.spread
        tau_std = np.full_like(solution.tau, np.inf)
        tau_std[problem.live] = errors / records.samples_per_unit * (problem.bound > 0)
        return Result(
            n_sources=len(sources), reason="", W=solution.W, H=solution.H, tau=solution.tau, tau_std=tau_std,
            H_margin=solution.H_margin, H_spread=sources.H_spread[:, : solution.H.shape[1]], baseline=solution.baseline,
            error=solution.error, sweep=(), location=location,
            warnings=tuple(each.text(bool(records.axis)) for each in doubts),
            chance=10.0**-sources.evidence, events=events, background=fitted_background(problem, measured.factors),
        )  # fmt: skip

    def _site(self, rays: Rays) -> Site:
        records = self.problem.records
        assert records.sensors is not None
        return Site(rays, records.sensors, tuple(records.names[n] for n in self.problem.live))

    def _locate(self, sources: Sources) -> Location | None:
        problem, measured = self.problem, sources.measured
        if problem.records.sensors is None or self.rays is None:
            return None
        W = to_solution(problem, measured.factors, guided=False).W[problem.live]
        # The amplitude laws are those of amplitudes.
        exponent = 0.5 if problem.records.kind == Kind.POWER else 1.0
        rng, analysis = np.random.default_rng(self.settings.search.seed), self.settings.analysis
        delays = replace(
            sources.delays, clock_errors=problem.records.timing_errors(problem.length / 2, problem.live)
        )
        return locate(self._site(self.rays), delays, W**exponent, exponent * measured.W_error, analysis, rng)

    def _placed_echoes(self, events: np.ndarray, location: Location) -> list[tuple[int, Place]]:
        """Each is placed by its strongest event."""
        assert self.rays is not None
        found, rng = [], np.random.default_rng(self.settings.search.seed)
        for number in np.unique(events["source"]):
            own = events[events["source"] == number]
            event = own[own["score"].argmax()]
            if speed := location.places[event["of"]].speed:
                site = self._site(
                    self.rays if self.rays.slowness else replace(self.rays, medium=Uniform(speed))
                )
                delays = delays_of(event["picks"][None], event["pick_std"][None])
                found.append((int(event["of"]), locate_one(site, delays, event["point"], rng)[0]))
        return found


def _sources_of(
    problem: Problem, agreed: Consensus, evidence: np.ndarray, settings: Settings, dims: int
) -> Sources:
    order, starts = by_strength(problem, agreed.factors), problem.starts
    measured = measure(problem, agreed.factors.of_sources(order), sharpen=settings.analysis.errors == "noise")
    spread, contested = agreed.tau_spread[:, order], agreed.contested[:, order]
    # The curvature at one peak knows nothing of another peak that fits as well.
    covariance = measured.covariance + np.diag((contested * spread**2).ravel())
    is_suspect, echoes = np.zeros(len(order), bool), no_echo_events(len(problem.live), dims)
    if starts and starts.echoes is not None:
        # Its curvature knows nothing of how the shape of an onset moves its peak.
        covariance += (PICK_ERROR * starts.width) ** 2 * np.eye(len(covariance))
        began = grown_from(starts, measured.factors)
        is_suspect, own = np.isin(began, starts.suspects), starts.echoes[np.isin(starts.echoes["of"], began)]
        rate = own["expected"] / problem.records.values.shape[1]
        # `analyze` may locate in other dimensions than the scan had.
        point = np.pad(own["point"], [(0, 0), (0, 1)])[:, :dims]
        own = with_columns(own, of=np.argsort(began)[own["of"]], rate=rate, error=0 * rate, point=point)
        echoes = joined(echoes, own)
    delays = Delays(
        measured.factors.tau, covariance, measured.heard, spread, contested, problem.records.prepared
    )
    return Sources(
        measured,
        delays,
        evidence[order],
        is_suspect,
        np.zeros(len(order), int),
        agreed.H_spread[order],
        echoes,
    )


def concluded(
    result: Result,
    records: Records,
    settings: Settings,
    rows: list[SweepRow],
    choice: Choice,
    doubts: list[Doubt],
) -> Result:
    """With all that the run knows beside the sources."""
    reasons, warnings = ([each.text(bool(records.axis)) for each in own] for own in (choice.reasons, doubts))
    return replace(
        result, reason="; ".join(filter(None, [*reasons, result.reason])), sweep=tuple(rows),
        warnings=(*records.warnings, *warnings, *result.warnings), records=records, settings=settings.values(),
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


def _leaders(copied: np.ndarray, twins: tuple[tuple[int, int], ...]) -> np.ndarray:
    """(K,): for each source, the one that it has `copied`, or else the strongest that is its twin and leads itself."""
    leaders = copied.copy()
    for j, k in sorted(twins):
        if leaders[j] == j and leaders[k] == k:
            leaders[leaders == k] = j
    return leaders
