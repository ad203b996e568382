"""How many restarts each count gets when the user gives no number. It depends on the results alone."""

from ..data.sweep import SweepRow
from ..settings import Settings
from ..solver import Problem
from .choose import Choice

MOST_RESTARTS = 100
# The first round: where the scan proposes the sources, where the geometry or a bound guides the search,
# and where it is blind.
_SCANNED, _GUIDED, _BLIND = 4, 8, 16
# The best fit is taken as found once this many restarts have come close to it.
_REPEATED = 3
# While the chosen count leaves a pattern in a table, a better fit may be rare, so it is sought for this long.
_WHILE_PATTERNED = 32


def first_round(problem: Problem, settings: Settings) -> int:
    """The restarts that each count starts with. The paper's solver and its error bars need many."""
    if settings.sweep.restarts:
        return settings.sweep.restarts
    if settings.search.solver == "paper" or settings.analysis.errors == "restarts":
        return MOST_RESTARTS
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
