"""The stages joined, for the command line and for `identify` alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .analysis import cautions
from .analysis.assess import Candidate, SweepRow, assess, examine, found_from_above
from .analysis.choose import Choice, choose
from .analysis.consensus import consensus
from .analysis.eliminate import longest_delay
from .answer import answer, no_answer
from .errors import InputError
from .records import Records
from .result import Result
from .settings import Settings
from .solution import Restarts
from .solver import Problem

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
    candidates, rows, evidence, choice, counts = _sweep(problem, settings, restarts_for)
    warnings = [*records.warnings, *cautions.about_records(problem)]
    warnings += [*cautions.about_progress(rows, counts, settings.sweep.restarts), *choice.warnings]
    if choice.count is None:
        result = no_answer(problem)
    else:
        agreed = consensus(candidates[choice.count], problem)
        if (better := found_from_above(choice.count, candidates, problem)) is not None:
            agreed = replace(agreed, factors=better)
            warnings.append(
                "The best fit came from dropping a source from the next count: use more --restarts."
            )
        result = answer(problem, agreed, evidence[choice.count], choice.unstable, settings)
    reason = "; ".join(filter(None, [choice.reason, result.reason]))
    warnings += cautions.about_residual(problem, rows, choice)
    return replace(result, reason=reason, sweep=tuple(rows), warnings=(*warnings, *result.warnings))


def _sweep(
    problem: Problem, settings: Settings, restarts_for: RestartsFor
) -> tuple[dict[int, Candidate], list[SweepRow], dict[int, np.ndarray], Choice, tuple[int, ...]]:
    counts, most = first_counts(problem, settings), len(problem.live) - 1
    t_max = longest_delay(problem, settings.medium)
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
