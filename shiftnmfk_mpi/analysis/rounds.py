"""How many restarts each count gets when the user gives no number. It depends on the results alone."""

from collections.abc import Mapping

from ..data.solution import SweepRow
from ..settings import Settings
from ..solver import Problem, is_of_onsets, is_series
from .choose import Choice

FIRST_COUNTS = 3  # With no --sources, the sweep starts with these.
MOST_COUNTS = 12
MOST_RESTARTS = 100
# The restarts of the first round. The more a search is guided, the fewer it needs.
_SCANNED_RESTARTS = 4
_GUIDED_RESTARTS = 8
_BLIND_RESTARTS = 16
# Spectra also get a start from the count below, and without shifts they have one minimum.
_SERIES = 4
# The best fit is taken as found once this many restarts have come close to it.
_REPEATED = 3
# While the chosen count leaves a pattern in a table, a better fit may be rare, so it is sought for this long.
_WHILE_PATTERNED = 32


def first_tasks(problem: Problem, settings: Settings) -> dict[int, int]:
    """The restarts of each count that a run starts with; raises `InputError` if a count is impossible."""
    counts = settings.sweep.sources or tuple(range(1, min(FIRST_COUNTS + 1, len(problem.live))))
    problem.check_count(counts[-1])
    return dict.fromkeys(counts, first_round(problem, settings))


def first_round(problem: Problem, settings: Settings) -> int:
    """The restarts that each count starts with. The paper's solver and its error bars need many."""
    if settings.sweep.restarts:
        return settings.sweep.restarts
    if settings.search.solver == "paper" or settings.analysis.errors == "restarts":
        return MOST_RESTARTS
    if is_series(problem.records, problem.settings):
        return _SERIES if problem.bound else 1
    if is_of_onsets(problem):
        return _SCANNED_RESTARTS
    return _GUIDED_RESTARTS if problem.guided or problem.has_small_shifts else _BLIND_RESTARTS


def next_round(
    wanted: Mapping[int, int], rows: list[SweepRow], choice: Choice, problem: Problem, settings: Settings
) -> dict[int, int]:
    """The next count, until the sweep is clear; and then twice the restarts where more could change the answer."""
    if sum(row.restarts for row in rows) < sum(wanted.values()):  # Only `analyze` can be short of restarts.
        return {}
    if not (settings.sweep.sources or choice.clear or max(wanted) >= min(len(problem.live) - 1, MOST_COUNTS)):
        return {max(wanted) + 1: first_round(problem, settings)}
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
        most = _WHILE_PATTERNED // 2 if is_of_onsets(problem) else MOST_RESTARTS
        if row.restarts < most and (disputed or (near and (row.kept < _REPEATED or patterned))):
            more[row.sources] = min(2 * row.restarts, most)
    return more
