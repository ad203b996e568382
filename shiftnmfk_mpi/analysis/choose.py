"""The choice of K: the largest count whose sources are all stable and have the evidence, from the folds or the scan."""

from dataclasses import dataclass

from ..data.doubts import Doubt, Share, doubt
from ..data.solution import SweepRow
from ..settings.run import AnalysisSettings

# The sweep ends after this many counts in a row have a source that chance would give.
_FAILURES_AT_NOISE = 2
_FAILURES_WITH_PATTERN = 4  # Sources that are not yet fitted raise what chance gives.
# A count fits far better than another when its error is below this share of the other's.
_FAR_BETTER = 0.7
# Evidence this little below its threshold, eight times the chance, is worth telling of.
_NEARLY = 0.9
# With this evidence a source is as likely real as not.
_EVEN_ODDS = 0.3


@dataclass(frozen=True)
class Choice:
    """The count, or None when the data support none.

    It is `clear` when a wider sweep would not change it, and `unstable` when its restarts disagree.
    """

    count: int | None
    reasons: tuple[Doubt, ...]
    doubts: tuple[Doubt, ...]
    clear: bool
    unstable: bool = False


def choose(
    rows: list[SweepRow], settings: AnalysisSettings, fixed: bool, most: int, scarce: bool = False
) -> Choice:
    """`rows` rise by count. `fixed` says that the user gave one count, and `most` is the largest possible.

    Where the data are `scarce`, no source could beat chance, so the best is given if it is likelier real than not.
    """
    real = [row for row in rows if row.evidence is not None and row.evidence >= settings.min_evidence]
    real = [
        row
        for n, row in enumerate(real)
        if all(row.sources - row.copies > own.sources - own.copies for own in real[:n])
    ]
    stable = [row for row in rows if row.kept and _is_stable(row, settings)]
    passed = [row for row in rows if row.kept] if fixed else [row for row in real if row in stable]
    needed = _FAILURES_AT_NOISE if rows[-1].leaves_noise or rows[-1].copies else _FAILURES_WITH_PATTERN
    if len(rows) > 1 and rows[-2] in real and rows[-2].leaves_noise:
        needed = 1  # The count below it left nothing to find.
    clear = len(rows) >= needed and not any(row in real for row in rows[-needed:])
    if settings.count_rule == "paper" and not fixed and (kept := [row for row in rows if row.kept]):
        return _as_published(kept, real, rows[-1].sources, clear, most)
    if not passed and scarce and rows[0].sources == 1 and (rows[0].evidence or 0.0) > _EVEN_ODDS:
        return Choice(1, (doubt("best of little"),), (), True)
    if not passed:
        reason = _why_none(rows, real)
        return Choice(None, (reason,), (doubt("no count", reason=reason),), clear)

    chosen = passed[-1]
    count, silhouette, doubts = chosen.sources, chosen.lowest_silhouette, []
    if silhouette is None:
        doubts.append(doubt("one restart"))
    elif chosen not in stable:
        doubts.append(doubt("unstable", count=count, silhouette=silhouette))
    if fixed:
        return Choice(count, (doubt("given"),), tuple(doubts), True, chosen not in stable)
    chance = Share(10 ** -(chosen.evidence or 0))
    reasons = [
        doubt("weakest" if silhouette is None else "weakest and stable", chance=chance, silhouette=silhouette)
    ]
    above = [row for row in rows if row.sources > count]
    if lost := _dropped(above, chosen.error):
        reasons.append(doubt("more were dropped", count=lost.sources))
        doubts.append(doubt("dropped count", count=lost.sources, error=lost.error, chosen=chosen.error))
    elif rivals := [row for row in above if row in real]:
        reasons.append(doubt("more disagree"))
        doubts.append(doubt("likely more", count=count, most=rivals[-1].sources))
    elif above and above[0].copies > chosen.copies:
        reasons.append(doubt("more are copies"))
    elif above:
        reasons.append(doubt("more are chance"))
        evidence = above[0].evidence or 0.0
        if above[0] in stable and evidence > settings.min_evidence - _NEARLY:
            doubts.append(doubt("nearly more", count=above[0].sources, chance=Share(10**-evidence)))
    else:
        doubts.append(doubt("top of sensors" if count >= most else "top of range", count=count))
    return Choice(count, tuple(reasons), tuple(doubts), clear)


def _as_published(rows: list[SweepRow], real: list[SweepRow], top: int, clear: bool, most: int) -> Choice:
    """The paper reads a high silhouette and a low error off a plot. Here their difference decides."""
    chosen = max(rows, key=lambda row: (row.silhouette or 0.0) - row.error)
    reason = doubt("paper's rule", silhouette=chosen.silhouette or 0.0, error=chosen.error)
    doubts = [doubt("one restart")] if chosen.silhouette is None else []
    if real and real[-1].sources > chosen.sources:
        doubts.append(doubt("likely more", count=chosen.sources, most=real[-1].sources))
    if chosen.sources == top:
        doubts.append(doubt("top of sensors" if top >= most else "top of range", count=top))
    return Choice(chosen.sources, (reason,), tuple(doubts), clear)


def _is_stable(row: SweepRow, settings: AnalysisSettings) -> bool:
    return row.lowest_silhouette is None or row.lowest_silhouette >= settings.min_silhouette


def _dropped(rows: list[SweepRow], error: float) -> SweepRow | None:
    """The first count that lost every restart to elimination, though they fit far better than `error`."""
    return next((row for row in rows if not row.kept and row.error < _FAR_BETTER * error), None)


def _why_none(rows: list[SweepRow], real: list[SweepRow]) -> Doubt:
    if real:
        return doubt("all disagree")
    if lost := _dropped(rows, min((row.error for row in rows if row.kept), default=float("inf"))):
        return doubt("all dropped", count=lost.sources)
    return doubt("fewer", count=rows[0].sources) if rows[0].sources > 1 else doubt("all chance")
