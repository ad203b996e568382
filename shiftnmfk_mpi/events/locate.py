"""Locating events: first all together with the site that they share, and then each by its own picks.

Their errors are as large as the job's events show them to be, and include what the site leaves open.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.events import PLACE_DOUBTS, set_place
from ..data.records import Records
from ..data.tables import HOUR
from ..location.fitting import Delays
from ..location.joint import Joint
from ..location.locate import fit_near, locate_one
from ..location.paths import ErrorScale, pooled, scale_log_likelihoods
from ..location.priors import USUAL_HEIGHT, Prior
from ..location.slopes import on_site
from ..location.weighing import fitted_site
from ..medium import Array
from ..parallel.workers import Workers
from ..support.columns import table_of
from .associate import ONE_PLACE, group, repeat_numbers

# The size of the errors is measured on at most this many events.
_MOST_MEASURED = 120
# Events to a task, which then takes far longer than dealing it.
_BATCH = 16
# The site is fitted to so many picks at most. Beyond them its errors are those of the model, which no number removes.
_MOST_PICKS = 4000
_MOST_REPEATS = 3  # Of one place. They share their paths, so more say little.
# An event tells the site if chance gives fewer than this many as good in the whole job.
_SURE = 0.1
_MOST_IN_A_CODA = 16
_MISSES = np.dtype([("chi2", float), ("freedom", float)])


def fit_site(array: Array, prior: Prior, events: np.ndarray) -> Joint:
    """To the best of these `events`, each with its `point`, `score`, `picks` and `pick_std`. There must be one."""
    places = group(array.travel_times(events["point"]), events["score"], ONE_PLACE * array.error)
    order = np.argsort(-events["score"], kind="stable")
    order = order[repeat_numbers(places[order]) < _MOST_REPEATS]
    chosen = order[
        : max(np.searchsorted(np.cumsum(np.isfinite(events["picks"][order]).sum(axis=1)), _MOST_PICKS), 1)
    ]
    return fitted_site(Joint.start(array, prior, _as_seen(events[chosen]), places[chosen]))


def _in_codas(events: np.ndarray) -> np.ndarray:
    """(E,): those that begin while a stronger one still sounds. Many are echoes, whose picks are of several paths."""
    firsts, scores = np.nanmin(events["picks"], axis=1), events["score"]
    order, ends, found = (
        np.argsort(firsts, kind="stable"),
        firsts + events["duration"],
        np.zeros(len(events), bool),
    )
    for step in range(1, _MOST_IN_A_CODA + 1):
        earlier, later = order[:-step], order[step:]
        found[later] |= (firsts[later] < ends[earlier]) & (scores[later] < scores[earlier])
    return found


def each_alone(array: Array, prior: Prior, events: np.ndarray) -> Joint:
    """The start of a fit of each of the `events` by itself, in the site as it is."""
    held = prior.of_places(array.site or prior.centre)
    return Joint.start(array, held, _as_seen(events), np.arange(len(events)))


def _as_seen(events: np.ndarray) -> np.ndarray:
    """Times are rounded as a window stores them, so that the bits do not depend on where the archive begins."""
    picks = events["picks"] - np.floor(np.nanmin(events["picks"], axis=1, keepdims=True))
    own = {name: events[name].astype(float) for name in ("point", "score", "pick_std")}
    return table_of(at=np.zeros(len(events)), picks=picks.astype(np.float32).astype(float), **own)


@dataclass(frozen=True)
class Locator:
    """At an `array` whose speed is known. The records' `head` has the errors of any clocks that were learnt.

    Where the weather changes, `hours` has each one's speed and wind, and then draws of their errors.
    """

    array: Array
    prior: Prior
    head: Records
    seed: int
    hours: dict[int, np.ndarray] = field(default_factory=dict)

    def fitted_to(self, events: np.ndarray, searched: float, workers: Workers) -> "Locator":
        """With the site that the `events` of so many `searched` samples show."""
        if not len(events):
            return self
        is_sure = (events["rate"] * searched < _SURE) & ~_in_codas(events)
        sure = events[is_sure] if is_sure.any() else events
        fit = fit_site(self.array, self.prior, sure)
        found = replace(self, array=replace(self.array, site=fit.site), prior=fit.prior)
        if np.ptp(events["origin"]) < HOUR * self.head.samples_per_unit or not self.prior.has_weather:
            return found
        hours = self._hours_of(events)
        tasks = [(events[own], is_sure[own]) for own in _runs(hours, len(events))]
        weather = workers.map(Locator._weather, found, tasks, "hours of weather")
        return replace(found, hours=dict(zip(np.unique(hours).tolist(), weather, strict=True)))

    def locate(self, events: np.ndarray, workers: Workers) -> np.ndarray:
        """The `events` with the columns of location filled in, in order of their origins."""
        events = (
            self._in_batches(Locator._lifted, events, workers, "") if self.prior.height else events.copy()
        )
        places = group(
            self.array.travel_times(events["point"]), events["score"], ONE_PLACE * self.array.error
        )
        is_refined = events["is_fine"].any(axis=1)
        # Picks from the waveforms err otherwise than those from the onsets.
        for alike in (is_refined, ~is_refined):
            events["error_scale"][alike] = self._error_scales(events[alike], places[alike], workers)
        events = self._in_batches(Locator._place_each, events, workers, "groups of events")
        return events[np.argsort(events["origin"], kind="stable")]

    def placed(self, usual: np.ndarray, workers: Workers, noun: str) -> np.ndarray:
        """As `locate`, in their own order and in the mean weather, for rows that each stand for several events."""
        return replace(self, hours={})._in_batches(Locator._place_each, usual, workers, noun)

    def delays_of(self, array: Array, event: np.void, scale: ErrorScale | None) -> Delays:
        own = np.array([event])
        delays = on_site(
            array, delays_of(own, scale), own["point"], own["height"] / array.told.frame.radius, self.prior
        )
        return replace(delays, clock_errors=self.head.timing_errors(event["origin"], array.rows))

    def _hours_of(self, events: np.ndarray) -> np.ndarray:
        return ((self.head.start + events["origin"] / self.head.samples_per_unit) // HOUR).astype(int)

    def _weather(self, events: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
        """An entry of `hours`, from the `events` of one."""
        assert self.array.site is not None
        prior = self.prior.of_an_hour(self.array.site)
        site = fit_site(self.array, prior, events[is_sure] if is_sure.any() else events).site
        assert site.draws is not None
        return np.column_stack([site.values, site.draws])[prior.scales > 0]

    def _array_of(self, events: np.ndarray) -> Array:
        """In the weather of the hour that these `events` share."""
        site = self.array.site
        if not self.hours or site is None or site.draws is None:
            return self.array
        both = np.column_stack([site.values, site.draws])
        both[self.prior.of_an_hour(site).scales > 0] = self.hours[int(self._hours_of(events)[0])]
        return replace(self.array, site=replace(site, values=both[:, 0], draws=both[:, 1:]))

    def _error_scales(self, events: np.ndarray, places: np.ndarray, workers: Workers) -> np.ndarray:
        """(E, 2): each one's `ErrorScale`, from the misses of a sample of the others, whose `places` are numbered."""
        order = np.argsort(events["score"], kind="stable")
        sample = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_MEASURED)).round().astype(int)]
        misses = self._in_batches(Locator._misses, events[sample], workers, "", _MISSES)
        told = scale_log_likelihoods(misses["chi2"], misses["freedom"])

        def scale_from(is_used: np.ndarray) -> ErrorScale:
            # The events of one place share their paths' errors but not their picks', so they count as fewer.
            own = places[sample[is_used]]
            return pooled(np.bincount(own)[own] ** -0.5 @ told[is_used])

        scales = np.tile(scale_from(np.ones(len(sample), bool)), (len(events), 1))
        for event in sample.tolist():
            scales[event] = scale_from(sample != event)
        return scales

    def _in_batches(
        self, function: Callable[["Locator", np.ndarray], bytes], events: np.ndarray, workers: Workers, noun: str,
        outcome: np.dtype | None = None,
    ) -> np.ndarray:  # fmt: skip
        """A row for each event, which is the event itself unless there is a type of `outcome`.

        The rows travel as bytes, which spares rank 0 any work on single events. No batch spans two hours.
        """
        batches = list(_runs(self._hours_of(events) if self.hours else np.zeros(len(events)), _BATCH))
        done = bytearray().join(workers.map(function, self, [(events[own],) for own in batches], noun))
        found = np.frombuffer(done, outcome or events.dtype)
        return found[np.argsort(np.concatenate(batches))] if self.hours and batches else found

    def _lifted(self, events: np.ndarray) -> bytes:
        """With their heights above sensors that have none. One may be far higher than the job's sources usually are."""
        array, events = self._array_of(events), events.copy()
        fit = each_alone(array, self.prior, events).assuming(height=USUAL_HEIGHT)
        fit = (
            fit.assuming(path_error=array.error).fitted().assuming(path_error=self.prior.path_error).fitted()
        )
        fit = fit.assuming(height=self.prior.height).fitted()
        events["point"], events["height"] = fit.points, fit.heights * array.told.frame.radius
        return events.tobytes()

    def _misses(self, events: np.ndarray) -> bytes:
        array, found = self._array_of(events), []
        for event in events:
            delays = self.delays_of(array, event, ErrorScale())
            fitted = fit_near(array.rays, delays, event["point"], self._rng(event))
            found.append((fitted.chi2(delays)[0], delays.left_free(fitted.freedom())[0]))
        return np.array(found, _MISSES).tobytes()

    def _place_each(self, events: np.ndarray) -> bytes:
        array, events, rate = self._array_of(events), events.copy(), self.array.told.samples_per_unit
        for event in events:
            delays = self.delays_of(array, event, ErrorScale(*event["error_scale"]))
            place, doubts, fitted = locate_one(array, delays, event["point"], self._rng(event))
            set_place(event, place)
            event["point"], event["error"] = fitted.parameters, fitted.resolution(delays)[0]
            event["origin"] = np.nanmean(event["picks"]) - (place.travel_time or 0.0) * rate
            event["origin_std"] = np.hypot((place.travel_time_std or 0.0) * rate, event["timing_std"])
            event["residuals"] = np.where(fitted.used, fitted.misses(delays.std), np.nan)[:, 0]
            codes = {each.code for each in doubts}
            for code in PLACE_DOUBTS:
                event["doubts"][code] = code in codes
        events["arrivals"] = events["origin"][:, None] + array.travel_times(events["point"], events["height"])
        return events.tobytes()

    def _rng(self, event: np.void) -> np.random.Generator:
        """By the event's own picks, so that no other event changes its draws."""
        picks = np.nan_to_num(event["picks"] - event["origin"])
        return np.random.default_rng([self.seed, *picks.astype("<f4").view("<u4")])


def _runs(labels: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The indices of equal `labels`, by rising label and at `most` so many at a time."""
    order = np.argsort(labels, kind="stable")
    for own in np.split(order, 1 + np.flatnonzero(np.diff(labels[order]))):
        yield from (own[at : at + most] for at in range(0, len(own), most))


def delays_of(events: np.ndarray, scale: ErrorScale | None = None) -> Delays:
    """The `picks` of `events`, each centred. The `scale` is as in `Delays`."""
    picks, std = events["picks"], np.nan_to_num(events["pick_std"].astype(float), nan=1.0).T.copy()
    tau, heard = (
        np.nan_to_num(picks - np.nanmean(picks, axis=1, keepdims=True)).T.copy(),
        np.isfinite(picks).T.copy(),
    )
    return Delays(tau, np.diag(std.ravel() ** 2), heard, std, np.zeros(heard.shape, bool), True, scale)
