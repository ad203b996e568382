"""Whether spectra share a pattern in what a fit leaves of them, or only noise, which may be smooth."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .gumbel import MOST

# The noise's size is measured over so many bins along the axis.
_LOCAL_BINS = 5
# Noise is taken as new after so many times the lag at which it correlates by less than the second number.
_BLOCK_LAGS, _UNRELATED = 4, 0.25
_FEWEST_BLOCKS = 4
# More spectra than this are averaged in groups, which keeps the cost of the draws down.
_MOST_SPECTRA = 128


def evened(residuals: list[np.ndarray], noise: np.ndarray, pulse: float) -> list[np.ndarray]:
    """The `residuals` (n, M) in bins of a `pulse`, and in units of the `noise` (n, M) at each place.

    A spectrum with a large residual is scaled down, so that it cannot make a pattern alone.
    """
    starts = [
        np.arange(0, len(noise), -(-len(noise) // _MOST_SPECTRA)),
        np.arange(0, noise.shape[1], max(int(pulse), 1)),
    ]
    noise, *binned = (
        np.add.reduceat(np.add.reduceat(each, starts[0]), starts[1], axis=1) for each in (noise, *residuals)
    )
    along = uniform_filter1d(np.mean(noise**2, axis=0), _LOCAL_BINS)
    along = np.maximum(along, 0) + 0.1 * along.mean() + 1e-300
    across = [np.mean(each**2 / along, axis=1, keepdims=True) for each in binned]
    return [
        each / np.sqrt(along * (own + own.mean()) + 1e-300) for each, own in zip(binned, across, strict=True)
    ]


def leading_share(rows: np.ndarray) -> float:
    """Of the sum of squares, that one pattern explains."""
    products = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
    return float(np.linalg.eigvalsh(products)[-1] / (np.trace(products) + 1e-300))


def shares_by_chance(noise: np.ndarray, free: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of `leading_share` for `free` spectra of such `noise` (n, bins).

    The axis is cut into blocks that are longer than the noise stays alike, and the spectra are mixed anew in each. So
    the noise may be smooth, and louder in places, and yet no block knows which spectra were high in another.
    """
    bins, free = noise.shape[1], min(free, len(noise))
    longest, total = max(bins // _FEWEST_BLOCKS, 1), np.sum(noise**2)
    lags = (lag for lag in range(1, longest) if np.sum(noise[:, lag:] * noise[:, :-lag]) < _UNRELATED * total)
    length = min(_BLOCK_LAGS * next(lags, longest), longest)
    blocks = np.pad(noise, [(0, 0), (0, -bins % length)]).reshape(len(noise), -1, length).transpose(1, 0, 2)
    sizes = np.linalg.svd(blocks, compute_uv=False)[:, None, :free]
    turns = (np.linalg.qr(rng.standard_normal((len(sizes), free, sizes.shape[2])))[0] for _ in range(MOST))
    return np.array([leading_share(np.hstack(list(each * sizes))) for each in turns])
