"""Before the events: how rough the paths are, and the speed where it is not given, from the strongest of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..data.window import Survey
from ..features.log_odds import pulse_width
from ..location.fitting import fit_positions
from ..medium import Array
from ..parallel.workers import Workers
from ..solver import widest_span
from ..support.columns import joined, with_columns
from ..support.levels import weighted_median
from .background import Background
from .chance import FEWEST_COPIES, Judge
from .detect import as_predicted, at_their_places
from .locate import delays_of
from .ranking import ranked
from .scan import Scan, ScanPass
from .separate import Separation, Separator

# A window has this many samples: enough to measure its noise and its false alarms.
WINDOW = 2**13
_SURVEYED_STRETCHES = 3  # The speed is sought in the loudest.
_SURVEYED_EVENTS = 12
# The range in which the time to cross the array is sought.
_LEAST_CROSSING = 8  # In pulse widths.
_MOST_CROSSING = 0.5  # As a share of a stretch.
# After a search of every octave, the second is this wide in the logarithm; events that ask for more are left out.
SECOND_SPREAD = 0.12
# The paths' error is doubled while the strongest events miss by too much, and have enough picks to tell.
_MOST_ROUGHNESS = 16
_TOO_STRICT_ERRORS = 1.5
_FEWEST_SPARE_PICKS = 8
# Noise seldom gives a candidate that is this rare, so only what passes it has a say.
_RARE = 20.0
_STARTS = 20  # Of the location, for each event.


@dataclass(frozen=True, eq=False)
class Surveyor:
    """For `stretches` of the records, each a list of spans, whose log odds `read` gives."""

    read: Callable[[Sequence[range]], np.ndarray]
    stretches: Sequence[Sequence[range]]
    array: Array
    seed: int

    def survey(self, workers: Workers) -> Survey:
        """The speed is None where it is given, or where no event tells it."""
        tasks = [(number,) for number in range(len(self.stretches))]
        widths, loudness = np.array(workers.map(Surveyor._width_and_loudness, self, tasks, "stretches")).T
        loudest = np.argsort(-loudness, kind="stable")[:_SURVEYED_STRETCHES].tolist()
        # Rounded, so that another processor makes the same survey.
        width = round(float(np.median(widths[loudest])), 2)

        def strongest(slownesses: np.ndarray, spread: float) -> np.ndarray:
            tasks = [(number, width, float(each), spread) for each in slownesses for number in loudest]
            found = workers.map(Surveyor._strongest, self, tasks, "trial speeds")
            trials = [joined(*found[i : i + len(loudest)]) for i in range(0, len(found), len(loudest))]
            best = [own[np.argsort(-own["excess"], kind="stable")[:_SURVEYED_EVENTS]] for own in trials]
            return max(best, key=lambda own: own["excess"].sum())

        if self.array.rays.slowness:
            return Survey(roughness=self._roughness(loudest, width, self.array.rays.slowness, workers))
        events = strongest(self.trial_slownesses(width), np.log(2) / 2)
        events = strongest(np.array([_typical_slowness(events)]), SECOND_SPREAD) if len(events) else events
        if not len(events):
            return Survey()
        speed, std = self._speed(events)
        return Survey(
            speed,
            std,
            self._roughness(loudest, width, float(self.array.rays.speeds(np.array(speed))), workers),
        )

    def _roughness(self, loudest: list[int], width: float, slowness: float, workers: Workers) -> float:
        """A scan that is too strict misses the true place, and finds a false one that fits a few arrivals closely."""

        roughness = 1.0
        while roughness < _MOST_ROUGHNESS:
            tasks = [(number, width, slowness, roughness) for number in loudest]
            found = np.vstack(workers.map(Surveyor._misses, self, tasks, "trials of the paths' error"))
            misses, freedom, _ = found[np.argsort(-found[:, 2], kind="stable")[:_SURVEYED_EVENTS]].T
            error = self.trial_array(width, slowness, roughness).error
            if (
                freedom.sum() < _FEWEST_SPARE_PICKS
                or weighted_median(misses, freedom**2) < _TOO_STRICT_ERRORS * error
            ):
                break
            roughness *= 2
        return roughness

    def _misses(self, number: int, width: float, slowness: float, roughness: float) -> np.ndarray:
        """(E, 3) for a stretch's strongest events: by how much the picks miss, how many are to spare, and the score."""
        scan = _scan(self, width, slowness, 0.0, roughness)
        found = rarest_events(scan, self.read(self.stretches[number]), _SURVEYED_EVENTS)
        freedom = np.isfinite(found["picks"]).sum(axis=1) - scan.array.rays.dims - 1
        found, freedom = found[freedom > 0], freedom[freedom > 0]
        squares = np.nansum((found["picks"] - found["arrivals"]) ** 2, axis=1)
        return np.column_stack([np.sqrt(squares / freedom), freedom, found["score"]])

    def trial_array(self, width: float, slowness: float, roughness: float) -> Array:
        return replace(self.array.with_roughness(roughness), pulse_width=width, assumed_slowness=slowness)

    def trial_slownesses(self, width: float) -> np.ndarray:
        """The middle of each octave in which the slowness is sought, for pulses of this `width`."""
        longest = _MOST_CROSSING * min(WINDOW, max(sum(map(len, own)) for own in self.stretches))
        return (
            longest
            * 2 ** -np.arange(0.5, max(np.log2(longest / (_LEAST_CROSSING * width)), 1))
            / self.array.rays.width
        )

    def _width_and_loudness(self, number: int) -> tuple[float, float]:
        clear = self.read(self.stretches[number])
        return pulse_width(clear), float(np.nan_to_num(clear).max(axis=1).sum())

    def _strongest(self, number: int, width: float, slowness: float, spread: float) -> np.ndarray:
        """The picked events of a stretch that beat all of its time-shifted copies, each by its `excess`."""
        scan, clear = _scan(self, width, slowness, spread), self.read(self.stretches[number])
        separator = Separator(scan.array, clear, None)
        judge = Judge(FEWEST_COPIES, np.random.default_rng([self.seed, number * WINDOW]))
        whole = separator.untouched()
        search = scan.everywhere(whole.odds)
        found = judge.candidates(search, Background(search.terms, whole.states, self.array.stations), 0.0)
        by_chance = judge.chance.rarities.max(initial=0.0)
        found = separator.separate(
            scan.polished(found[found["rarity"] > by_chance][:_SURVEYED_EVENTS], search.terms)
        ).events
        found = found[np.isfinite(found["picks"]).sum(axis=1) > scan.array.rays.fewest_rows]
        return with_columns(found, excess=found["rarity"] - by_chance)

    def _speed(self, events: np.ndarray) -> tuple[float, float]:
        """That which places the `events` best together, and its error."""
        offsets = np.abs(np.log(events["slowness"] / _typical_slowness(events)))
        events = events[offsets <= max(SECOND_SPREAD / 2, offsets.min())]
        rng = np.random.default_rng(self.seed)
        delays = delays_of(events["picks"], events["pick_std"])
        fitted = fit_positions(
            self.array.rays, delays, 1, _STARTS * len(events) ** 2, rng, events["point"].copy()
        )
        jacobian = fitted.likelihood.jacobian(fitted.parameters)
        # One source's events share their paths, so the error is taken as that of a single event.
        error = np.sqrt(len(events) * np.linalg.pinv(jacobian.T @ jacobian, 1e-14)[-1, -1])
        speed = float(self.array.rays.speeds(fitted.likelihood.slownesses(fitted.parameters))[0])
        return float(f"{speed:.6g}"), float(f"{speed * min(error, SECOND_SPREAD):.3g}")


def rarest_events(scan: Scan, clear: np.ndarray, most: int, repeats: int = 0) -> np.ndarray:
    """Up to the `most` that noise would hardly give, picked. With no time-shifted copies, this is quick and rough.

    Those are at different places. At most `repeats` more at the same places are added.
    """
    separator = Separator(scan.array, clear, None)

    def rarest(search: ScanPass, left: Separation, count: int) -> np.ndarray:
        found = ranked(
            search, Background(search.terms, left.states, scan.array.stations), lambda rows: rows, count
        )
        return found[found["rarity"] > _RARE]

    search = scan.everywhere((whole := separator.untouched()).odds)
    found = separator.separate(scan.polished(rarest(search, whole, most), search.terms))
    if not (repeats and len(found.events)):
        return found.events
    more = rarest(at_their_places(scan, found), found, repeats)
    return (
        separator.separate(joined(found.events, as_predicted(scan, more))).events
        if len(more)
        else found.events
    )


@lru_cache(maxsize=1)
def _scan(surveyor: Surveyor, width: float, slowness: float, spread: float, roughness: float = 1.0) -> Scan:
    array = surveyor.trial_array(width, slowness, roughness)
    return Scan(array, spread, widest_span(np.exp(spread) * slowness * array.rays.longest))


def _typical_slowness(events: np.ndarray) -> float:
    return weighted_median(events["slowness"], events["excess"])
