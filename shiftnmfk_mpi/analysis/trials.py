"""A quick sweep of some of the spectra under one model, to judge that model by."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.records import Records
from ..settings import Settings
from ..settings.run import AnalysisSettings
from ..solver import Mixer, Mixture, make_problem
from ..support.levels import live_sensors
from .ladder import Ladder
from .reshaping import Counted, without_copies

_MOST_SPECTRA = 24


@dataclass(frozen=True)
class Trial:
    """The `changes` to the settings, the `count` that they give, and what the ladder says of the rung after that.

    Where it had copies, `uneven_error` is that of the count once its peaks are free; else it is infinite.
    `errors` are the residual's standard deviations for each count from 1, in the spectra's unit. `variation` is theirs.
    """

    changes: dict[str, Any]
    count: int
    next_drop: float
    leaves_pattern: bool
    uneven_error: float
    errors: list[float]
    variation: float
    fits: list[Mixture]

    @property
    def last(self) -> int:
        """The highest count whose next was fitted too."""
        return max(self.count, len(self.fits) - 1)

    def error(self, count: int) -> float:
        """Beyond the last count that was fitted, it falls no more."""
        return self.errors[min(count, len(self.errors)) - 1]


def some_spectra(records: Records) -> Records:
    """As many as a trial needs, evenly along the series."""
    if len(live := live_sensors(records.values)) <= _MOST_SPECTRA:
        return records
    rows = live[np.linspace(0, len(live) - 1, _MOST_SPECTRA).round().astype(int)]
    errors = None if records.uncertainty is None else records.uncertainty[rows]
    return replace(
        records, values=records.values[rows], names=tuple(records.names[n] for n in rows), uncertainty=errors
    )


def trial(
    context: tuple[Records, Settings], changes: dict[str, Any], starts: list[Mixture], least: int
) -> Trial:
    """From the `starts` of another, and up to the count `least` if not further."""
    records, settings = context
    mixer = Mixer(make_problem(records, replace(settings.search, **changes), settings.medium))
    # The restarts depend on the model, so no setting of the analysis has a say in it.
    ladder = Ladder(mixer, AnalysisSettings().min_evidence)
    starts = [replace(each, blur=each.blur * mixer.widens) for each in starts]
    counts = settings.sweep.sources or ()
    asked = min(counts[0], ladder.most) if len(counts) == 1 else 0
    while len(ladder.rungs) < min(max(least, asked + 1), ladder.most) or not (asked or ladder.is_clear):
        ladder.climb(starts[len(ladder.rungs) :][:1])
    compounds = Counted(asked) if asked else without_copies(ladder, seeks_hidden=False)
    count, fits = max(compounds.count, 1), [rung.fit for rung in ladder.rungs.values()]
    unit = np.nanmax(np.abs(records.values))
    given = records.values[mixer.problem.live] / unit
    variation = float(np.sqrt(mixer.variation() / given.size) * np.mean(mixer.problem.scale / unit))
    errors = [_error(mixer, fit, given, unit) for fit in fits]
    uneven = _error(mixer, compounds.fit, given, unit) if compounds.fit else np.inf
    return Trial(
        changes, count, ladder.next_drop(count), ladder.leaves_pattern(count), uneven, errors, variation, fits
    )


def _error(mixer: Mixer, fit: Mixture, given: np.ndarray, unit: float) -> float:
    """On the axis as it was `given`, so that all the models are measured alike."""
    problem = mixer.problem
    left = mixer.residual(fit) * (problem.scale / unit)[:, None]
    if axis := problem.log_axis:
        model = axis.restored(problem.records.values[problem.live] / unit - left)
        left = np.nan_to_num(given - model) * (model != 0)
    return float(np.sqrt(np.sum(left**2) / mixer.freedom(len(fit.H), np.isfinite(given).sum()))) + 1e-12
