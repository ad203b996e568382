"""The stages joined, for the command line and for `identify` alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .analysis import checks
from .analysis.assess import Candidate, assess, examine, found_from_above
from .analysis.choose import Choice, choose
from .analysis.consensus import consensus
from .analysis.eliminate import longest_delay
from .answer import answer, no_answer
from .data.doubts import doubt
from .data.records import Records
from .data.result import Result
from .data.solution import Restarts
from .data.sweep import SweepRow
from .medium import Rays, rays_for
from .settings import Settings
from .solver import Problem
from .support.errors import InputError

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
    rays = rays_for(records, problem.live, settings.medium)
    candidates, rows, evidence, choice, counts = _sweep(problem, rays, settings, restarts_for)
    doubts = [*checks.about_records(problem), *checks.about_progress(rows, counts, settings.sweep.restarts)]
    doubts += [*choice.doubts, *checks.about_residual(problem, rows, choice)]
    if settings.medium.layers and records.sensors and records.sensors.origin is None:
        doubts.append(doubt("metres"))
    if choice.count is None:
        result = no_answer(problem)
    else:
        agreed = consensus(candidates[choice.count], problem)
        if (better := found_from_above(choice.count, candidates, problem)) is not None:
            agreed = replace(agreed, factors=better)
            doubts.append(doubt("from above"))
        result = answer(problem, rays, agreed, evidence[choice.count], choice.unstable, settings)
    reason = "; ".join(filter(None, [*map(str, choice.reasons), result.reason]))
    warnings = (*records.warnings, *map(str, doubts), *result.warnings)
    return replace(result, reason=reason, sweep=tuple(rows), warnings=warnings)


def _sweep(
    problem: Problem, rays: Rays | None, settings: Settings, restarts_for: RestartsFor
) -> tuple[dict[int, Candidate], list[SweepRow], dict[int, np.ndarray], Choice, tuple[int, ...]]:
    counts, most = first_counts(problem, settings), len(problem.live) - 1
    t_max = longest_delay(problem, rays)
    candidates: dict[int, Candidate] = {}
    rows: list[SweepRow] = []
    evidence: dict[int, np.ndarray] = {}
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
        # The next count may have found a better fit for the last one that was assessed.
        if rows and found_from_above(rows[-1].sources, candidates, problem):
            rows.pop()
        for count in list(candidates)[len(rows) :]:
            row, evidence[count] = assess(count, candidates, problem, settings.analysis.min_evidence)
            rows.append(row)
        choice = choose(rows, settings.analysis, len(settings.sweep.sources or ()) == 1, most)
        if (
            settings.sweep.sources
            or choice.clear
            or counts[-1] >= min(most, MOST_COUNTS)
            or counts[-1] not in candidates
        ):
            return candidates, rows, evidence, choice, counts
        counts += (counts[-1] + 1,)
