"""A first guess of the clocks, from the blind factorisation, which needs none. Times are in samples.

Each component's delays are a source's travel times plus the clocks. The clocks are the same for all, so they cancel
between two components, and what is left tells both places.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .. import solver
from ..data.records import Records
from ..location.joint import Joint
from ..medium.frame import random_ball
from ..settings.run import MediumSettings, SearchSettings
from ..support.columns import table_of
from ..support.lags import aligned_lags, correlations

# The factorisation sees the log odds above this, which leaves the clear arrivals alone.
CLEAR = 1.5
# The count is unknown. Too few components give the loudest sources, and too many give copies and parts, which are
# sorted out later. So these are all tried.
COUNTS = (9, 7, 5, 3)
# A row hears a component if its weight has these shares of the upper quartile's and of the highest. Lower ones are
# chance meetings with other sources, and a component that one row dominates is that sensor's own noise.
_HEARS = 0.25, 0.1
# Clocks that may differ by more spans of an event are first aligned on bursts of activity.
_FAR_OFF_SPANS = 2.0
_BURST_STEPS = 24
# The factorisation needs no finer steps than these.
_STEPS_TO_AN_ERROR = 1.2
_TRIAL_PLACES = 1500
_TRIAL_RADII = 4.0  # How far from the array's centre those lie.
_REFERENCE_PATTERNS = 3  # The strongest, which are put at trial places.
_PLACES_PER_REFERENCE = 60
_FITTED_TRIALS = 24
_FIRST_ERROR = 0.04  # As a share of the time to cross the array. It falls from stage to stage.
_STAGES = 4
_STEPS = 4
_MOST_PATTERNS = 16


@dataclass(frozen=True)
class Blind:
    """Clear `arrivals` (rows, M) in steps of `step` samples. They were moved `early` (rows,) by whole steps.

    The delays of a component span at most `bound` steps.
    """

    arrivals: np.ndarray
    step: int
    early: np.ndarray
    bound: float
    seed: int

    @classmethod
    def of(
        cls, clear: np.ndarray, waves: int, longest: float, error: float, clock_error: float, seed: int
    ) -> "Blind":
        """For log odds in which one event spans at most `longest`, and an arrival has this `error`."""
        step = max(round(error / _STEPS_TO_AN_ERROR), 1)
        arrivals = _in_steps(np.maximum(np.nan_to_num(clear) - CLEAR, 0), step)
        longest, apart = longest / step, 2 * clock_error / step
        if apart <= _FAR_OFF_SPANS * longest:
            return cls(arrivals, step, np.zeros(len(clear), int), longest + apart, seed)
        early = np.tile(
            _burst_lags(arrivals.reshape(waves, -1, arrivals.shape[1]).sum(axis=0), longest, apart), waves
        )
        moved = np.zeros((len(arrivals), arrivals.shape[1] - early.min()))
        for row, own, lag in zip(moved, arrivals, early.tolist(), strict=True):
            row[-lag:][: len(own)] = own
        return cls(moved, step, early, _FAR_OFF_SPANS * longest, seed)

    def patterns(self, count: int) -> np.ndarray:
        """The `delays` (rows,) of each component, with NaN where it is not heard, and its `strength`."""
        records = Records(self.arrivals, tuple(map(str, range(len(self.arrivals)))))
        search = SearchSettings(
            seed=self.seed, baseline="none", weights="equal", max_delay=self.bound, boundary="open"
        )
        problem = solver.make_problem(records, search, MediumSettings())
        found = solver.solve(problem, min(count, len(problem.live) - 1), 0)
        hears = found.W > np.max(np.array(_HEARS)[:, None] * np.quantile(found.W, [0.75, 1], axis=0), axis=0)
        delays = np.where(hears, self.step * (found.tau + self.early[:, None]), np.nan).T
        return table_of(
            delays=delays, strength=np.quantile(found.W, 0.6, axis=0) ** 2 * np.sum(found.H**2, axis=1)
        )


def _in_steps(rows: np.ndarray, step: int) -> np.ndarray:
    return gaussian_filter1d(rows, step / 2)[:, ::step]


def _burst_lags(arrivals: np.ndarray, longest: float, apart: float) -> np.ndarray:
    """(N,), none above zero: by how much each sensor's bursts of activity are late, which is `apart` at most."""
    step = max(int(longest / _BURST_STEPS), 1)
    bursts = gaussian_filter1d(_in_steps(arrivals, step), 2.0)
    bursts -= gaussian_filter1d(bursts, 2.0 * _BURST_STEPS)
    lags = aligned_lags(correlations(bursts[..., None], int((apart + longest) / step)))[1]
    return step * (lags - lags.max())


def distinct(patterns: np.ndarray, error: float, fewest_rows: int) -> np.ndarray:
    """(K, rows): the delays of the strongest, with each source once. Its copies vote on each of its delays."""
    patterns = patterns[np.argsort(-patterns["strength"], kind="stable")]
    sources: list[list[np.ndarray]] = []
    for delays in patterns["delays"][np.isfinite(patterns["delays"]).sum(axis=1) > fewest_rows]:
        for own in sources:
            apart = delays - own[0]
            if (
                np.isfinite(apart).sum() >= fewest_rows
                and np.nanmedian(np.abs(apart - np.nanmedian(apart))) < error
            ):
                own.append(delays - np.nanmedian(apart))
                break
        else:
            sources.append([delays - np.nanmedian(delays)])
    voted = []
    for copies in map(np.array, sources[:_MOST_PATTERNS]):
        votes = np.sum(np.abs(copies[:, None] - copies) < 2 * error, axis=1)
        voted.append(copies[votes.argmax(axis=0), np.arange(copies.shape[1])])
    return np.reshape(voted, (-1, patterns["delays"].shape[1]))


def fits(start: Joint, error: float, rng: np.random.Generator) -> list[Joint]:
    """To patterns, each of which is one event of its own source, from many starts. The best comes first."""
    found = [_annealed(trial, error) for trial in _trials(start, rng)]
    return sorted(found, key=lambda fit: fit.cost(error).sum())


def _trials(start: Joint, rng: np.random.Generator) -> list[Joint]:
    rays, sensors, found = start.rays, len(start.recorders), []
    places = rays.within(
        random_ball(rng, _TRIAL_PLACES, rays.dims, 1.0)
        * np.geomspace(0.8, _TRIAL_RADII, _TRIAL_PLACES)[:, None]
    )
    lengths, picks = rays.traced(places)[0].astype(np.float32), start.picks - rays.corrections
    for reference in range(min(_REFERENCE_PATTERNS, len(picks))):
        for place in rng.choice(_TRIAL_PLACES, _PLACES_PER_REFERENCE, replace=False):
            slowness = rays.slowness or _slowness(picks, lengths, rng)
            late = _by_recorder(picks[reference] - slowness * lengths[place], start.recorders)
            best, cost = _best_places(
                picks - np.tile(late, rays.waves), slowness * lengths, slowness * rays.width
            )
            found.append((cost, slowness, np.nan_to_num(late - np.nanmedian(late)), places[best]))
    found.sort(key=lambda trial: trial[0])
    smooth = np.ones((sensors, len(start.clocks.knots))) / rays.samples_per_unit
    return [
        replace(
            start,
            array=replace(start.array, assumed_slowness=slowness),
            points=points,
            clocks=replace(start.clocks, smooth=late[:, None] * smooth),
        )
        for _, slowness, late, points in found[:_FITTED_TRIALS]
    ]


def _annealed(trial: Joint, error: float) -> Joint:
    """Fitted while the assumed errors fall to this one."""
    for scale in np.geomspace(max(_FIRST_ERROR * trial.slowness * trial.rays.width, error), error, _STAGES):
        trial = replace(trial, pick_std=np.full(trial.picks.shape, scale))
        trial = trial.assuming(path_error=scale / 10).fitted(_STEPS)
    return trial


def _slowness(picks: np.ndarray, lengths: np.ndarray, rng: np.random.Generator) -> float:
    """A draw from those at which two places near the array differ about as the patterns do."""
    picks = picks if len(picks) > 1 else np.vstack([picks, 0 * picks])
    spreads = [np.nanstd(own[1:] - own[:-1], axis=1) for own in (picks, lengths[: len(lengths) // 4])]
    return float(np.nanmedian(spreads[0]) / np.median(spreads[1]) * 2 ** rng.uniform(-1, 1))


def _by_recorder(late: np.ndarray, recorders: np.ndarray) -> np.ndarray:
    """(N,) from (rows,): the mean of each recorder's rows."""
    own, is_known = np.resize(recorders, len(late)), np.isfinite(late)
    counts = np.bincount(own, is_known)
    return (np.bincount(own, np.nan_to_num(late)) / np.where(counts, counts, np.nan))[recorders]


def _best_places(picks: np.ndarray, times: np.ndarray, crossing: float) -> tuple[np.ndarray, float]:
    """The place among `times` (G, rows) for each of the `picks` (K, rows), and the loss of them all."""
    is_known, scale = np.isfinite(picks), np.float32(_FIRST_ERROR * crossing)
    misses = (np.nan_to_num(picks).astype(np.float32)[:, None] - times) / scale
    weights = np.broadcast_to(is_known[:, None].astype(np.float32), misses.shape)
    for _ in range(2):
        misses -= (np.einsum("kgn,kgn->kg", misses, weights) / (weights.sum(axis=2) + np.float32(1e-9)))[
            ..., None
        ]
        weights = is_known[:, None] / (1 + misses**2)
    fits = weights.sum(axis=2)
    return fits.argmax(axis=1), -float(np.sum(fits.max(axis=1) / np.maximum(is_known.sum(axis=1), 1)))
