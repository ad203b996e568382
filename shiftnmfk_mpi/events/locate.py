"""Locating each event by its own picks, with errors as large as the job's events show them to be."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.events import PLACE_DOUBTS, set_place
from ..data.records import Records
from ..location.fitting import Delays
from ..location.locate import fit_near, locate_one
from ..location.paths import ErrorScale, pooled, scale_log_likelihoods
from ..medium import Array
from ..parallel.workers import Workers
from .associate import ONE_PLACE, group

# The size of the errors is measured on at most this many events.
_MOST_MEASURED = 120
# Events to a task, which then takes far longer than dealing it.
_BATCH = 16


@dataclass(frozen=True)
class Locator:
    """At an `array` whose speed is known. The records' `head` has the errors of any clocks that were learnt."""

    array: Array
    head: Records
    seed: int

    def locate(self, events: np.ndarray, workers: Workers) -> np.ndarray:
        """The `events` with the columns of location filled in, in order of their origins."""
        events = events.copy()
        places = group(
            self.array.travel_times(events["point"]), events["score"], ONE_PLACE * self.array.error
        )
        is_refined = events["is_fine"].any(axis=1)
        # Picks from the waveforms err otherwise than those from the onsets.
        for alike in (is_refined, ~is_refined):
            events["error_scale"][alike] = self._error_scales(events[alike], places[alike], workers)
        events = self.placed(events, workers, "groups of events")
        return events[np.argsort(events["origin"], kind="stable")]

    def placed(self, events: np.ndarray, workers: Workers, noun: str) -> np.ndarray:
        """As `locate`, in their own order, for `events` that have their `error_scale`."""
        return np.frombuffer(self._in_batches(Locator._place_each, events, workers, noun), events.dtype)

    def _error_scales(self, events: np.ndarray, places: np.ndarray, workers: Workers) -> np.ndarray:
        """(E, 2): each one's `ErrorScale`, from the misses of a sample of the others, whose `places` are numbered."""
        order = np.argsort(events["score"], kind="stable")
        sample = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_MEASURED)).round().astype(int)]
        misses = np.frombuffer(self._in_batches(Locator._misses, events[sample], workers, "")).reshape(-1, 2)
        told = scale_log_likelihoods(*misses.T)

        def scale_from(is_used: np.ndarray) -> ErrorScale:
            # The events of one place share their paths' errors but not their picks', so they count as fewer.
            own = places[sample[is_used]]
            return pooled(np.bincount(own)[own] ** -0.5 @ told[is_used])

        scales = np.tile(scale_from(np.ones(len(sample), bool)), (len(events), 1))
        for event in sample.tolist():
            scales[event] = scale_from(sample != event)
        return scales

    def _in_batches(
        self,
        function: Callable[["Locator", np.ndarray], bytes],
        events: np.ndarray,
        workers: Workers,
        noun: str,
    ) -> bytearray:
        """The outcomes travel as bytes, which spares rank 0 any work on single events."""
        tasks = [(events[at : at + _BATCH],) for at in range(0, len(events), _BATCH)]
        return bytearray().join(workers.map(function, self, tasks, noun))

    def _misses(self, events: np.ndarray) -> bytes:
        """Each one's chi-squared and its degrees of freedom."""
        found = []
        for event in events:
            delays = delays_of(event["picks"][None], event["pick_std"][None], scale=ErrorScale())
            fitted = fit_near(self.array.rays, delays, event["point"], self._rng(event))
            found.append((fitted.chi2(delays)[0], max(fitted.freedom()[0], 0.0)))
        return np.array(found, float).tobytes()

    def _place_each(self, events: np.ndarray) -> bytes:
        array, events, rate = self.array, events.copy(), self.array.rays.samples_per_unit
        for event in events:
            scale = ErrorScale(*event["error_scale"])
            delays = delays_of(event["picks"][None], event["pick_std"][None], array.speed_error, scale)
            delays = replace(delays, clock_errors=self.head.timing_errors(event["origin"], array.rows))
            place, doubts, fitted = locate_one(array, delays, event["point"], self._rng(event))
            set_place(event, place)
            event["point"], event["error"] = fitted.parameters, fitted.resolution(delays)[0]
            event["origin"] = np.nanmean(event["picks"]) - (place.travel_time or 0.0) * rate
            event["origin_std"] = np.hypot((place.travel_time_std or 0.0) * rate, event["timing_std"])
            event["residuals"] = np.where(fitted.used, fitted.misses(delays.std), np.nan)[:, 0]
            codes = {each.code for each in doubts}
            for code in PLACE_DOUBTS:
                event["doubts"][code] = code in codes
        events["arrivals"] = events["origin"][:, None] + array.travel_times(events["point"])
        return events.tobytes()

    def _rng(self, event: np.void) -> np.random.Generator:
        """By the event's own picks, so that no other event changes its draws."""
        picks = np.nan_to_num(event["picks"] - event["origin"])
        return np.random.default_rng([self.seed, *picks.astype("<f4").view("<u4")])


def delays_of(
    picks: np.ndarray, std: np.ndarray, speed_error: float = 0.0, scale: ErrorScale | None = None
) -> Delays:
    """The `picks` (E, N) of events, each centred. The other arguments are as in `Delays`."""
    std, heard = np.nan_to_num(std.astype(float), nan=1.0).T.copy(), np.isfinite(picks).T.copy()
    tau = np.nan_to_num(picks - np.nanmean(picks, axis=1, keepdims=True)).T.copy()
    return Delays(
        tau, np.diag(std.ravel() ** 2), heard, std, np.zeros(heard.shape, bool), True, speed_error, scale
    )
