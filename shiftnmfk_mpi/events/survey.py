"""Before the events: the speed where it is not given, and then the site, from the strongest of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..data.site import Site
from ..data.window import Survey
from ..features.log_odds import pulse_width
from ..location.fitting import fit_positions
from ..location.priors import Prior
from ..medium import Array
from ..parallel.workers import Workers
from ..solver import widest_span
from ..support.columns import joined, with_columns
from ..support.levels import weighted_median
from .background import Background
from .chance import FEWEST_COPIES, Judge
from .locate import delays_of
from .scan import Scan
from .separate import Separator
from .siting import STRONGEST, Siting

# A window has this many samples: enough to measure its noise and its false alarms.
WINDOW = 2**13
_SURVEYED_STRETCHES = 3  # The loudest.
# Stations' delays are many, so --calibrate looks at more. They may be large, so it also begins with a rough scan.
_CALIBRATED_STRETCHES = 16
_CALIBRATED_ROUGHNESS = 8.0
# The range in which the time to cross the array is sought.
_LEAST_CROSSING = 8  # In pulse widths.
_MOST_CROSSING = 0.5  # As a share of a stretch.
# After a search of every octave, the second is this wide in the logarithm; events that ask for more are left out.
SECOND_SPREAD = 0.12

_STARTS = 20  # Of the location, for each event.


@dataclass(frozen=True, eq=False)
class Surveyor:
    """For `stretches` of the records, each a list of spans, whose log odds `read` gives."""

    read: Callable[[Sequence[range]], np.ndarray]
    stretches: Sequence[Sequence[range]]
    array: Array
    seed: int
    calibrates: bool = False

    def survey(self, prior_for: Callable[[Array], Prior], workers: Workers) -> tuple[Survey, Site | None]:
        """The speed is None where it is given, or where no event tells it. So is a site that does not matter."""
        tasks = [(number,) for number in range(len(self.stretches))]
        widths, loudness = np.array(workers.map(Surveyor._width_and_loudness, self, tasks, "stretches")).T
        by_loudness = np.argsort(-loudness, kind="stable").tolist()
        loudest = by_loudness[:_SURVEYED_STRETCHES]
        # Rounded, so that another processor makes the same survey.
        array, speed = replace(self.array, pulse_width=round(float(np.median(widths[loudest])), 2)), None
        if not array.told.slowness:
            if not (speed := self._learnt_speed(loudest, array.pulse_width, workers)):
                return Survey(), None
            array = array.with_speed(speed)
        used, roughness = loudest, 1.0
        if self.calibrates:
            used, roughness = by_loudness[:_CALIBRATED_STRETCHES], _CALIBRATED_ROUGHNESS
        siting = Siting(self.read, [self.stretches[number] for number in used], prior_for(array), workers)
        array = siting.sited(array, roughness)
        return Survey(speed, array.told.roughness), array.site

    def _learnt_speed(self, loudest: list[int], width: float, workers: Workers) -> float | None:
        def strongest(slownesses: np.ndarray, spread: float) -> np.ndarray:
            tasks = [(number, width, float(each), spread) for each in slownesses for number in loudest]
            found = workers.map(Surveyor._strongest, self, tasks, "trial speeds")
            trials = [joined(*found[i : i + len(loudest)]) for i in range(0, len(found), len(loudest))]
            best = [own[np.argsort(-own["excess"], kind="stable")[:STRONGEST]] for own in trials]
            return max(best, key=lambda own: own["excess"].sum())

        events = strongest(self.trial_slownesses(width), np.log(2) / 2)
        events = strongest(np.array([_typical_slowness(events)]), SECOND_SPREAD) if len(events) else events
        return self._speed(events) if len(events) else None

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
            scan.polished(found[found["rarity"] > by_chance][:STRONGEST], search.terms)
        ).events
        found = found[np.isfinite(found["picks"]).sum(axis=1) > scan.array.rays.fewest_rows]
        return with_columns(found, excess=found["rarity"] - by_chance)

    def _speed(self, events: np.ndarray) -> float:
        """That which places the `events` best together."""
        offsets = np.abs(np.log(events["slowness"] / _typical_slowness(events)))
        events = events[offsets <= max(SECOND_SPREAD / 2, offsets.min())]
        rng = np.random.default_rng(self.seed)
        delays = delays_of(events)
        fitted = fit_positions(
            self.array.rays, delays, 1, _STARTS * len(events) ** 2, rng, events["point"].copy()
        )

        speed = float(self.array.rays.speeds(fitted.likelihood.slownesses(fitted.parameters))[0])
        return float(f"{speed:.6g}")


@lru_cache(maxsize=1)
def _scan(surveyor: Surveyor, width: float, slowness: float, spread: float) -> Scan:
    array = replace(surveyor.array, pulse_width=width, assumed_slowness=slowness)
    return Scan(array, spread, widest_span(np.exp(spread) * slowness * array.rays.longest))


def _typical_slowness(events: np.ndarray) -> float:
    return weighted_median(events["slowness"], events["excess"])
