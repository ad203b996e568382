"""From picks to places, with errors as large as the job's own events show them to be."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.events import place_columns, place_type
from ..data.records import Records
from ..location.describe import Site
from ..location.fitting import Delays
from ..location.locate import fit_near, locate_one
from ..location.paths import ErrorScale, pooled, testimony
from ..parallel.workers import Workers
from ..support.columns import table_from

# The doubts about an event's place. An event holds the sum of two to the power of each one's index.
DOUBTS = ("unexplained", "unchecked", "ring", "mirror", "rival", "pressed", "far", "vague", "thin")
# The filters of `prepare` move an arrival by about this many samples, by its shape and loudness.
_FILTER_ERROR = 0.5
# The errors are measured on at most so many events. Faint ones are timed worse, so each learns from so many of those
# that are nearest to it in score.
_MEASURED, _AS_STRONG = 120, 12
# Events to a task, which then takes far longer than dealing it.
_TOGETHER = 16
_MISSES = np.dtype([("chi2", float), ("freedom", float)])


class Locator(NamedTuple):
    """At a `site` whose speed may be off by the share `speed_error`, for records with this `head`."""

    site: Site
    speed_error: float
    seed: int
    head: Records

    def rng(self, event: np.void) -> np.random.Generator:
        """By the event's own picks, so that no other event changes its draws."""
        return np.random.default_rng([self.seed, *np.nan_to_num(event["picks"]).astype("<f4").view("<u4")])


def located_type(rows: int, dims: int) -> np.dtype:
    """An event's `origin` is in samples, and its picks count from that. `error` is how far one usually is off."""
    return np.dtype([
        *((name, "<f8") for name in ("origin", "origin_std", "error")), ("doubts", "<i8"), ("point", "<f8", dims),
        *place_type(dims), *((name, "<f4", rows) for name in ("picks", "pick_std", "residuals")),
    ])  # fmt: skip


def delays_of(
    picks: np.ndarray, std: np.ndarray, speed_error: float = 0.0, scale: ErrorScale | None = None
) -> Delays:
    """The `picks` (E, N) of events, each centred. The other arguments are as in `Delays`."""
    picks, std = picks.astype(float), np.nan_to_num(std.astype(float), nan=1.0).T.copy()
    heard, tau = (
        np.isfinite(picks).T.copy(),
        np.nan_to_num(picks - np.nanmean(picks, axis=1, keepdims=True)).T.copy(),
    )
    return Delays(
        tau, np.diag(std.ravel() ** 2), heard, std, np.zeros(heard.shape, bool), True, speed_error, scale
    )


def error_scales(locator: Locator, events: np.ndarray, places: np.ndarray, workers: Workers) -> np.ndarray:
    """(E, 2): each one's `ErrorScale`, from the misses of the others. `places` (E,) numbers each one's place."""
    order = np.argsort(events["score"], kind="stable")
    sample = order[np.linspace(0, len(order) - 1, min(len(order), _MEASURED)).round().astype(int)]
    misses = _in_batches(_misses, _MISSES, locator, workers, "", events[sample])
    told, scales = testimony(misses["chi2"], misses["freedom"]), np.zeros((len(events), 2))
    ranks = np.searchsorted(events["score"][sample], events["score"])
    firsts = np.clip(ranks - _AS_STRONG // 2, 0, max(len(sample) - _AS_STRONG - 1, 0))

    def scale_from(first: int, without: int = -1) -> ErrorScale:
        others = np.arange(len(sample))[first : first + _AS_STRONG + 1]
        others = others[sample[others] != without]
        # The events of one place share their paths' errors but not their picks', so they count as fewer.
        alike = np.sum(places[sample[others], None] == places[sample[others]], axis=1)
        return pooled(alike**-0.5 @ told[others])

    for first in np.unique(firsts).tolist():
        scales[firsts == first] = scale_from(first)
    for i in sample.tolist():
        scales[i] = scale_from(firsts[i], i)
    return scales


def located(
    locator: Locator, events: np.ndarray, scales: np.ndarray, workers: Workers, noun: str = ""
) -> np.ndarray:
    """A row of `located_type` for each of the `events`, which have an `origin`, picks from it, and a rough `point`."""
    columns = located_type(len(locator.site.names), locator.site.rays.dims)
    return _in_batches(_place, columns, locator, workers, noun, events, scales)


def _in_batches(
    function: Any, columns: np.dtype, locator: Locator, workers: Workers, noun: str, *tables: np.ndarray
) -> np.ndarray:
    """The rows that `function` gives. They travel as bytes, which spares rank 0 any work on single events."""
    tasks = [tuple(own[at : at + _TOGETHER] for own in tables) for at in range(0, len(tables[0]), _TOGETHER)]
    return np.frombuffer(
        bytearray().join(workers.map(_batch, (function, columns, locator), tasks, noun)), columns
    )


def _batch(shared: tuple[Any, np.dtype, Locator], *tables: np.ndarray) -> bytes:
    function, columns, locator = shared
    return table_from([function(locator, *row) for row in zip(*tables, strict=True)], columns).tobytes()


def _misses(locator: Locator, event: np.void) -> dict[str, float]:
    delays = delays_of(event["picks"][None], event["pick_std"][None], scale=ErrorScale())
    fitted = fit_near(locator.site.rays, delays, event["point"], locator.rng(event))
    return {"chi2": fitted.chi2(delays)[0], "freedom": max(fitted.freedom()[0], 0.0)}


def _place(locator: Locator, event: np.void, scale: np.ndarray) -> dict[str, Any]:
    picks, rate = event["picks"].astype(float), locator.site.rays.samples_per_unit
    delays = delays_of(picks[None], event["pick_std"][None], locator.speed_error, ErrorScale(*scale))
    delays = replace(delays, clock_errors=locator.head.timing_errors(event["origin"], np.arange(len(picks))))
    place, doubts, fitted = locate_one(locator.site, delays, event["point"], locator.rng(event))
    origin = np.nanmean(picks) - (place.travel_time or 0.0) * rate
    return place_columns(place) | {
        "origin": event["origin"] + origin,
        "origin_std": np.hypot((place.travel_time_std or 0.0) * rate, _FILTER_ERROR),
        "error": fitted.resolution(delays)[0], "point": fitted.parameters,
        "doubts": sum(2 ** DOUBTS.index(each.code) for each in doubts if each.code != "set aside"),
        "picks": picks - origin, "pick_std": event["pick_std"],
        "residuals": np.where(fitted.used, fitted.misses(delays.std), np.nan)[:, 0],
    }  # fmt: skip
