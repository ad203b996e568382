"""A start for spectra: the peaks of one common pattern, sorted into components by how they grow and move.

Components that grow and move nearly alike differ by a few percent. From random factors the search then spends its
freedom on the peaks' shapes, and seldom finds that each peak belongs to one of them.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..model import delay
from ..support.fourier import irfft, rfft
from ..support.peaks import find_peaks
from .band import join, split
from .fit import Fit

_ROUNDS, _DRAWS = 10, 8


def sort_peaks(common: Fit, fit: Fit, rng: np.random.Generator) -> None:
    """Set the factors of `fit` from those of `common`, which has one source."""
    band, problem = fit.band, fit.band.problem
    pattern = irfft(join(common.H, band.bins), band.length)[0]
    aligned = delay(problem.recorded(problem.data), -common.tau[:, 0])
    firsts = np.union1d(0, find_peaks(-gaussian_filter1d(pattern, band.pulse / 4)))
    later = -np.gradient(pattern)
    energy, steepness = (np.add.reduceat(each**2, firsts) + 1e-300 for each in (pattern, later))
    heights = np.add.reduceat(aligned * pattern, firsts, axis=1) / energy
    moves = np.add.reduceat(aligned * later, firsts, axis=1) / np.sqrt(energy * steepness)
    habits = np.vstack([heights, moves * (problem.bound > 0)]).T
    habits /= np.linalg.norm(habits, axis=1, keepdims=True) + 1e-300
    labels = min((_k_means(habits, energy, fit.count, rng) for _ in range(_DRAWS)), key=lambda each: each[0])[
        1
    ]

    members = labels == np.arange(fit.count)[:, None]
    W = np.maximum(
        heights @ (members * energy).T / (members @ energy + 1e-300), 1e-3 * np.abs(heights).mean()
    )
    lags = moves @ (members * np.sqrt(energy * steepness)).T / (members @ steepness + 1e-300) / W
    fit.W[:], fit.tau[:] = W, common.tau + np.clip(lags, -band.pulse, band.pulse)
    owned = np.repeat(members, np.diff([*firsts, band.length]), axis=1)
    fit.H[:] = split(rfft(pattern * owned), band.bins)
    fit.normalise()
    fit.update()


def _k_means(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The scatter that is left and each point's cluster, from centres that are drawn far apart."""
    centres, nearest = np.empty((count, points.shape[1])), np.ones(len(points))
    for k in range(count):
        odds = weights * nearest + 1e-300
        centres[k] = points[rng.choice(len(points), p=odds / odds.sum())]
        nearest = np.minimum(nearest if k else np.inf, np.sum((points - centres[k]) ** 2, axis=1))
    for _ in range(_ROUNDS):
        apart = np.sum((points[:, None] - centres) ** 2, axis=2)
        shares = weights * (apart.argmin(axis=1) == np.arange(count)[:, None])
        centres = shares @ points / (shares.sum(axis=1, keepdims=True) + 1e-300)
    return float(weights @ apart.min(axis=1)), apart.argmin(axis=1)
