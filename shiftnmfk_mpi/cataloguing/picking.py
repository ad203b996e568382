"""When an event reached each sensor, and the place that those times give."""

from dataclasses import dataclass

import numpy as np

from ..data.location import Place
from ..location.checks import WIDEST_SCATTER
from ..location.describe import Site
from ..location.fitting import Delays
from ..location.locate import locate_one
from ..scan.grid import PICK_ERROR
from ..scan.stack import arrival_prior, log_odds

# A pick lies within this many errors of the time that is due.
_REACH = 5
# A sensor hears an event where the arrival is at least as likely as not.
_HEARD = 0.5
# A peak that is noise lies about this many errors from the true time.
_NOISE_SCATTER = 2.0


@dataclass(frozen=True)
class Picks:
    """The `times` (N,) of one event's arrivals and their `std`, in samples; NaN where it was not heard."""

    times: np.ndarray
    std: np.ndarray

    @property
    def heard(self) -> np.ndarray:
        return np.isfinite(self.times)


@dataclass(frozen=True)
class Located:
    """A `place`, the same `point` in the array's frame, the sample of its `origin`, and the codes of its `doubts`.

    `residuals` (N,) are NaN where a pick was not used. `error` is how far a pick usually lies from the truth.
    """

    place: Place
    point: np.ndarray
    origin: float
    doubts: tuple[str, ...]
    residuals: np.ndarray
    error: float


def pick(surprise: np.ndarray, due: np.ndarray, error: float, width: float) -> tuple[Picks, float]:
    """The likeliest peak of `surprise` (N, length) near each time that is `due` (N,), and the event's score."""
    reach, rows = int(_REACH * error + 2 * width) + 2, np.arange(len(due))
    at = np.rint(due).astype(int)[:, None] + np.arange(-reach, reach + 1)
    inside = (at >= 0) & (at < surprise.shape[1])
    odds = np.expm1(np.nan_to_num(surprise[rows[:, None], at % surprise.shape[1]])) * inside
    logs = log_odds(odds, error)[:, reach]
    is_peak = (odds[:, 1:-1] > odds[:, :-2]) & (odds[:, 1:-1] >= odds[:, 2:])
    likely = is_peak * (odds * arrival_prior(at - due[:, None], np.hypot(error, width)))[:, 1:-1]
    best = 1 + likely.argmax(axis=1)
    # The root of the odds is the onset itself, whose peak is nearest to a parabola.
    before, here, after = (np.sqrt(odds[rows, best + step]) for step in (-1, 0, 1))
    times = at[rows, best] + (after - before) / np.maximum(2 * (2 * here - before - after), 1e-300)
    sure = -np.expm1(-logs) * likely.max(axis=1) / np.maximum(likely.sum(axis=1), 1e-300)
    std = np.sqrt((PICK_ERROR * width) ** 2 + (1 - sure) * (_NOISE_SCATTER * error) ** 2)
    return Picks(np.where(sure > _HEARD, times, np.nan), np.where(sure > _HEARD, std, np.nan)), float(
        logs.sum()
    )


def delays_of(picks: list[Picks], speed_error: float = 0.0) -> Delays:
    """Several events' picks, each centred. `speed_error` is the share by which the speed may be off."""
    heard = np.column_stack([each.heard for each in picks])
    tau = np.nan_to_num(np.column_stack([each.times - np.nanmean(each.times) for each in picks]))
    std = np.nan_to_num(np.column_stack([each.std for each in picks]), nan=1.0)
    covariance = np.diag(std.ravel() ** 2) + speed_error**2 * np.outer(tau, tau)
    return Delays(tau, covariance, heard, std, np.zeros_like(heard), real_paths=True)


def place(
    site: Site, picks: Picks, near: np.ndarray, speed_error: float, rng: np.random.Generator
) -> Located | None:
    """Locate one event or source, as `run` does. None if too few sensors hear it."""
    found = (
        locate_one(site, delays := delays_of([picks], speed_error), near, rng) if picks.heard.any() else None
    )
    if found is None:
        return None
    located, doubts, fitted = found
    origin = np.nanmean(picks.times) - (located.travel_time or 0.0) * site.rays.samples_per_unit
    residuals = np.where(fitted.used, fitted.misses(delays.std), np.nan)[:, 0]
    error = np.hypot(
        np.nanmin(picks.std), np.clip(fitted.scatter[0], *(fitted.path_errors() * [1, WIDEST_SCATTER]))
    )
    codes = tuple(each.code for each in doubts if each.code != "set aside")
    return Located(located, fitted.parameters, float(origin), codes, residuals, float(error))
