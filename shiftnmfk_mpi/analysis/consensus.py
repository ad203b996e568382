"""The centroids: one set of factors from the restarts that agree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..data.solution import Restarts
from ..model import best_lags, delay
from ..solver import Factors, Problem, cost, search_band
from .cluster import Clusters

# A delay is contested when more than this share of the restarts that fit alike put it on another peak.
CONTESTED = 0.3


@dataclass(frozen=True)
class Consensus:
    """The factors, with the spread over restarts of tau (n, K), in samples, and of H (K, length), over its peak.

    `contested` (n, K) marks the delays on whose peak the restarts disagree.
    """

    factors: Factors
    tau_spread: np.ndarray
    H_spread: np.ndarray
    contested: np.ndarray


def with_factors(agreed: Consensus, better: Factors) -> Consensus:
    """Another fit of the same count, with each spread moved to the source that is most like its own."""

    def unit(rows: np.ndarray) -> np.ndarray:
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)

    lags, likeness = best_lags(unit(better.H)[:, None], unit(agreed.factors.H)[None])
    # Sources that sound alike differ in where they are loud.
    new, old = linear_sum_assignment(likeness + unit(better.W.T) @ unit(agreed.factors.W.T).T, maximize=True)
    H_spread = np.abs(delay(agreed.H_spread[old], lags[new, old]))
    return Consensus(better, agreed.tau_spread[:, old], H_spread, agreed.contested[:, old])


def consensus(
    restarts: Restarts,
    best: Factors,
    clusters: Clusters,
    problem: Problem,
    refit: Callable[[Problem, Factors], Factors] | None,
) -> Consensus:
    """The centroids of the clusters after their `refit`, in the `best` restart's order; or that one, if far better."""
    rows = clusters.rows
    members = clusters.members[:, None, :]
    W = np.take_along_axis(restarts.W[rows][:, problem.live], members, axis=2) * clusters.norms[:, None]
    tau = np.take_along_axis(restarts.tau[rows][:, problem.live], members, axis=2)
    tau = tau * problem.records.samples_per_unit + (clusters.lags - clusters.lags[0])[:, None]
    tau -= problem.length * np.round((tau - tau[0]) / problem.length)
    # Medians, because one restart with one sensor on a wrong peak would drag a mean off every peak.
    middle_W, middle_tau = np.median(W, axis=0) / problem.scale[:, None], np.median(tau, axis=0)
    best = best.of_sources(clusters.members[0])
    H = delay(clusters.centroids, clusters.lags[0])
    recorded = problem.samples
    H[:, recorded:] = best.H[:, recorded:] / np.maximum(clusters.norms[0], 1e-300)[:, None]
    centroids = refit(problem, Factors(middle_W, H, middle_tau, best.offset)) if refit else best
    factors = centroids if cost(problem, centroids) <= 1.02 * cost(problem, best) else best
    peaks = np.maximum(clusters.centroids.max(axis=1, keepdims=True), 1e-300)
    elsewhere = np.abs(tau - middle_tau) > 2 * search_band(problem).pulse
    back, contested = np.argsort(clusters.members[0]), elsewhere.mean(axis=0) > CONTESTED
    return Consensus(
        factors.of_sources(back),
        tau.std(axis=0)[:, back],
        (clusters.spread / peaks)[back],
        contested[:, back],
    )
