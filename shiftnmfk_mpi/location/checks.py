"""Tests of whether the geometry explains the delays at all."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import fdtri

from .fitting import FALSE_ALARM, TOLERANCE, Delays, Fitted, fit_positions
from .multistart import spread_of

# Sources nearer than this share of the array's width are in one place.
ONE_PLACE = 0.02
# Delays that differ by less than this many of their errors, RMS, tell no two places apart.
TWINS = 3.0


def explained_share(fitted: Fitted, delays: Delays, k: int) -> tuple[float, float]:
    """The share of the variance of source k's used delays that is explained, and the RMS miss in samples."""
    used = fitted.used[:, k]
    tau, misses = delays.tau[used, k], fitted.misses(delays.std)[used, k]
    weights = fitted.errors(delays.std)[used, k] ** -2.0
    left = np.average(misses**2, weights=weights)
    total = np.average((tau - np.average(tau, weights=weights)) ** 2, weights=weights)
    return float(max(1 - left / max(total, 1e-300), 0.0)), float(np.sqrt(left))


def fits_reversed(fitted: Fitted, delays: Delays, starts: int, rng: np.random.Generator) -> bool:
    """Whether the delays miss the geometry, and fit it far better with their signs changed."""
    spare = fitted.freedom().sum() + np.sum(delays.heard & ~fitted.used)
    forward = _robust_miss(fitted, delays)
    if spare < 3 or forward < 1.0:
        return False
    likelihood, mirrored = fitted.likelihood, replace(delays, tau=-delays.tau)
    backward = fit_positions(likelihood.rays, mirrored, likelihood.unknowns.speeds, starts // 3, rng)
    # Delays that fit no geometry at all fit one of the two directions better by chance.
    if np.median([explained_share(backward, mirrored, k)[0] for k in range(len(backward.scatter))]) < 0.9:
        return False
    # With few delays to spare a better fit may be luck, so it must be better by more.
    return bool(_robust_miss(backward, mirrored) < forward - max(0.7, 12 / spare))


def better_slowness(fitted: Fitted, delays: Delays) -> float | None:
    """The slowness that the delays ask for, where they plainly contradict a known one."""
    likelihood = fitted.likelihood
    known = likelihood.rays.slowness
    if known is None or not fitted.scatter.any() or fitted.freedom().sum() < 3:
        return None
    free = replace(likelihood, unknowns=replace(likelihood.unknowns, speeds=1))
    parameters = free.maximise(np.append(fitted.parameters, np.log(known)))
    spare = fitted.freedom().sum() - 1
    gain = likelihood.chi2(fitted.parameters) / max(free.chi2(parameters), 1e-300) - 1
    asked = float(free.slownesses(parameters)[0])
    differs = abs(np.log(asked / known)) > TOLERANCE
    return asked if differs and spare * gain > fdtri(1, spare, 1 - FALSE_ALARM) else None


def coinciding(fitted: Fitted) -> list[tuple[int, int]]:
    """The pairs of sources that lie in one place."""
    points, width = fitted.likelihood.points(fitted.parameters), fitted.likelihood.rays.frame.diameter
    pairs = combinations(range(len(points)), 2)
    return [(j, k) for j, k in pairs if np.linalg.norm(points[j] - points[k]) < ONE_PLACE * width]


def twins(fitted: Fitted, delays: Delays) -> list[tuple[int, int]]:
    """The pairs of sources whose places give the same delays, to within the errors of either."""
    likelihood, pairs = fitted.likelihood, combinations(range(len(fitted.scatter)), 2)
    predicted, errors = likelihood.times(fitted.parameters), fitted.resolution(delays)
    return [
        (j, k)
        for j, k in pairs
        if np.std(predicted[:, j] - predicted[:, k]) < TWINS * np.hypot(*errors[[j, k]])
    ]


def _robust_miss(fitted: Fitted, delays: Delays) -> float:
    """The mean of ``log(1 + (miss / noise)^2)`` over all heard delays; noise alone gives about 0.5."""
    floors = [TOLERANCE / 10 * spread_of(tau) for tau in delays.tau.T]
    misses = fitted.misses(delays.std) / np.hypot(delays.std, floors)
    return float(np.mean(np.log1p(misses**2), where=delays.heard))
