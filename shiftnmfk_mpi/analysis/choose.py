"""The choice of K, with its reason in words: the largest count whose sources are all stable and beat chance."""

from dataclasses import dataclass

from ..settings.run import AnalysisSettings
from ..wording import chance_text
from .assess import SweepRow

# The sweep is clear once so many counts in a row have a source that chance would give: more while the residual
# holds a pattern, as sources that are not yet fitted raise what chance gives.
_CLEAR_AT_NOISE, _CLEAR_OTHERWISE = 2, 4
# A count fits far better than another when its error is below this share of the other's.
_FAR_BETTER = 0.7
_TOO_WIDE = "its delays spread too widely: check --speed, --rate, --max-delay and --max-variation"


@dataclass(frozen=True)
class Choice:
    """The count, or None when the data support none.

    It is `clear` when a wider sweep would not change it, and `unstable` when its restarts disagree.
    """

    count: int | None
    reason: str
    warnings: tuple[str, ...]
    clear: bool
    unstable: bool = False


def choose(rows: list[SweepRow], settings: AnalysisSettings, fixed: bool, most: int) -> Choice:
    """`rows` rise by count. `fixed` says that the user gave one count, and `most` is the largest possible."""
    real = [row for row in rows if row.evidence is not None and row.evidence >= settings.min_evidence]
    stable = [row for row in rows if row.kept and _is_stable(row, settings)]
    passed = [row for row in rows if row.kept] if fixed else [row for row in real if row in stable]
    needed = _CLEAR_AT_NOISE if rows[-1].leaves_noise else _CLEAR_OTHERWISE
    clear = len(rows) >= needed and not any(row in real for row in rows[-needed:])
    if not passed:
        reason = _why_none(rows, real)
        return Choice(None, reason, (f"No count of sources is supported: {reason}.",), clear)

    chosen = passed[-1]
    count, warnings = chosen.sources, _about_stability(chosen, settings)
    if fixed:
        return Choice(count, "the count was given", tuple(warnings), True, chosen not in stable)
    reason = f"the weakest source has {chance_text(10 ** -(chosen.evidence or 0))} of being false"
    if chosen.lowest_silhouette is not None:
        reason += f" and the lowest silhouette is {chosen.lowest_silhouette:.2f}"
    above = [row for row in rows if row.sources > count]
    if lost := [row for row in above if not row.kept and row.error < _FAR_BETTER * chosen.error]:
        reason += f"; {lost[0].sources} fit far better, but every such restart was dropped"
        warnings.append(
            f"{lost[0].sources} sources fit far better (error {lost[0].error:.3g} against {chosen.error:.3g}), "
            f"but every such restart was dropped because {_TOO_WIDE}."
        )
    elif rivals := [row for row in above if row in real]:
        reason += "; with more, the restarts disagree"
        warnings.append(
            f"There are likely more than {count}: up to {rivals[-1].sources} sources beat chance, but their "
            "restarts disagree. Use more --restarts, or fix the count with --sources."
        )
    elif above:
        reason += "; one more would not beat chance"
    else:
        cure = "more sensors would be needed to tell" if count >= most else "sweep higher with --sources"
        warnings.append(f"{count} is the top of the swept range, so there may be more sources: {cure}.")
    return Choice(count, reason, tuple(warnings), clear)


def _is_stable(row: SweepRow, settings: AnalysisSettings) -> bool:
    return row.lowest_silhouette is None or row.lowest_silhouette >= settings.min_silhouette


def _why_none(rows: list[SweepRow], real: list[SweepRow]) -> str:
    if real:
        return "the restarts of every count that beats chance disagree; try more --restarts"
    least = min((row.error for row in rows if row.kept), default=float("inf"))
    if lost := [row for row in rows if not row.kept and row.error < _FAR_BETTER * least]:
        return f"every restart for {lost[0].sources} was dropped because {_TOO_WIDE}"
    if rows[0].sources > 1:
        return f"there are fewer than {rows[0].sources} sources; sweep from 1"
    return "no source beats what the search finds by chance"


def _about_stability(row: SweepRow, settings: AnalysisSettings) -> list[str]:
    if row.lowest_silhouette is None:
        return ["Only one restart was kept, so the answer's stability is untested: use more --restarts."]
    if _is_stable(row, settings):
        return []
    return [
        f"The restarts disagree about {row.sources} sources (lowest silhouette {row.lowest_silhouette:.2f}), "
        "so the answer is doubtful: use more --restarts."
    ]
