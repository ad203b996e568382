"""Equal-size clustering of the restarts' aligned waveforms by cosine, and the clusters' centroids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..data.solution import Restarts
from ..model import best_lags, delay, half_lags_within
from ..solver import Factors, Problem, cost, search_band
from ..support.fourier import irfft, rfft

BATCH_VALUES = 200_000
MOST_PASSES = 4

Reader = Callable[[np.ndarray], np.ndarray]
# A delay is contested when more than this share of the restarts that fit alike put it on another peak.
CONTESTED = 0.3


@dataclass(frozen=True)
class Clusters:
    """The clusters of P restarts' D waveforms.

    Attributes
    ----------
    rows : (P,)
        Those that were clustered.
    members : (P, D)
        Which source of each restart is in each cluster.
    lags, norms : (P, D)
        Each member is its norm times a unit waveform that lies this many samples after its cluster's.
    centroids, spread : (D, M)
        Mean and standard deviation of the aligned unit waveforms.
    silhouettes : (D,) or None
        Each cluster's mean; None for a single restart. With D = 1 there is no other cluster, and the
        distance to one is taken as 1, that of an unrelated waveform.
    """

    rows: np.ndarray
    members: np.ndarray
    lags: np.ndarray
    norms: np.ndarray
    centroids: np.ndarray
    spread: np.ndarray
    silhouettes: np.ndarray | None

    def are_stable(self, least_silhouette: float) -> bool:
        return self.silhouettes is None or bool(self.silhouettes.min() >= least_silhouette)


def cluster(
    read: Reader, rows: np.ndarray, patterns: np.ndarray | None = None, reach: float = np.inf
) -> Clusters:
    """Cluster the waveforms of `rows`, starting from those of the first. `read` takes rising rows.

    With complex `patterns` (P, N, D), two sources are only as alike as their patterns are too. Waveforms are
    aligned by up to `reach` samples.
    """
    centroids = _unit(read(rows[:1])[0])[0]
    total, count = len(rows), len(centroids)
    members = np.full((total, count), -1)
    lags, norms, own, other = np.zeros((4, total, count))
    alike = np.ones((total, count, count))
    if patterns is not None:
        patterns = _unit(patterns.transpose(0, 2, 1))[0]
        alike = np.abs(patterns @ patterns[0].conj().T)
    for passes in range(1, MOST_PASSES + 1):
        previous = members.copy()
        sums, squares = np.zeros((2, *centroids.shape))
        for at, waveforms in _batches(read, rows, centroids.size * count):
            units, sizes = _unit(waveforms)
            products = _aligned_products(units, centroids, reach) * alike[at]
            members[at] = [linear_sum_assignment(each.T, maximize=True)[1] for each in products]
            pick = np.arange(len(at))[:, None], members[at]
            lags[at], own[at] = best_lags(units[pick], centroids, reach)
            norms[at] = sizes[pick]
            other[at] = np.max(products[pick], axis=2, where=~np.eye(count, dtype=bool), initial=0.0)
            aligned = delay(units[pick], -lags[at])
            sums += aligned.sum(axis=0)
            squares += (aligned**2).sum(axis=0)
        centroids = sums / total
        # Clusters that fall apart never settle entirely, and one label in a hundred moves no silhouette.
        if passes > 1 and np.mean(members != previous) <= 0.01:
            break
    spread = np.sqrt(np.maximum(squares / total - centroids**2, 0.0))
    return Clusters(
        rows, members, lags, norms, centroids, spread, _silhouettes(own, other) if total > 1 else None
    )


def _silhouettes(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From each member's mean cosine with its own cluster, itself included, and with the nearest other."""
    inside = np.maximum(1 - own, 0.0) * len(own) / (len(own) - 1)
    outside = np.maximum(1 - other, 0.0)
    return np.mean((outside - inside) / np.maximum(np.maximum(inside, outside), 1e-12), axis=0)


def _batches(read: Reader, rows: np.ndarray, values_each: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    order, size = np.argsort(rows), max(1, BATCH_VALUES // values_each)
    for start in range(0, len(rows), size):
        at = order[start : start + size]
        yield at, read(rows[at])


def _unit(waveforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    norms = np.linalg.norm(waveforms, axis=-1)
    return waveforms / np.maximum(norms, 1e-300)[..., None], norms


def _aligned_products(units: np.ndarray, centroids: np.ndarray, reach: float) -> np.ndarray:
    """(P, D, D): the inner product of each waveform with each centroid at their best lag, to a half sample."""
    length = units.shape[2]
    cross = rfft(units.reshape(-1, length))[:, None] * rfft(centroids).conj()
    if length % 2 == 0:
        cross[..., -1] /= 2
    products = irfft(cross.reshape(-1, cross.shape[2]), 2 * length)
    return 2 * products[:, half_lags_within(reach, length)].max(axis=1).reshape(*units.shape[:2], -1)


@dataclass(frozen=True)
class Consensus:
    """The factors, with the spread over restarts of tau (n, K), in samples, and of H (K, length), over its peak.

    `contested` (n, K) marks the delays on whose peak the restarts disagree.
    """

    factors: Factors
    tau_spread: np.ndarray
    H_spread: np.ndarray
    contested: np.ndarray

    @classmethod
    def of(cls, factors: Factors) -> "Consensus":
        """For a single fit."""
        return cls(factors, 0 * factors.tau, 0 * factors.H, np.zeros(factors.tau.shape, bool))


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
    peaks = np.maximum(np.abs(clusters.centroids).max(axis=1, keepdims=True), 1e-300)
    elsewhere = np.abs(tau - middle_tau) > 2 * search_band(problem).pulse
    back, contested = np.argsort(clusters.members[0]), elsewhere.mean(axis=0) > CONTESTED
    return Consensus(
        factors.of_sources(back),
        tau.std(axis=0)[:, back],
        (clusters.spread / peaks)[back],
        contested[:, back],
    )
