"""Choosing the model for spectra: how their peaks move, whether they widen, and what lies under them.

Each model gets a trial of its own. Narrow peaks tell a move from a compound, so they start with every freedom and lose
those that they do not need. In edges and broad bands a freedom can stand in for a compound, so there each has a price.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.doubts import doubt
from ..data.records import Records
from ..parallel.workers import Workers
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..settings.run import SearchSettings
from ..solver import Mixer, is_series, make_problem
from ..spectra.axis import can_stretch
from ..spectra.background import INTERVALS, has_step, is_plainly_curved
from ..support.levels import bridge_gaps, live_sensors
from .ladder import SLIGHT
from .trials import Trial, some_spectra, trial

Changes = dict[str, Any]

# Under narrow peaks, a freedom must take so many times what a further component does: the first of the last that
# counts, or else the second of the next. That doubles if it also adds components.
_SAVES, _HELPS = 0.8, 2.0
# It must also cut the error by this share, which a few more steps of a fit do not.
_LEAST = 0.03
# A stretch costs no more than a shift.
_STRETCH = 0.1
# Peaks are narrow if so many pulse widths fit between the knots of a smooth background. It would take broader ones.
_NARROW = 4.0
# Elsewhere a component costs the drop that misfit gives under every model, and at least this much. Its shifts and its
# widths each cost this share more, and so many times that if every peak has its own.
_LEAST_PRICE, _FREEDOM_PRICE, _UNEVEN_PRICE = 0.15, 0.5, 1.5
_STILL, _WIDENING, _SMOOTH = {"max_delay": 0.0}, {"widths": "free"}, {"baseline": "smooth"}


def unwrapped(records: Records, search: SearchSettings) -> Model:
    """The ends of spectra that may shift are not neighbours, unless a flag says so."""
    is_open = records.axis and search.boundary == "auto" and search.max_delay != 0 and search.solver == "fast"
    return Model({"boundary": "open"}, []) if is_open and records.sensors is None else NO_CHOICE


def choose_model(records: Records, settings: Settings, workers: Workers) -> Model:
    """For spectra that are fitted as a series. What a flag has set stays."""
    search, chooser = settings.search, _Chooser(some_spectra(records), settings, workers)
    assert is_series(records, search)
    moves = [unwrapped(records, search).changes]
    if search.max_delay is None and not search.stretch:
        moves.append(moves[0] | _STILL)
        if can_stretch(records):
            moves.append(moves[0] | {"stretch": True})
    tries_widths = search.widths == "auto" and search.max_delay != 0
    tries_smooth = search.baseline == "auto" and chooser.has_narrow_peaks
    if len(moves) == 1 and not (tries_smooth or tries_widths):
        return Model(moves[0], [])
    if chooser.has_narrow_peaks:
        best = chooser.pared(moves, tries_widths, tries_smooth)
    else:
        best = chooser.cheapest(moves, tries_widths)
    if best.changes.get("max_delay") == 0:
        chooser.reasons.pop("stretch", None)
    return Model(best.changes, list(chooser.reasons.values()))


def has_narrow_peaks(records: Records, settings: Settings) -> bool:
    """Whether the spectra have no edge, and peaks that a smooth background could not take."""
    search = replace(settings.search, baseline="smooth", max_delay=0.0, stretch=False)
    mixer = Mixer(make_problem(records, search, settings.medium))
    mean = _filled(records).mean(axis=0)
    is_inverted = np.median(mean) > (mean.max() + mean.min()) / 2  # As lines of absorption are.
    return _NARROW * mixer.pulse < mixer.samples / INTERVALS and not has_step(-mean if is_inverted else mean)


class _Chooser:
    """It notes its `reasons` under the name of each freedom."""

    def __init__(self, records: Records, settings: Settings, workers: Workers) -> None:
        self._context, self._workers = (records, settings), workers
        self._is_asked = len(settings.sweep.sources or ()) == 1
        self.reasons: dict[str, str] = {}

    @cached_property
    def has_narrow_peaks(self) -> bool:
        return has_narrow_peaks(*self._context)

    def pared(self, moves: list[Changes], tries_widths: bool, tries_smooth: bool) -> Trial:
        """A model that lacks one freedom hides the count, and with it what the others are worth. So all come first."""
        freedoms = (_SMOOTH if tries_smooth else {}) | (_WIDENING if tries_widths else {})
        best, *others = self._tried([each | freedoms for each in moves])
        if others[1:]:
            best = self._better(best, others[1], "stretch", _STRETCH, 0.0)
        if others:
            best = self._better(others[0], best, "moves")
        if tries_widths:
            best = self._better(self._tried([_without(best, "widths")], best)[0], best, "widths", 0.0)
        if tries_smooth and is_plainly_curved(_filled(self._context[0])):
            # Components whose amounts sum to one could hold it, but could not be parted then.
            self.reasons["smooth"] = str(doubt("plainly curved"))
        elif tries_smooth:
            best = self._better(self._tried([_without(best, "baseline")])[0], best, "smooth")
        return best

    def cheapest(self, moves: list[Changes], tries_widths: bool) -> Trial:
        """The model with the least sum of its error's logarithm and its components' prices."""
        widths = [{}, _WIDENING] if tries_widths else [{}]
        trials = self._tried([each | own for each in moves for own in widths])
        price = max(min(each.next_drop for each in trials), _LEAST_PRICE)
        plainest = trials[len(widths) * (len(moves) > 1)]

        totals = np.reshape([self._total(each, plainest, price) for each in trials], (len(moves), -1))
        move, width = np.unravel_index(totals.argmin(), totals.shape)
        by_move, best = trials[width :: len(widths)], trials[totals.argmin()]
        pairs = {"widths": trials[2 * move : 2 * move + 2]} if tries_widths else {}
        if len(moves) > 1:
            pairs = {"moves": [by_move[1], by_move[0] if move == 1 else best]} | pairs
        if len(moves) > 2:
            pairs = {"stretch": by_move[::2]} | pairs
        for name, (plain, freer) in pairs.items():
            self._note(name, "cuts" if freer is best else "cuts little", plain, freer, best.count)
        return best

    def _total(self, own: Trial, plainest: Trial, price: float) -> float:
        """The least, over the counts up to its own, of the variance's logarithm and the prices."""
        freedoms, counts = _freedoms(own) - _freedoms(plainest), [*range(1, own.count + 1), own.count]
        errors = np.array([*own.errors[: own.count], own.uneven_error])
        shares = _FREEDOM_PRICE * freedoms * np.array([1] * own.count + [_UNEVEN_PRICE])
        totals = np.log(errors**2 + (SLIGHT * own.variation) ** 2) + price * (1 + shares) * counts
        if self._is_asked:
            return totals[-2]
        # Where the plainest leaves only noise, a freedom has nothing to explain, so it must save a component.
        most = plainest.count - 1 if freedoms and not plainest.leaves_pattern else own.count
        return totals.min(initial=np.inf, where=np.less_equal(counts, most))

    def _tried(self, every: list[Changes], like: Trial | None = None, least: int = 1) -> list[Trial]:
        """Each from the fits of a trial that is `like` it, and up to the count `least` if not further."""
        return self._workers.map(
            trial, self._context, [(each, like.fits if like else [], least) for each in every]
        )

    def _better(
        self, plain: Trial, freer: Trial, name: str, needed: float = _HELPS, least: float = _LEAST
    ) -> Trial:
        """The `freer` one if it fits the same components far better, or does with fewer."""
        if freer.last >= len(plain.errors):
            plain = replace(plain, errors=self._tried([plain.changes], plain, freer.last + 1)[0].errors)
        needed *= 1 + (freer.count > plain.count)
        bars = [(count, needed * _gain_of_next(freer, count)) for count in (freer.count, freer.last)]
        if not self._is_asked:
            fewer = range(max(min(freer.count, plain.count - 1), 1), min(plain.count, len(freer.errors) + 1))
            bars += [(count, _SAVES * _gain_of_next(plain, count)) for count in fewer]
        helped = [
            count for count, bar in bars if np.log(plain.error(count) / freer.error(count)) > max(bar, least)
        ]
        notable = [
            count
            for count in helped
            if plain.error(count) ** 2 - freer.error(count) ** 2 >= (SLIGHT * freer.variation) ** 2
        ]
        change = "cuts" if notable else "cuts a trifle" if helped else "cuts little"
        self._note(name, change, plain, freer, (notable or helped or [freer.count])[0])
        return freer if notable else plain

    def _note(self, name: str, change: str, plain: Trial, freer: Trial, count: int) -> None:
        share = max(1 - freer.error(count) / plain.error(count), 0)
        self.reasons[name] = str(doubt(f"about {name}", change=doubt(change, share=share)))


def _freedoms(own: Trial) -> int:
    return ("max_delay" not in own.changes) + ("widths" in own.changes)


def _gain_of_next(own: Trial, count: int) -> float:
    return float(np.log(own.error(count) / own.error(count + 1)))


def _without(own: Trial, setting: str) -> Changes:
    return {name: value for name, value in own.changes.items() if name != setting}


def _filled(records: Records) -> np.ndarray:
    """The live spectra, with no gaps and at most one."""
    values = records.values
    return bridge_gaps(values[live_sensors(values)] / np.nanmax(np.abs(values)))
