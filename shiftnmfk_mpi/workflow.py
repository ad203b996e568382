"""The stages joined, for the command line and for `identify` alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .analysis import cautions
from .analysis.assess import Candidate, SweepRow, assess, examine, found_from_above
from .analysis.choose import Choice, choose
from .analysis.consensus import Consensus, consensus
from .analysis.covariance import measure
from .analysis.eliminate import longest_delay
from .errors import InputError
from .geometry import Array
from .location.fitting import Delays
from .location.locate import locate
from .location.places import Frame
from .records import Records
from .result import Result
from .settings import Settings
from .solution import Restarts
from .solver import Problem
from .solver.factors import by_strength, to_solution

RestartsFor = Callable[[Sequence[int]], Mapping[int, Restarts]]

# With no --sources, the sweep starts with this many counts and gives up at that many.
FIRST_COUNTS, MOST_COUNTS = 3, 12


def first_counts(problem: Problem, settings: Settings) -> tuple[int, ...]:
    """The counts that a run starts with; raises `InputError` if one is impossible."""
    counts = settings.sweep.sources or tuple(range(1, min(FIRST_COUNTS + 1, len(problem.live))))
    problem.check_count(counts[-1])
    return counts


def run_stages(records: Records, problem: Problem, settings: Settings, restarts_for: RestartsFor) -> Result:
    """Sweep the counts, choose one, measure its delays' errors and locate its sources."""
    candidates, rows, choice, counts = _sweep(problem, settings, restarts_for)
    warnings = [*records.warnings, *cautions.about_records(problem)]
    warnings += [*cautions.about_progress(rows, counts, settings.sweep.restarts), *choice.warnings]
    if choice.count is None:
        result = _no_sources(problem)
    else:
        agreed = consensus(candidates[choice.count], problem)
        if (better := found_from_above(choice.count, candidates, problem)) is not None:
            agreed = replace(agreed, factors=better)
            warnings.append(
                "The best fit came from dropping a source from the next count: use more --restarts."
            )
        result = _measure_and_locate(problem, agreed, settings)
        if choice.unstable and result.location:
            places = tuple(replace(place, doubtful=True) for place in result.location.places)
            result = replace(result, location=replace(result.location, places=places))
    return replace(result, reason=choice.reason, sweep=tuple(rows), warnings=(*warnings, *result.warnings))


def _sweep(
    problem: Problem, settings: Settings, restarts_for: RestartsFor
) -> tuple[dict[int, Candidate], list[SweepRow], Choice, tuple[int, ...]]:
    counts, most = first_counts(problem, settings), len(problem.live) - 1
    t_max = longest_delay(problem, settings.medium)
    candidates: dict[int, Candidate] = {}
    rows: list[SweepRow] = []
    while True:
        stored = restarts_for(counts)
        for count in counts:
            if count in stored and len(stored[count].error):
                # A store that has grown is a new file, so the readers of the old one are replaced.
                known = candidates.get(count)
                candidates[count] = (
                    replace(known, restarts=stored[count])
                    if known
                    else examine(stored[count], problem, settings.analysis, t_max)
                )
        if not candidates:
            raise InputError(
                "no restart has finished yet, so there is nothing to analyze: let the run go on first"
            )
        # A row depends on its neighbours, so the last one is assessed again.
        rows = rows[:-1] + [
            assess(count, candidates, problem) for count in list(candidates)[max(len(rows) - 1, 0) :]
        ]
        choice = choose(rows, settings.analysis, len(settings.sweep.sources or ()) == 1, most)
        if (
            settings.sweep.sources
            or choice.clear
            or counts[-1] >= min(most, MOST_COUNTS)
            or counts[-1] not in candidates
        ):
            return candidates, rows, choice, counts
        counts += (counts[-1] + 1,)


def _measure_and_locate(problem: Problem, agreed: Consensus, settings: Settings) -> Result:
    records, live, from_noise = problem.records, problem.live, settings.analysis.errors == "noise"
    order = by_strength(problem, agreed.factors)
    measured = measure(problem, agreed.factors.of_sources(order), sharpen=from_noise)
    solution = to_solution(problem, measured.factors, guided=False)
    spread, contested = agreed.tau_spread[:, order], agreed.contested[:, order]
    # The curvature at one peak knows nothing of another peak that fits as well.
    covariance = measured.covariance + np.diag((contested * spread**2).ravel())
    delays = Delays(measured.factors.tau, covariance, measured.heard, spread, contested)
    tau_std = np.full_like(solution.tau, np.inf)
    tau_std[live] = (delays.std if from_noise else delays.spread) / records.samples_per_unit
    location, warnings = None, cautions.about_hearing(problem, measured)
    if records.sensors is not None:
        array = Array.from_positions(records.sensors.positions[live], settings.medium.dims)
        frame = Frame(array, records.sensors, tuple(records.names[n] for n in live), records.samples_per_unit)
        rng = np.random.default_rng(settings.search.seed)
        location = locate(
            frame, delays, solution.W[live], measured.W_doubt, settings.medium.speed, settings.analysis, rng
        )
        warnings += location.warnings
    return Result(
        n_sources=len(order), reason="", W=solution.W, H=solution.H, tau=solution.tau, tau_std=tau_std,
        H_margin=solution.H_margin, H_spread=agreed.H_spread[order, : solution.H.shape[1]],
        baseline=solution.baseline, error=solution.error, sweep=(), location=location, warnings=tuple(warnings),
    )  # fmt: skip


def _no_sources(problem: Problem) -> Result:
    sensors, samples = problem.records.values.shape
    by_sensor, by_time = np.zeros((sensors, 0)), np.zeros((0, samples))
    return Result(
        n_sources=None, reason="", W=by_sensor, H=by_time, tau=by_sensor, tau_std=by_sensor,
        H_margin=np.zeros((0, problem.margin)), H_spread=by_time, baseline=np.zeros(sensors), error=None,
        sweep=(), location=None, warnings=(),
    )  # fmt: skip
