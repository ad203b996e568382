"""Turns trials into tables: each figure's mean and scatter over the seeds, and what changed between two runs."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .cases import Case
from .running import Trial
from .score import Score

Trials = dict[str, list[Trial]]

HEADINGS = [
    "Found",
    "False",
    "Median miss",
    "95% holds",
    "Wrong, not doubtful",
    "Right, doubtful",
    "CPU s",
]
COUNTS = ("true", "found", "false", "unlisted", "stated", "held")
VERDICTS = ("wrong", "wrong_undoubted", "right", "right_doubted")
COMPARED = {
    "failed": "jobs that failed",
    "missed": "missed",
    "false": "false",
    "unlisted": "unlisted",
    "miss": "median miss",
    "holds": "% that the 95% holds",
    "wrong_undoubted": "wrong, not doubtful",
    "right_doubted": "right, doubtful",
    "seconds": "CPU s",
}
# A difference of means is a change if it is over this many of its standard errors.
STANDARD_ERRORS = 2
# Timings of one code differ by a quarter. And where seeds change nothing, any rounding would pass for a change.
LEAST_SHARE_OF_SECONDS, LEAST_SHARE = 0.25, 0.02
LEAST_SHOWN_SCATTER = 0.005  # As a share of the mean, whose printed digits do not show less.


class Figure(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's own. One seed gives neither."""

    mean: float
    scatter: float
    error: float

    def __str__(self) -> str:
        if self.scatter > LEAST_SHOWN_SCATTER * abs(self.mean):
            return f"{rounded(self.mean)} ± {rounded(self.scatter, 1)}"
        return rounded(self.mean)


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, but with every digit before the point."""
    if abs(value) >= 10:
        digits = len(str(round(abs(value)))) + (1 if abs(value) < 100 and digits > 1 else 0)
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def figures_of(score: Score) -> dict[str, float]:
    figures = {name: getattr(score, name) for name in (*COUNTS, *VERDICTS)}
    figures["missed"] = score.true - score.found
    if score.misses:
        figures["miss"] = np.median(score.misses)
    if score.stated:
        figures["holds"] = 100 * score.held / score.stated
    return figures | {name: np.mean(values) for name, values in score.others.items()}


def over_seeds(seeds: Sequence[dict[str, float]]) -> dict[str, Figure]:
    figures = {}
    for name in dict.fromkeys(name for seed in seeds for name in seed):
        values = [seed[name] for seed in seeds if np.isfinite(seed.get(name, np.nan))]
        if values:
            scatter = np.std(np.subtract(values, values[0]), ddof=1) if len(values) > 1 else np.nan
            figures[name] = Figure(np.mean(values), scatter, scatter / np.sqrt(len(values)))
    return figures


def ours(trials: Sequence[Trial]) -> dict[str, Figure]:
    return over_seeds(
        [
            figures_of(trial.ours) | {"seconds": trial.seconds, "failed": len(trial.failures)}
            for trial in trials
        ]
    )


def totals(trials: Trials) -> dict[str, Figure]:
    """For one seed of each case. The cases' luck is independent, so their variances add."""
    cases, figures = [ours(own) for own in trials.values()], {}
    for name in (*COUNTS, *VERDICTS, "missed", "failed", "seconds"):
        means, scatters, errors = np.transpose([case[name] for case in cases])
        figures[name] = Figure(means.sum(), np.sqrt(np.nansum(scatters**2)), np.sqrt(np.nansum(errors**2)))
    if figures["stated"].mean:
        # The regions that fail are counted, since the number of those that hold varies with the scene.
        failing = [
            over_seeds([{"n": each.ours.stated - each.ours.held} for each in own]) for own in trials.values()
        ]
        spread = np.sqrt(np.nansum([np.square(case["n"][1:]) for case in failing], axis=0))
        figures["holds"] = Figure(*(100 * np.array([figures["held"].mean, *spread]) / figures["stated"].mean))
    return figures


def share(figures: dict[str, Figure], part: str, whole: str) -> str:
    return f"{figures[part]} of {rounded(figures[whole].mean)}" if figures[whole].mean else ""


def cells(figures: dict[str, Figure], unit: str) -> list[str]:
    false = str(figures["false"])
    if figures["unlisted"].mean:
        false += f"; {figures['unlisted']} unlisted"
    return [
        share(figures, "found", "true"),
        false,
        f"{figures['miss']} {unit}" if "miss" in figures else "",
        f"{figures['holds']}%" if "holds" in figures else "",
        share(figures, "wrong_undoubted", "wrong"),
        share(figures, "right_doubted", "right"),
        str(figures["seconds"]),
    ]


def other_names(scores: Iterable[Score]) -> list[str]:
    return list(dict.fromkeys(name for score in scores for name in score.others))


def others(figures: dict[str, Figure], names: Iterable[str]) -> list[str]:
    return [f"{name}: {figures[name]}" for name in names if name in figures]


def baseline_cell(trials: Sequence[Trial]) -> str:
    scores = [trial.baseline for trial in trials if trial.baseline]
    if not scores:
        return ""
    figures = over_seeds([figures_of(score) for score in scores])
    # It was told the count, which is thus no result.
    parts = others(figures, [name for name in other_names(scores) if name != "components"])
    if figures["false"].mean:
        parts.insert(0, f"{figures['false']} false")
    if figures["unlisted"].mean:
        parts.insert(0, f"{figures['unlisted']} unlisted")
    if "miss" in figures:
        parts = [f"{figures['found']} found", f"miss {figures['miss']}", *parts]
    return "; ".join(parts) or "0 found"


def case_row(case: Case, trials: Sequence[Trial]) -> list[str]:
    figures, jobs = ours(trials), sum(trial.jobs for trial in trials)
    failures = Counter(how for trial in trials for how, _ in trial.failures)
    notes = [f"**{how} in {count} of {jobs} jobs**" for how, count in failures.items()]
    notes += others(figures, other_names(trial.ours for trial in trials))
    unit = trials[0].unit
    return [
        f"`{case.name}`",
        str(len(trials)),
        *cells(figures, unit),
        baseline_cell(trials),
        "; ".join(notes),
    ]


def markdown(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def group_table(cases: Sequence[Case], trials: Trials, with_words: bool) -> str:
    headings, rows = ["Case", "Seeds", *HEADINGS, "Baseline", "Also"], []
    for case in cases:
        if case.name in trials:
            row = case_row(case, trials[case.name])
        else:
            row = [f"`{case.name}`", "0", *[""] * (len(headings) - 3), "not run"]
        if with_words:
            row[0] += f": {case.about}"
        rows.append(row)
    return markdown(headings, rows)


def totals_table(groups: dict[str, list[Case]], trials: Trials) -> str:
    parts = {
        name: {case.name: trials[case.name] for case in cases if case.name in trials}
        for name, cases in groups.items()
    }
    rows = []
    for name, part in (parts | {"All": trials}).items():
        if part:
            figures = totals(part)
            rows.append([name, len(part), figures["failed"], *cells(figures, ""), *trust(figures)])
    headings = ["Group", "Cases", "Failed jobs", *HEADINGS, "Not doubtful: right", "Right: not doubtful"]
    miss = headings.index("Median miss")  # Misses in different units have no total.
    return markdown(headings[:miss] + headings[miss + 1 :], [row[:miss] + row[miss + 1 :] for row in rows])


def trust(figures: dict[str, Figure]) -> list[str]:
    """The share of the answers that are not doubtful which are right, and the other way round."""
    both = figures["right"].mean - figures["right_doubted"].mean
    wholes = both + figures["wrong_undoubted"].mean, figures["right"].mean
    return [f"{both / whole:.0%}" if whole else "" for whole in wholes]


def is_change(name: str, old: Figure, new: Figure) -> bool:
    luck = STANDARD_ERRORS * np.sqrt(np.nansum([old.error**2, new.error**2]))
    least = (LEAST_SHARE_OF_SECONDS if name == "seconds" else LEAST_SHARE) * abs(old.mean)
    return abs(new.mean - old.mean) > max(luck, least)


def changes(old: Trials, new: Trials) -> list[list[str]]:
    """Rows of a case, a figure and its two values. Where the runs share seeds, only those are compared."""
    before, after = {}, {}
    for case in new:
        if case in old:
            shared = {trial.seed for trial in old[case]} & {trial.seed for trial in new[case]}
            before[case] = [trial for trial in old[case] if trial.seed in shared] or old[case]
            after[case] = [trial for trial in new[case] if trial.seed in shared] or new[case]
    if not after:
        return []
    sides = {case: (ours(before[case]), ours(after[case])) for case in after}
    sides["All"] = totals(before), totals(after)
    names = COMPARED | {
        name: name for own in after.values() for name in other_names(each.ours for each in own)
    }
    return [
        [case, words, str(was[name]), str(now[name])]
        for case, (was, now) in sides.items()
        for name, words in names.items()
        if name in was and name in now and is_change(name, was[name], now[name])
    ]


def with_tables(page: str, tables: dict[str, str]) -> str:
    """The page, with each table between its markers."""
    for name, table in tables.items():
        opening, closing = f"<!-- scorecard: {name} -->", "<!-- end -->"
        marked = re.search(f"{opening}.*?{closing}", page, re.DOTALL)
        if not marked:
            raise ValueError(f"The page lacks {opening}")
        page = page.replace(marked[0], f"{opening}\n\n{table}\n\n{closing}")
    return page
