"""Models tried against each other by the held-out rule, before a run's restarts.

A task takes one model and one fold, and grows a fit source by source for as long as more sources predict better.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.records import Records
from ..data.solution import FOLDS, Fold
from ..settings import Settings
from ..settings.model import Changes
from ..settings.run import AnalysisSettings
from ..solver import Folds, Problem, fold_path, make_problem, solve_fold
from ..support.levels import live_sensors
from .cluster import cluster
from .held_out import Contest, Misses, voters
from .rounds import counts_in_strides

_SAMPLES_FITTED = 300_000  # Under each model. A large table needs fewer folds to hide enough.
_PATIENCE = 3  # A path ends after this many more sources that predict no better.
# The evidence of one. It is less than a source needs, as too plain a model does more harm than too free a one.

_ONE_STANDARD_ERROR = 0.8
_NEAR = 0.15  # As a share of the squares that the freer model leaves, and of those that it explains.
# The restarts depend on the model, so no setting of the analysis has a say in it.
DEFAULTS = AnalysisSettings()
# Many sources are slow to fit, and bring many samples. So only this many folds go beyond this count.
_LONG_PATHS = 2
_MANY_SOURCES = 8


class Key(NamedTuple):
    """A candidate, with the index of its `model`."""

    sources: int
    model: int


class _Entry(NamedTuple):
    """A count under one model: the `misses` of the folds that vote, and their `waveforms` (folds, count, M)."""

    misses: Misses
    waveforms: np.ndarray


class Tryouts:
    """On these `records`, all of which are live. `compute` is as `Workers.map`."""

    def __init__(self, records: Records, settings: Settings, compute: Callable[..., list]) -> None:
        problem = _problem(records, settings, {})
        folds = Folds.of(problem)
        self._context, self._compute = (records, settings, folds, problem.scale), compute
        self._numbers = range(min(max(_SAMPLES_FITTED // records.values.size, _LONG_PATHS), FOLDS))
        self._nothing = {number: solve_fold(problem, folds, 0, number).misses for number in self._numbers}
        self.sensors = len(problem.live)
        self._entries: dict[str, dict[int, _Entry]] = {}

    def tried(self, models: Sequence[Changes], most: float = np.inf) -> Contest[Key]:
        """Between no source, and each count under each of the `models`: by the count, and then in their order.

        Those that are new are fitted with up to `most` sources.
        """
        new = [model for model in models if repr(model) not in self._entries]
        tasks = [(model, number, most) for model in new for number in self._numbers]
        paths = iter(self._compute(_path, self._context, tasks, "fits to choose the model"))
        self._entries |= {repr(model): _by_count([next(paths) for _ in self._numbers]) for model in new}
        misses = {
            Key(count, index): entry.misses
            for index, model in enumerate(models)
            for count, entry in self._entries[repr(model)].items()
        }
        return Contest({Key(0, 0): self._nothing} | dict(sorted(misses.items())))

    def is_stable(self, model: Changes, count: int) -> bool:
        """In the paper's sense, among the folds' fits."""
        waveforms = self._entries[repr(model)][count].waveforms
        return cluster(waveforms.__getitem__, np.arange(len(waveforms))).are_stable(DEFAULTS.min_silhouette)


def some_rows(records: Records, most: int) -> Records:
    """Up to `most`, evenly among the live ones, and without their sensors' positions."""
    live = live_sensors(records.values)
    rows = live[np.linspace(0, len(live) - 1, min(most, len(live))).round().astype(int)]
    by_row: dict[str, Any] = {
        name: own[rows] for name in ("values", "uncertainty") if (own := getattr(records, name)) is not None
    }
    return replace(records, names=tuple(records.names[n] for n in rows), sensors=None, **by_row)


def winner(contest: Contest[Key]) -> Key:
    """The fewest sources that predict as well as more; and for those the first model that does."""
    keys = contest.keys
    fewest = next(
        key
        for key in keys
        if not contest.is_beaten(key, [own for own in keys if own > key], DEFAULTS.min_evidence)
    )
    alike = [key for key in keys if key.sources == fewest.sources]
    return next(key for key in alike if is_as_good(contest, key, [own for own in alike if own > key]))


def is_as_good(contest: Contest[Key], plain: Key, freer: Sequence[Key]) -> bool:
    """A few wild predictions can keep a far larger error from being significant, so its size counts too."""
    left = contest.share_left(plain)
    is_near = all(
        left - own <= _NEAR * min(own, 1 - own) for own in map(contest.share_left, freer) if own < 1
    )
    return is_near and not contest.is_beaten(plain, freer, _ONE_STANDARD_ERROR)


def _problem(records: Records, settings: Settings, changes: Changes) -> Problem:
    search = replace(settings.search, **changes)
    if records.channels > 1 and settings.search.max_delay is None:
        # All models must have the same seams, or their folds would hide other samples.
        problem = make_problem(records, replace(search, max_delay=None), settings.medium)
        return (
            problem
            if search.max_delay is None
            else problem.within(search.max_delay * records.samples_per_unit)
        )
    return make_problem(records, search, settings.medium)


def _path(
    context: tuple[Records, Settings, Folds, np.ndarray], changes: Changes, number: int, most: float
) -> np.ndarray:
    """A row for each `count`, with the fields of `Fold` and the `waveforms`, of which the first `count` are set.

    The misses are over the `scale` that the `context` ends with, since each model has its own.
    """
    records, settings, folds, scale = context
    problem = _problem(records, settings, changes)
    most = most if number < _LONG_PATHS else min(most, _MANY_SOURCES)
    counts, best = [count for count in counts_in_strides(len(problem.live) - 1) if count <= most], 0
    misses, steps = [{number: solve_fold(problem, folds, 0, number).misses}], []
    for fold, H in fold_path(problem, folds, number, counts):
        steps.append((fold, H))
        misses.append({number: fold.misses})
        if Contest(dict(enumerate(misses))).evidence_for([len(steps)], [best]) >= _ONE_STANDARD_ERROR:
            best = len(steps)
        if len(H) - [0, *counts][best] >= _PATIENCE:
            break
    shape = counts[len(steps) - 1], problem.samples
    fields = [
        ("count", int),
        ("misses", np.float32, folds.size),
        ("misfit", float),
        ("waveforms", np.float32, shape),
    ]
    path = np.array([(len(H), *fold, np.resize(H[:, : shape[1]], shape)) for fold, H in steps], fields)
    path["misses"] *= (problem.scale / scale)[:, None, None]
    return path


def _by_count(paths: Sequence[np.ndarray]) -> dict[int, _Entry]:
    """The counts that several of the folds' `paths` reach."""
    entries = {}
    for place in range(sorted(map(len, paths))[-_LONG_PATHS]):
        rows = {number: path[place] for number, path in enumerate(paths) if place < len(path)}
        chosen = voters({number: Fold(row["misses"], row["misfit"]) for number, row in rows.items()})
        count = int(rows[chosen[0]]["count"])
        waveforms = np.array([rows[number]["waveforms"][:count] for number in chosen], float)
        entries[count] = _Entry({number: rows[number]["misses"] for number in chosen}, waveforms)
    return entries
