"""Before the events: the site and the roughness of its paths, by turns of a scan and of the joint fit.

The scan picks only near the times that it predicts, so a site that is far off hides the very arrivals that show it.
Three things lead away from that: a rougher scan, the peaks that a sensor has elsewhere, and another order of the
sensors. A new site is kept if its scan scores higher.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.site import Site
from ..location.priors import Prior
from ..medium import Array
from ..parallel.workers import Workers
from ..solver import widest_span
from ..support.columns import joined, updated, with_columns
from ..support.levels import row_medians, weighted_median
from .associate import group, one_place
from .faults import DRIFT, HARMLESS, OFFSET, find_faults
from .locate import each_alone, fit_site
from .scan import Scan
from .sightings import sightings
from .stack import stack_terms
from .strongest import RARE, rarest_events
from .swaps import likeliest_order

STRONGEST = 12  # So many events of each stretch have a say.
_SCAN_ROUNDS = 3
_MOST_TURNS = 4
# The paths' error is doubled while the strongest events miss by too much, and have enough picks to tell.
_MOST_ROUGHNESS = 16
_TOO_STRICT_ERRORS = 1.5
_FEWEST_SPARE_PICKS = 8
# A site matters if it moves some row's arrivals by so many errors RMS, beyond what the events' places take up.
_MATTERS = 1.0
_GAIN = 10.0  # In log odds. The fit has many unknowns, so any new site scores a little higher.


class _Trial(NamedTuple):
    """The sightings that a scan with this `array` has `seen`."""

    array: Array
    seen: np.ndarray

    @property
    def score(self) -> float:
        """Each event pays for its place, so that one is worth more than its two halves."""
        return float(np.sum(np.maximum(self.seen["score"] - RARE, 0)))

    @property
    def is_too_strict(self) -> bool:
        """Such a scan misses the true place, and finds a false one that fits a few arrivals closely."""
        best = self.seen[np.argsort(-self.seen["score"], kind="stable")[:STRONGEST]]
        freedom = np.isfinite(best["picks"]).sum(axis=1) - self.array.told.dims - 1
        misses = np.sqrt(best["squares"] / freedom)
        return bool(
            freedom.sum() >= _FEWEST_SPARE_PICKS
            and weighted_median(misses, freedom**2) >= _TOO_STRICT_ERRORS * self.array.error
        )


@dataclass(frozen=True, eq=False)
class _Scanner:
    read: Callable[[Sequence[range]], np.ndarray]
    array: Array

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self.array, 0.0, widest_span(self.array.rays.longest_delay() or 0.0))

    def sighted(self, stretch: Sequence[range]) -> np.ndarray:
        """The strongest events of a `stretch` that have picks to spare."""
        array, clear = self.array, self.read(stretch)
        events = rarest_events(self._scan, clear, STRONGEST, STRONGEST, _SCAN_ROUNDS)
        events = events[np.isfinite(events["picks"]).sum(axis=1) >= array.told.fewest_rows]
        squares = np.zeros(len(events))
        if len(events):  # The scan's own places are rough, and a repeat has only that of its first.
            fit = each_alone(array, Prior.holding(array), events).fitted()
            arrivals = fit.times + row_medians(events["picks"] - fit.times)
            terms = stack_terms(np.expm1(np.nan_to_num(clear)), array.error)
            at = np.clip(np.rint(arrivals).astype(int), 0, clear.shape[1] - 1)
            scores, squares = (
                terms[np.arange(len(terms)), at].sum(axis=1),
                np.nansum(fit.residuals**2, axis=1),
            )
            events = updated(events, point=fit.points, arrivals=arrivals, score=scores)
        seen = sightings(events, clear, stretch[0].start, array.pulse_width, array.crossing)
        return with_columns(seen, squares=squares)


@dataclass(frozen=True)
class Siting:
    """In these `stretches` of the records, whose log odds `read` gives."""

    read: Callable[[Sequence[range]], np.ndarray]
    stretches: Sequence[Sequence[range]]
    prior: Prior
    workers: Workers

    def sited(self, array: Array, rough_start: float = 1.0) -> Array:
        """The `array` with its roughness, and with a site if one matters. The first turn also scans so much rougher."""
        trials = self._ever_rougher(array)
        trusted, as_told = _likeliest(trials), len(trials)
        starts = [self._scanned(array.with_roughness(rough_start))] if rough_start > 1 else []
        for _ in range(_MOST_TURNS):
            strict, rough = trials[0], trials[-1]
            proposed = [*map(self._refitted, [rough, *starts]), *self._mended(strict), self._swapped(rough)]
            tried = [self._ever_rougher(own) for own in proposed if own]
            if not tried or max(map(_top_score, tried)) <= _top_score(trials) + _GAIN:
                break
            trials, starts = max(tried, key=_top_score), []
            best = _likeliest(trials)
            # Where picks are on the wrong peaks, as with free clocks, some wild site scores a little higher. A true
            # one also makes them fit; and if it puts sensors far off, the others must agree closely.
            is_closer = len(trials) < as_told and not _has_far_sensors(best.array)
            if len(trials) == 1 or is_closer or rough_start > 1:
                trusted = best
        return trusted.array

    def _scanned(self, array: Array) -> _Trial:
        tasks = [(stretch,) for stretch in self.stretches]
        seen = joined(
            *self.workers.map(_Scanner.sighted, _Scanner(self.read, array), tasks, "trials of the site")
        )
        return _Trial(array, seen[np.argsort(seen["at"], kind="stable")])

    def _ever_rougher(self, array: Array) -> list[_Trial]:
        """Until the picks fit. The last has the most picks, but may only have widened its reach to echoes."""
        trials = [self._scanned(array)]
        while trials[-1].is_too_strict and 2 ** len(trials) <= _MOST_ROUGHNESS:
            trials.append(self._scanned(array.with_roughness(2 ** len(trials))))
        return trials

    def _refitted(self, trial: _Trial) -> Array | None:
        """With the site that fits a trial's picks, if that matters."""
        strict = trial.array.with_roughness(1.0)
        if not len(trial.seen) or trial.seen["squares"].mean() < (_MATTERS * strict.error) ** 2:
            return None  # All that the events' places leave is too little.
        fit = fit_site(trial.array, self.prior, trial.seen)
        changes = fit.times - strict.rays.times(fit.points, strict.slowness, fit.heights)
        gradients = strict.rays.traced(fit.points, fit.heights)[1]
        own = np.concatenate([gradients, np.ones((*changes.shape, 1))], axis=2)
        changes -= (own @ np.linalg.pinv(own) @ changes[..., None])[..., 0]
        if np.sqrt(np.mean(changes**2, axis=0)).max() < _MATTERS * strict.error:
            return None
        # Rounded, so that another processor makes the same survey.
        return replace(strict, site=fit.site.with_values(fit.site.values.astype(np.float32).astype(float)))

    def _swapped(self, trial: _Trial) -> Array | None:
        """With the sensors at each other's places, where only a rough scan fits and another order fits better."""
        array, strict = trial.array, trial.array.with_roughness(1.0)
        if array.told.roughness == 1 or (order := likeliest_order(strict, trial.seen)) is None:
            return None
        site, sensors = self._copy_of_site(array), array.stations[: len(order)]
        places = array.sensors.positions[sensors, : array.told.dims]
        moves = site.fitted.moves[:, : array.told.dims]
        moves[sensors] = (places + moves[sensors])[order] - places
        return replace(strict, site=site)

    def _copy_of_site(self, array: Array) -> Site:
        site = array.site or self.prior.centre
        return site.with_values(site.values.copy())

    def _mended(self, trial: _Trial) -> list[Array]:
        """With each sensor whose peaks are elsewhere throughout put where those say; and with late ones only late."""
        array, seen = trial
        sources = group(array.travel_times(seen["point"]), seen["score"], one_place(array.error))
        faults = find_faults(array.rays, array.slowness, seen, sources)
        faults = [own for own in faults if len(own.during) == len(seen) and own.cause != DRIFT]

        def mended(by_clocks: bool) -> Array:
            site = self._copy_of_site(array)
            for fault in faults:
                sensor = array.stations[fault.sensor]
                if by_clocks and fault.cause == OFFSET:
                    site.fitted.late[:, sensor] += fault.lags[0] / array.told.samples_per_unit
                else:
                    site.fitted.moves[sensor, : array.told.dims] += array.told.frame.radius * np.array(
                        fault.move
                    )
            return replace(array, site=site)

        if not faults:
            return []
        return (
            [mended(True), mended(False)] if any(own.cause == OFFSET for own in faults) else [mended(False)]
        )


def _top_score(trials: list[_Trial]) -> float:
    return max(own.score for own in trials)


def _likeliest(trials: list[_Trial]) -> _Trial:
    """The roughest that scores about as well as any, since a scan that is too strict loses more."""
    return [own for own in trials if own.score >= _top_score(trials) - _GAIN][-1]


def _has_far_sensors(array: Array) -> bool:
    assert array.site is not None
    fitted, told = array.site.fitted, array.told
    moves = np.linalg.norm(fitted.moves, axis=1) / told.frame.radius * array.slowness
    return bool(max(moves.max(), np.abs(fitted.late).max() * told.samples_per_unit) > HARMLESS * array.error)
