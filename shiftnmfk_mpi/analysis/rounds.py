"""How many restarts each count gets when the user gives no number. It depends on the results alone."""

from collections.abc import Mapping

from ..data.solution import FOLDS, SweepRow
from ..settings import Settings
from ..solver import Problem, is_of_onsets, is_series
from .choose import Choice

FIRST_COUNTS = 3  # With no --sources, the sweep starts with these.
MOST_COUNTS = 12  # Of recordings and spectra.
_MOST_OF_TABLE = 40
_FUTILE_COUNTS = 4
_LITTLE_GAIN = 0.8  # As a factor on the error.
_STRIDE = 0.3  # While sources are plainly missing, the sweep grows by this share of its count.
MOST_RESTARTS = 100
# The restarts of the first round. The more a search is guided, the fewer it needs.
_SCANNED_RESTARTS = 4
FEWEST_FOLDS = 4
# A count starts with fewer restarts where they would take more than this, in sensors x samples x sources.
_ROUND_WORK = 2_000_000

# The best fit is taken as found once this many restarts have come close to it.
_REPEATED = 3
# While the chosen count leaves a pattern in a table, and most restarts miss the best, a better fit may be
# rare. It is sought for this long.
_WHILE_PATTERNED = 32


def first_tasks(problem: Problem, settings: Settings, expected: int = 0) -> dict[int, int]:
    """The restarts of each count that a run starts with, up to the one that is `expected`.

    Raises `InputError` if a count is impossible.
    """
    counts = settings.sweep.sources or counts_in_strides(
        min(max(expected, FIRST_COUNTS), len(problem.live) - 1)
    )
    problem.check_count(counts[-1])
    return {count: first_round(problem, settings, count) for count in counts}


def first_round(problem: Problem, settings: Settings, count: int) -> int:
    """The restarts that a count starts with. The paper's solver and its error bars need many."""
    if settings.sweep.restarts:
        return settings.sweep.restarts
    if settings.search.solver == "paper" or settings.analysis.errors == "restarts":
        return MOST_RESTARTS
    if is_series(problem.records, problem.settings):
        return FEWEST_FOLDS
    if is_of_onsets(problem):
        return _SCANNED_RESTARTS
    return usual_restarts(problem, count)


def usual_restarts(problem: Problem, count: int) -> int:
    """One for each fold. A large fit is slow, and one or two of its folds hide samples enough."""
    fewest = 1 if 2 * problem.data.size > _ROUND_WORK else 2
    return min(max(_ROUND_WORK // (problem.data.size * count), fewest), FOLDS)


def counts_in_strides(most: int) -> list[int]:
    """1, 2, 3 and so on, ever further apart, up to `most` or the most that a table is tried with."""
    counts = [1]
    while counts[-1] < (most := min(most, _MOST_OF_TABLE)):
        counts.append(min(counts[-1] + max(round(_STRIDE * counts[-1] - 0.1), 1), most))
    return counts


def _next_count(rows: list[SweepRow], choice: Choice, problem: Problem, settings: Settings) -> int | None:
    """One that a stride has passed over and that may be enough; or else a higher one, until the sweep is clear."""
    counts, top = [0, *(row.sources for row in rows)], rows[-1]
    real = [row.sources for row in rows if (row.evidence or 0.0) >= settings.analysis.min_evidence]
    for enough in (max(real, default=0), choice.count or 0):
        below, above = counts[counts.index(enough) - 1], counts[counts.index(enough) + 1 :]
        if enough > below + 1 and (top.leaves_noise or above):
            return (below + enough) // 2
    most = min(len(problem.live) - 1, _MOST_OF_TABLE if problem.may_leave_noise else MOST_COUNTS)
    # Sources that are not stable and leave most unexplained only follow smooth noise, and there is no end to those.
    errors = [row.held_out_error or 0.0 for row in rows if row.sources > (choice.count or 0)]
    is_futile = len(errors) >= _FUTILE_COUNTS and errors[-1] > _LITTLE_GAIN * errors[0]
    if problem.is_of_spectra:  # There the trials have already taken the sweep far enough.
        is_futile = len(errors) >= _FUTILE_COUNTS // 2
    if choice.clear or top.sources >= most or (is_futile and not problem.guided):
        return None
    if problem.may_leave_noise and top.sources in real and not top.leaves_noise:
        return next(count for count in counts_in_strides(most) if count > top.sources)
    return top.sources + 1


def next_round(
    wanted: Mapping[int, int], rows: list[SweepRow], choice: Choice, problem: Problem, settings: Settings
) -> dict[int, int]:
    """The next count, until the sweep is clear; and then twice the restarts where more could change the answer."""
    if sum(row.restarts for row in rows) < sum(wanted.values()):  # Only `analyze` can be short of restarts.
        return {}
    if not settings.sweep.sources and (count := _next_count(rows, choice, problem, settings)):
        return {} if count in wanted else {count: first_round(problem, settings, count)}
    if settings.sweep.restarts:
        return {}
    analysis, chosen, more = settings.analysis, choice.count or 0, {}
    for row in rows:
        is_real = (row.evidence or 0.0) >= analysis.min_evidence
        is_real &= row.sources == chosen or row.sources - row.copies > chosen
        disputed = (
            is_real and row.sources >= chosen and (row.lowest_silhouette or 1.0) < analysis.min_silhouette
        )
        # More restarts can settle a count only if its sources are what is missing from the fit.
        disputed &= row.leaves_noise or (row.sources <= chosen + 1 and row.restarts < _WHILE_PATTERNED)
        is_rare = row.kept < min(_REPEATED, max(row.restarts, 1 + (row.sources == chosen)))
        near = 0 <= row.sources - chosen <= 1
        patterned = problem.may_leave_noise and not row.leaves_noise and row.restarts < _WHILE_PATTERNED
        patterned &= 2 * row.kept <= row.restarts
        # Where the scan proposes the sources, every restart starts from the same ones.
        most = _WHILE_PATTERNED // 2 if is_of_onsets(problem) else MOST_RESTARTS
        most = 2 * FEWEST_FOLDS if problem.is_of_spectra else most
        most = min(most, 2 * usual_restarts(problem, row.sources) ** 2)
        if row.restarts < most and (disputed or (near and (is_rare or patterned))):
            more[row.sources] = min(2 * row.restarts, most)
    return more
