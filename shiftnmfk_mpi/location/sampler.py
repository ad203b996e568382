"""Robust Adaptive Metropolis (Vihola, 2012) with several chains and its diagnostics; and importance sampling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ACCEPTANCE = 0.234
KEPT_STEPS = 1000
# The usual bounds (Vehtari et al., 2021), but for an R-hat that a random walk meets in seconds.
MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 200

# Importance sampling.
_DRAWS_OF_EACH_TRY = (800, 1600, 3200)
_ENOUGH_EFFECTIVE = 300
_STUDENT_FREEDOM = 5  # Its heavy tails keep the weights bounded.


@dataclass(frozen=True)
class Chains:
    """Thinned `samples` (chains, draws, P), with each parameter's split R-hat and effective sample size."""

    samples: np.ndarray
    r_hat: np.ndarray
    effective: np.ndarray

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() < MOST_R_HAT and self.effective.min() > LEAST_EFFECTIVE)


def sample(
    log_density: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    shape: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Walk one chain from each of `starts` (chains, P); returns thinned samples (chains, draws, P).

    `log_density` takes all chains at once. Each chain's proposal starts as `shape` (P, P) times a standard
    normal, adapts over a warm-up of half as many steps again, and is then held, so that the samples are exact.
    """
    chains, size = starts.shape
    position, density = starts.copy(), log_density(starts)
    factor = np.tile(shape, (chains, 1, 1))
    thin, warm_up, kept = -(-steps // KEPT_STEPS), steps // 2, []
    for step in range(-warm_up, steps):
        normal = rng.standard_normal((chains, size, 1))
        jump = factor @ normal
        proposal = position + jump[:, :, 0]
        proposed = log_density(proposal)
        chance = np.exp(np.minimum(proposed - density, 0.0))
        accepted = rng.random(chains) < chance
        position = np.where(accepted[:, None], proposal, position)
        density = np.where(accepted, proposed, density)
        if step < 0:
            # S S' becomes S (1 + rate (chance - target) u u') S'. Any square root serves, not only Cholesky's.
            rate = min(1.0, size * (step + warm_up + 1) ** (-2 / 3))
            stretch = np.sqrt(1 + rate * (chance - ACCEPTANCE)) - 1
            row = normal.transpose(0, 2, 1)
            factor += jump * (stretch[:, None, None] / (row @ normal)) * row
        elif step % thin == 0:
            kept.append(position)
    return np.stack(kept, axis=1)


def by_importance(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    shape: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Samples (S, P), from draws about `centre` that adapt to the density; None if too few of them ever count."""
    size = len(centre)
    for draws in _DRAWS_OF_EACH_TRY:
        units = rng.standard_normal((draws, size)) / np.sqrt(
            rng.chisquare(_STUDENT_FREEDOM, (draws, 1)) / _STUDENT_FREEDOM
        )
        drawn = centre + units @ shape.T
        logs = log_density(drawn) + (_STUDENT_FREEDOM + size) / 2 * np.log1p(
            np.sum(units**2, axis=1) / _STUDENT_FREEDOM
        )
        if np.isfinite(logs).sum() < 10 * size:
            return None
        weights = np.exp(logs - logs.max())
        if weights.sum() ** 2 > _ENOUGH_EFFECTIVE * (weights @ weights):
            return drawn[
                np.searchsorted(np.cumsum(weights), (np.arange(draws) + 0.5) / draws * weights.sum())
            ]
        # Flattened, so that a few heavy draws do not shrink the next try.
        weights = np.sqrt(weights) / np.sqrt(weights).sum()
        centre = weights @ drawn
        _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * (drawn - centre), full_matrices=False)
        shape = axes.T * sizes
    return None


def diagnose(samples: np.ndarray) -> Chains:
    """R-hat and effective size on the ranks of the split chains, so that heavy tails do not hide anything."""
    chains, draws, size = samples.shape
    half = draws // 2
    split = samples[:, : 2 * half].reshape(-1, size)
    places = np.column_stack([np.searchsorted(np.sort(column), column) for column in split.T])
    ranks = places.reshape(2 * chains, half, size) / len(split)
    within = ranks.var(axis=1, ddof=1).mean(axis=0) + 1e-12
    total = within * (half - 1) / half + ranks.mean(axis=1).var(axis=0, ddof=1)
    spectrum = np.fft.rfft(ranks - ranks.mean(axis=1, keepdims=True), 2 * half, axis=1)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : half - half % 2].mean(axis=0) / half
    # Geyer's rule: sum the autocorrelations in pairs, up to the first pair that is not positive.
    pairs = (1 - (within - covariance) / total).reshape(-1, 2, size).sum(axis=1)
    time = 2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - 1
    moved = np.ptp(split, axis=0) > 0
    return Chains(samples, np.sqrt(total / within), np.where(moved, len(split) / np.maximum(time, 1.0), 1.0))
