"""How many restarts each count gets when the user gives no number. It depends on the results alone."""

from collections.abc import Callable, Mapping

from ..data.solution import Restarts
from ..data.sweep import SweepRow
from ..settings import Settings
from ..solver import Problem
from ..support.errors import InputError
from .choose import Choice

# Takes how many restarts are wanted for each count, and gives those that there are.
RestartsFor = Callable[[Mapping[int, int]], Mapping[int, Restarts]]

# With no --sources, the sweep starts with this many counts and gives up at that many.
FIRST_COUNTS, MOST_COUNTS = 3, 12
MOST_RESTARTS = 100
# The first round: where the scan proposes the sources, where the geometry or a bound guides the search,
# and where it is blind.
_SCANNED, _GUIDED, _BLIND = 4, 8, 16
# Spectra also get a start from the count below, and without shifts they have one minimum.
_SERIES = 4
# The best fit is taken as found once this many restarts have come close to it.
_REPEATED = 3
# While the chosen count leaves a pattern in a table, a better fit may be rare, so it is sought for this long.
_WHILE_PATTERNED = 32


def finished(restarts_for: RestartsFor, wanted: Mapping[int, int]) -> dict[int, Restarts]:
    """Those of the `wanted` counts that have a restart."""
    if stored := {count: each for count, each in restarts_for(wanted).items() if len(each.error)}:
        return stored
    raise InputError("no restart has finished yet, so there is nothing to analyze: let the run go on first")


def first_round(problem: Problem, settings: Settings) -> int:
    """The restarts that each count starts with. The paper's solver and its error bars need many."""
    if settings.sweep.restarts:
        return settings.sweep.restarts
    if settings.search.solver == "paper" or settings.analysis.errors == "restarts":
        return MOST_RESTARTS
    if problem.is_series:
        return _SERIES if problem.bound else 1
    return (
        _SCANNED if problem.is_sparse else _GUIDED if problem.guided or problem.has_small_shifts else _BLIND
    )


def next_round(rows: list[SweepRow], choice: Choice, problem: Problem, settings: Settings) -> dict[int, int]:
    """The counts for which more restarts could change the answer, each with twice as many as it has."""
    if settings.sweep.restarts:
        return {}
    analysis, chosen, more = settings.analysis, choice.count or 0, {}
    for row in rows:
        is_real = (row.evidence or 0.0) >= analysis.min_evidence
        is_real &= row.sources == chosen or row.sources - row.copies > chosen
        disputed = (
            is_real and row.sources >= chosen and (row.lowest_silhouette or 1.0) < analysis.min_silhouette
        )
        near = 0 <= row.sources - chosen <= 1
        patterned = problem.may_leave_noise and not row.leaves_noise and row.restarts < _WHILE_PATTERNED
        # Where the scan proposes the sources, every restart starts from the same ones.
        most = _WHILE_PATTERNED // 2 if problem.is_sparse else MOST_RESTARTS
        if row.restarts < most and (disputed or (near and (row.kept < _REPEATED or patterned))):
            more[row.sources] = min(2 * row.restarts, most)
    return more
