"""Choosing the model for spectra: how their peaks move, whether they widen, and what lies under them.

Each model predicts hidden samples of some of the spectra, with one component, two and more. Measured spectra follow no
model exactly, so every freedom predicts a little better, and a move can stand in for a compound. So the simplest is
found by a price on the components and their freedoms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.doubts import doubt
from ..data.records import Records
from ..data.solution import NEIGHBOURS
from ..settings import Settings
from ..settings.model import NO_CHOICE, Changes, Model
from ..settings.run import SearchSettings
from ..solver import NEGLIGIBLE, Folds, Mixer, make_problem, series_path
from ..spectra.axis import can_stretch
from ..spectra.background import INTERVALS, has_step, is_plainly_curved
from ..support.levels import bridge_gaps, live_sensors
from .rounds import MOST_COUNTS
from .tryouts import some_rows

_MOST_SPECTRA = 24
_FOLDS_TRIED = 2
# A trial ends once its last two components took less than this off the logarithm of the misses' squares.
_FADED = 0.3
_PATIENCE = 4  # Or after this many that are not worth their price.
_AS_WELL = 0.1  # On that logarithm.
_FAR_BEHIND = 1.4  # Twice the error.
# Where hidden samples were all that told an amount, the prediction may be wild. No miss counts more than this quantile.
_WILD = 0.998
# What a component, or a smooth background, must take off the logarithm of the misses' squares.
_PRICE = 0.4
_FREEDOM_PRICE = 0.06  # Its moves, and its widths, each cost this share more.
_STRETCH_PRICE = 0.05  # The logarithmic axis smooths the noise, which alone can take this much off.
# Peaks are narrow if this many pulse widths fit between the knots of a smooth background. It would take broader ones.
_NARROW = 4.0
_STILL: Changes = {"max_delay": 0.0}


@dataclass(frozen=True)
class _Trial:
    """The `changes` to the settings, and for each count from 1 the logarithm of the misses' `squares`."""

    changes: Changes
    squares: np.ndarray

    @property
    def totals(self) -> np.ndarray:
        freedoms = (self.changes.get("max_delay") != 0) + ("widths" in self.changes)
        counts = np.arange(1, len(self.squares) + 1)
        return self.squares + _PRICE * (
            counts * (1 + _FREEDOM_PRICE * freedoms) + ("baseline" in self.changes)
        )

    @property
    def count(self) -> int:
        return int(self.totals.argmin()) + 1


def unwrapped(records: Records, search: SearchSettings) -> Model:
    """The ends of spectra that may shift are not neighbours, unless a flag says so."""
    is_open = records.axis and search.boundary == "auto" and search.max_delay != 0 and search.solver == "fast"
    return Model({"boundary": "open"}, []) if is_open and records.sensors is None else NO_CHOICE


def choose_model(records: Records, settings: Settings, compute: Callable[..., list]) -> Model:
    """For spectra that are fitted as a series. What a flag has set stays. `compute` is as `Workers.map`."""
    search, records = settings.search, some_rows(records, _MOST_SPECTRA)
    moves = [unwrapped(records, search).changes]
    if search.max_delay is None and not search.stretch:
        moves += [moves[0] | {"stretch": True}] if can_stretch(records) else []
        moves.append(moves[0] | _STILL)
    is_narrow = has_narrow_peaks(records, settings)
    tries_widths = search.widths == "auto" and search.max_delay != 0
    tries_smooth = search.baseline == "auto" and is_narrow
    if len(moves) == 1 and not (tries_smooth or tries_widths):
        return Model(moves[0], [])
    context = records, settings, Folds.of(make_problem(records, search, settings.medium))
    trials: list[_Trial] = []

    def tried(models: list[Changes], most: int) -> list[_Trial]:
        tasks = [(model, number, most) for model in models for number in range(_FOLDS_TRIED)]
        paths = iter(compute(_held_out_squares, context, tasks, "fits to choose the model"))
        trials.extend(_trial(model, [next(paths) for _ in range(_FOLDS_TRIED)]) for model in models)
        return trials[-len(models) :]

    # A smooth background comes first, as its lack would hide what the other freedoms are worth.
    rivals = tried([own | ({"baseline": "smooth"} if tries_smooth else {}) for own in moves], MOST_COUNTS)
    if tries_widths:
        rivals += tried([own.changes | {"widths": "free"} for own in rivals], _cheapest(rivals).count)
    # For each way to move, its best.
    by_move = [_cheapest(rivals[index :: len(moves)]) for index in range(len(moves))]
    best = _cheapest([_shift_or_stretch(*by_move[:2]), by_move[2]] if len(moves) == 3 else by_move)
    # In edges and broad bands any misfit passes for a slight move. A real one would cost still peaks more
    # components, or else leave them far behind.
    still = rivals[len(moves) - 1]
    rival = min(still.squares.min() + _AS_WELL, best.squares.min() + _FAR_BEHIND)
    is_enough = still.squares[: best.count].min() < rival
    if is_enough and not is_narrow and len(moves) > 1:
        best = still
    reasons = []
    if tries_smooth:
        (flat,) = tried(
            [{name: own for name, own in best.changes.items() if name != "baseline"}], best.count + 1
        )
        if flat.count > best.count and flat.squares.min() < best.squares.min() + _AS_WELL:
            best = flat  # The background is one broad band, whose amount varies as a component's does.
        elif is_plainly_curved(_filled(records)):
            # Components whose amounts sum to one could hold it, but could not be parted then.
            reasons.append(str(doubt("plainly curved")))
            trials.pop()
        else:
            best = _cheapest([best, flat])
    return Model(best.changes, _reasons(trials, best) + reasons, best.count)


def has_narrow_peaks(records: Records, settings: Settings) -> bool:
    """Whether the spectra have no edge, and peaks that a smooth background could not take."""
    search = replace(settings.search, baseline="smooth", max_delay=0.0, stretch=False)
    mixer = Mixer(make_problem(records, search, settings.medium))
    mean = _filled(records).mean(axis=0)
    is_inverted = np.median(mean) > (mean.max() + mean.min()) / 2  # As lines of absorption are.
    return _NARROW * mixer.pulse < mixer.samples / INTERVALS and not has_step(-mean if is_inverted else mean)


def _held_out_squares(
    context: tuple[Records, Settings, Folds], changes: Changes, number: int, most: int
) -> np.ndarray:
    """`_Trial.squares` in one fold, for up to `most` components."""
    records, settings, folds = context
    problem = make_problem(records, replace(settings.search, **changes), settings.medium)
    unit = np.nanmax(np.abs(records.values))
    floor = NEGLIGIBLE * Mixer(problem).variation() / records.values.size
    squares: list[float] = []
    for fold in series_path(problem, folds, number, range(1, min(most, len(problem.live) - 1) + 1)):
        misses = fold.misses[..., :-NEIGHBOURS].astype(float) ** 2
        mean = np.mean(np.minimum(misses, np.quantile(misses, _WILD)))
        squares.append(np.log((mean + floor) * np.mean(problem.scale / unit) ** 2))
        has_faded = len(squares) > 2 and min(squares[:-2]) - min(squares[-2:]) < _FADED
        if has_faded or len(squares) - _Trial(changes, np.array(squares)).count >= _PATIENCE:
            break
    return np.array(squares)


def _trial(changes: Changes, paths: list[np.ndarray]) -> _Trial:
    shortest = min(map(len, paths))
    return _Trial(changes, np.mean([path[:shortest] for path in paths], axis=0))


def _shift_or_stretch(shift: _Trial, stretch: _Trial) -> _Trial:
    """Enough components can make up for the wrong one, so they are compared at the lower counts too."""
    count = min(shift.count, stretch.count)
    gains = shift.squares[:count] - stretch.squares[:count]
    return stretch if max(gains[-1], gains.mean()) > _STRETCH_PRICE else shift


def _cheapest(trials: list[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: trial.totals.min())


def _reasons(trials: list[_Trial], best: _Trial) -> list[str]:
    """For each freedom that was tried, how the best model with it compares with the best without."""
    freedoms: dict[str, Callable[[Changes], bool]] = {
        "stretch": lambda changes: "stretch" in changes,
        "moves": lambda changes: changes.get("max_delay") != 0,
        "widths": lambda changes: "widths" in changes,
        "smooth": lambda changes: "baseline" in changes,
    }
    reasons = []
    for name, is_free in freedoms.items():
        sides = [[own for own in trials if is_free(own.changes) == side] for side in (False, True)]
        if all(sides) and (name != "stretch" or freedoms["moves"](best.changes)):
            plain, free = (own.squares[: best.count][-1] for own in map(_cheapest, sides))
            share = max(1 - np.exp((free - plain) / 2), 0)
            change = doubt("cuts" if is_free(best.changes) else "cuts little", share=share)
            reasons.append(str(doubt(f"about {name}", change=change)))
    return reasons


def _filled(records: Records) -> np.ndarray:
    """The live spectra, with no gaps and at most one."""
    values = records.values
    return bridge_gaps(values[live_sensors(values)] / np.nanmax(np.abs(values)))
