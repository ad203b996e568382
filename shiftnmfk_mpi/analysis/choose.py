"""The choice of K, with its reason in words."""

from dataclasses import dataclass

from ..settings.run import AnalysisSettings
from ..wording import ratio_text
from .assess import SweepRow

# Evidence within this factor of its threshold is a close call.
CLOSE = 1.25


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
    """The largest count whose last source is stable and explains more than noise would.

    `rows` rise by count. `fixed` says that the user gave one count, and `most` is the largest possible.
    """
    threshold = settings.min_evidence

    def evidence(row: SweepRow) -> float:
        return row.evidence or 0.0

    def stable(row: SweepRow) -> bool:
        return row.lowest_silhouette is None or row.lowest_silhouette >= settings.min_silhouette

    usable = [row for row in rows if row.kept]
    if not usable:
        reason = (
            "every restart's delays spread too widely: check --speed, --rate, --max-delay and --max-variation"
        )
        return Choice(None, reason, (f"No count of sources is supported: {reason}.",), True)
    supported = [row for row in usable if evidence(row) >= threshold]
    # A hard scene may be solved by one restart alone. Being the first to leave only noise vouches for it,
    # unless just one sensor is to spare: so many sources can take up nearly anything.
    first_quiet = next((row for row in usable if row.leaves_noise and row.sources < most), None)
    sound = [row for row in supported if stable(row) or row is first_quiet]
    # Below the true count, restarts disagree on which sources to leave out. So where the last count with
    # evidence is unstable, one just above it on which they agree again has sources that are weak but real.
    if supported and supported[-1] not in sound:
        agreed = [row for row in usable if row.kept > 1 and row.leaves_noise and stable(row)]
        sound += [row for row in agreed if 0 < row.sources - supported[-1].sources <= 2][:1]
    top = rows[-1]
    quiet_top = all(row not in supported for row in rows[-2:])
    chosen = usable[0] if fixed else sound[-1] if sound else None
    beyond = top.sources - (chosen.sources if chosen else 0)
    clear = quiet_top and beyond >= (1 if top.leaves_noise else 4)
    if chosen is None:
        reason = "no source explains more than noise would"
        if supported:
            reason = "the restarts of every count that explains more than noise disagree; try more --restarts"
        elif rows[0].sources > 1:
            reason = f"there are fewer than {rows[0].sources} sources; sweep from 1"
        return Choice(None, reason, (f"No count of sources is supported: {reason}.",), clear)

    count, warnings = chosen.sources, []
    if evidence(chosen) < threshold:
        warnings.append(f"Source {count} explains too little to tell from noise: there may be fewer sources.")
    elif evidence(chosen) < CLOSE * threshold:
        warnings.append(f"It is a close call: source {count} explains little more than noise would.")
    if chosen.lowest_silhouette is None:
        warnings.append(
            "Only one restart was kept, so the answer's stability is untested: use more --restarts."
        )
    elif not stable(chosen):
        warnings.append(
            f"The restarts disagree about {count} sources (lowest silhouette {chosen.lowest_silhouette:.2f}), "
            "so the answer is doubtful: use more --restarts."
        )
    if fixed:
        return Choice(count, "the count was given", tuple(warnings), True, not stable(chosen))

    above = [row for row in usable if row.sources > count]
    rivals = [
        row for row in above if row in supported or (stable(row) and evidence(row) * CLOSE >= threshold)
    ]
    if len(rivals) > 1 and rivals[-1] in supported:
        warnings.append(
            f"There are likely more than {count}: up to {rivals[-1].sources} sources explain more than noise "
            "would, but their restarts disagree. Use more --restarts, or fix the count with --sources."
        )
    elif rivals:
        why = "its restarts disagree" if rivals[0] in supported else "by too little to tell from noise"
        warnings.append(
            f"{count} and {rivals[0].sources} sources are close: the larger count explains more, but {why}."
        )
    if chosen is top:
        cure = "more sensors would be needed to tell" if count >= most else "sweep higher with --sources"
        warnings.append(f"{count} is the top of the swept range, so there may be more sources: {cure}.")
    elif not rivals and not chosen.leaves_noise and chosen.error > 0.03:
        warnings.append(
            "What the sources leave is not white noise: echoes, coloured noise or sources that were not "
            "separated remain, so the count is less sure."
        )
    reason = f"source {count} explains {ratio_text(evidence(chosen))} times what noise would"
    if chosen.lowest_silhouette is not None:
        reason += f" and the lowest silhouette is {chosen.lowest_silhouette:.2f}"
    if above:
        reason += "; with more, " + (
            "the restarts disagree"
            if any(row in supported for row in above)
            else "no source stands out from the noise"
        )
    return Choice(count, reason, tuple(warnings), clear, not stable(chosen))
