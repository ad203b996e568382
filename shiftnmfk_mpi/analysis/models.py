"""Choosing the model for spectra: how their peaks move, whether they widen, and what lies under them.

Each model gets a quick sweep of its own, on some of the spectra. A freedom is kept if it takes more off the residual
than a further component would, or takes the place of the last one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.doubts import doubt
from ..data.records import Records
from ..parallel.workers import Workers
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..settings.run import AnalysisSettings, SearchSettings
from ..solver import Mixer, Mixture, is_series, make_problem
from ..spectra.axis import can_stretch
from ..spectra.background import INTERVALS, has_step, is_plainly_curved
from ..support.levels import bridge_gaps, live_sensors
from .ladder import SLIGHT, Ladder

_MOST_SPECTRA = 24
# A freedom must take so many times what a further component does: the first of the last that counts, or else the
# second of the next. That doubles if it also adds components.
_SAVES, _HELPS = 0.8, 2.0
# It must also cut the error by this share, which a few more steps of a fit do not.
_LEAST = 0.03
# Widths cost little, and a stretch costs no more than a shift.
_WIDTHS, _STRETCH = 0.5, 0.1
# Peaks are narrow if so many pulse widths fit between the knots of a smooth background. It would take broader ones.
_NARROW = 4.0


@dataclass(frozen=True)
class _Trial:
    """The `changes` to the settings, the `count` that they give, and the `last` count whose next was fitted too.

    `errors` are the residual's standard deviations for each count from 1, in the spectra's unit. `variation` is theirs.
    """

    changes: dict[str, Any]
    count: int
    last: int
    errors: list[float]
    variation: float
    fits: list[Mixture]


def unwrapped(records: Records, search: SearchSettings) -> Model:
    """The ends of spectra that may shift are not neighbours, unless a flag says so."""
    is_open = records.axis and search.boundary == "auto" and search.max_delay != 0 and search.solver == "fast"
    return Model({"boundary": "open"}, []) if is_open and records.sensors is None else NO_CHOICE


def choose_model(records: Records, settings: Settings, workers: Workers) -> Model:
    """For spectra that are fitted as a series. What a flag has set stays."""
    search, live = settings.search, live_sensors(records.values)
    assert is_series(records, search)
    chooser = _Chooser(_some(records, live) if len(live) > _MOST_SPECTRA else records, settings, workers)
    changes = unwrapped(records, search).changes
    tries_smooth = search.baseline == "auto" and chooser.has_narrow_peaks
    moves: list[dict[str, Any]] = [{}]
    if search.max_delay is None and not search.stretch:
        moves += [{"max_delay": 0.0}, *[{"stretch": True}] * can_stretch(records)]
    tries_widths = search.widths == "auto" and search.max_delay != 0
    if len(moves) == 1 and not (tries_smooth or tries_widths):
        return Model(changes, [])
    # A model that lacks one freedom hides the count, and with it what the others are worth. So narrow peaks get all at
    # first. In edges and broad bands a freedom can stand in for a compound, so there each must earn its place.
    is_generous = tries_widths and chooser.has_narrow_peaks
    changes = (
        changes
        | ({"baseline": "smooth"} if tries_smooth else {})
        | ({"widths": "free"} if is_generous else {})
    )
    best, *others = chooser.tried([changes | each for each in moves])
    if others[1:]:
        best = chooser.better(best, others[1], "stretch", _STRETCH)
    if others:
        best = chooser.better(others[0], best, "moves")
    if is_generous:
        best = chooser.better(chooser.tried([_without(best, "widths")], best)[0], best, "widths", 0.0)
    elif tries_widths:
        best = chooser.better(
            best, chooser.tried([best.changes | {"widths": "free"}], best)[0], "widths", _WIDTHS
        )
    if tries_smooth and is_plainly_curved(chooser.values):
        # Components whose amounts sum to one could hold it, but could not be parted then.
        chooser.reasons["smooth"] = str(doubt("plainly curved"))
    elif tries_smooth:
        best = chooser.better(chooser.tried([_without(best, "baseline")])[0], best, "smooth")
    if best.changes.get("max_delay") == 0:
        chooser.reasons.pop("stretch", None)
    return Model(best.changes, list(chooser.reasons.values()))


class _Chooser:
    def __init__(self, records: Records, settings: Settings, workers: Workers) -> None:
        self._context, self._workers = (records, settings), workers
        self.reasons: dict[str, str] = {}

    @cached_property
    def values(self) -> np.ndarray:
        """Of the live spectra, with no gaps and at most one."""
        values = self._context[0].values
        return bridge_gaps(values[live_sensors(values)] / np.nanmax(np.abs(values)))

    @cached_property
    def has_narrow_peaks(self) -> bool:
        records, settings = self._context
        search = replace(settings.search, baseline="smooth", max_delay=0.0, stretch=False)
        mixer = Mixer(make_problem(records, search, settings.medium))
        return _NARROW * mixer.pulse < mixer.samples / INTERVALS and not has_step(self.values.mean(axis=0))

    def tried(self, every: list[dict[str, Any]], like: _Trial | None = None, least: int = 1) -> list[_Trial]:
        """Each from the fits of a trial that is `like` it, and up to the count `least` if not further."""
        return self._workers.map(
            _trial, self._context, [(each, like.fits if like else [], least) for each in every]
        )

    def better(self, plain: _Trial, freer: _Trial, name: str, needed: float = _HELPS) -> _Trial:
        """One of the two. The figures are noted under the `name` of what is freer."""
        if freer.last >= len(plain.errors):
            plain = replace(plain, errors=self.tried([plain.changes], plain, freer.last + 1)[0].errors)
        errors, own = ([*each.errors, each.errors[-1]] for each in (plain, freer))
        needed *= 1 + (freer.count > plain.count)
        is_asked = len(self._context[1].sweep.sources or ()) == 1
        fewer = range(
            max(min(freer.count, plain.count - 1), 1), min(plain.count, len(own)) if not is_asked else 0
        )
        # It may fit the same components far better, or do with fewer.
        counts, by = ((freer.count, freer.last), own) if self.has_narrow_peaks else ((freer.count,), errors)
        bars = [(count, needed * np.log(by[count - 1] / by[count])) for count in counts]
        bars += [(count, _SAVES * np.log(errors[count - 1] / errors[count])) for count in fewer]
        verdicts = []
        for count, bar in bars:
            before, after = errors[count - 1], own[count - 1]
            helps = np.log(before / after) > max(bar, _LEAST * (name != "stretch"))
            verdicts.append(
                (int(helps) * (2 - (before**2 - after**2 < (SLIGHT * freer.variation) ** 2)), before, after)
            )
        verdict, before, after = max(verdicts, key=lambda each: each[0])
        change = ("cuts little", "cuts a trifle", "cuts")[verdict]
        self.reasons[name] = str(
            doubt(f"about {name}", change=doubt(change, share=max(1 - after / before, 0)))
        )
        return freer if change == "cuts" else plain


def _without(trial: _Trial, setting: str) -> dict[str, Any]:
    return {name: value for name, value in trial.changes.items() if name != setting}


def _some(records: Records, live: np.ndarray) -> Records:
    rows = live[np.linspace(0, len(live) - 1, _MOST_SPECTRA).round().astype(int)]
    errors = None if records.uncertainty is None else records.uncertainty[rows]
    return replace(
        records, values=records.values[rows], names=tuple(records.names[n] for n in rows), uncertainty=errors
    )


def _trial(
    context: tuple[Records, Settings], changes: dict[str, Any], starts: list[Mixture], least: int
) -> _Trial:
    records, settings = context
    mixer = Mixer(make_problem(records, replace(settings.search, **changes), settings.medium))
    # The restarts depend on the model, so no setting of the analysis has a say in it.
    ladder = Ladder(mixer, AnalysisSettings().min_evidence)
    starts = [replace(each, blur=each.blur * mixer.widens) for each in starts]
    counts = settings.sweep.sources or ()
    asked = min(counts[0], ladder.most) if len(counts) == 1 else 0
    while len(ladder.rungs) < min(max(least, asked + 1), ladder.most) or not (asked or ladder.is_clear):
        ladder.climb(starts[len(ladder.rungs) :][:1])
    count, fits = (
        asked or ladder.without_copies(ladder.highest()),
        [rung.fit for rung in ladder.rungs.values()],
    )
    problem = mixer.problem
    unit = np.nanmax(np.abs(records.values))
    given = records.values[problem.live] / unit

    def error(fit: Mixture) -> float:
        """On the axis as it was given, so that all the models are measured alike."""
        left = mixer.residual(fit) * (problem.scale / unit)[:, None]
        if axis := problem.log_axis:
            model = axis.restored(problem.records.values[problem.live] / unit - left)
            left = np.nan_to_num(given - model) * (model != 0)
        freedom = mixer.freedom(len(fit.H), np.isfinite(given).sum())
        return float(np.sqrt(np.sum(left**2) / freedom)) + 1e-12

    variation = float(np.sqrt(mixer.variation() / given.size) * np.mean(problem.scale / unit))
    return _Trial(changes, count, max(count, len(fits) - 1), [error(fit) for fit in fits], variation, fits)
