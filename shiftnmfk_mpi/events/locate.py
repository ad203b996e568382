"""From picks to places."""

from typing import Any

import numpy as np

from ..data.events import place_columns
from ..data.window import DOUBTS
from ..location.checks import WIDEST_SCATTER
from ..location.describe import Site
from ..location.fitting import Delays
from ..location.locate import locate_one

# The filters of `prepare` move an arrival by about this many samples, by its shape and loudness.
_FILTER_ERROR = 0.5


def delays_of(picks: np.ndarray, std: np.ndarray, speed_error: float = 0.0) -> Delays:
    """The `picks` (E, N) of events, each centred. `speed_error` is the share by which the speed may be off."""
    heard, tau = (
        np.isfinite(picks).T,
        np.nan_to_num(picks - np.nanmean(picks, axis=1, keepdims=True)).T.copy(),
    )
    std = np.nan_to_num(std, nan=1.0).T.copy()
    covariance = np.diag(std.ravel() ** 2) + speed_error**2 * np.outer(tau, tau)
    return Delays(tau, covariance, heard.copy(), std, np.zeros(heard.shape, bool), real_paths=True)


def located(
    site: Site, picks: np.ndarray, std: np.ndarray, near: np.ndarray, speed_error: float, rng: np.random.Generator
) -> dict[str, Any] | None:  # fmt: skip
    """The columns of `event_type` that an event's or a source's `picks` (N,) give. None if too few sensors hear it."""
    if not np.isfinite(picks).any():
        return None
    delays = delays_of(picks[None], std[None], speed_error)
    if (found := locate_one(site, delays, near, rng)) is None:
        return None
    (place, doubts, fitted), rate = found, site.rays.samples_per_unit
    origin = np.nanmean(picks) - (place.travel_time or 0.0) * rate
    scatter = np.clip(fitted.scatter[0], *(fitted.path_errors() * [1, WIDEST_SCATTER]))
    return place_columns(place) | {
        "origin": origin, "origin_std": np.hypot((place.travel_time_std or 0.0) * rate, _FILTER_ERROR),
        "error": np.hypot(np.nanmin(std), scatter), "point": fitted.parameters,
        "doubts": sum(2 ** DOUBTS.index(each.code) for each in doubts if each.code != "set aside"),
        "picks": picks - origin, "pick_std": std,
        "residuals": np.where(fitted.used, fitted.misses(delays.std), np.nan)[:, 0],
    }  # fmt: skip
