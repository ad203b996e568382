"""Series of spectra with a known answer. They are made peak by peak, so they share nothing with the solver."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

TRAITS = {
    "edge": "every component is an absorption edge, with its peaks on the step",
    "closed": "the amounts sum to one",
    "alike": "the amounts stay within a third of their usual ones",
    "widths": "each component's peaks widen and narrow by up to 30%",
    "uneven": "each peak moves by 0.7 to 1.3 times its component's move",
    "correlated": "most of the noise is smooth over five points",
    "faint": "the last component has 3% of the signal",
}


@dataclass(frozen=True)
class Series:
    """The spectra `V` (N, M) along `axis` (M,), the `amounts` (N, K), each component's pattern (K, M), and how far
    each `moves` (N, K): in the axis's unit, or in percent for a stretch. `widths` (N, K) are over the usual ones."""

    axis: np.ndarray
    V: np.ndarray
    amounts: np.ndarray
    patterns: np.ndarray
    moves: np.ndarray
    widths: np.ndarray


def make_series(
    seed: int,
    components: int,
    spectra: int,
    motion: str,
    curved: bool,
    broad: bool,
    noise: float = 0.01,
    points: int = 600,
    traits: Collection[str] = (),
) -> Series:
    """`motion` is "stretch", "shift" or "none". `noise` is a share of the highest peak, and grows with the signal.

    Peaks are part Lorentzian, keep their widths as they move, and fall anywhere, so components overlap.
    The `traits` are those of `TRAITS`, which measured series have.
    """
    rng, axis = np.random.default_rng(seed), np.linspace(1.0, 7.0, points)
    along, width = np.linspace(0, 1, spectra)[:, None], 0.07 if broad else 0.022

    def drift() -> np.ndarray:
        """(N, K) from -1 to 1: a slow swing along the series, with scatter."""
        swing = np.sin(np.pi * (rng.uniform(0.5, 2.5, components) * along + rng.uniform(0, 2, components)))
        return 0.75 * swing + rng.uniform(-0.25, 0.25, (spectra, components))

    amounts = rng.uniform(0.5, 1, components) * (1 + 0.9 * drift())
    moves = {"stretch": 1.0, "shift": 2 * width, "none": 0.0}[motion] * drift()
    widths = 1 + 0.3 * drift() if "widths" in traits else np.ones_like(moves)
    shapes, patterns = np.zeros((components, spectra, points)), np.zeros((components, points))
    for k in range(components):
        for centre in rng.uniform(
            2 if "edge" in traits else 1.5, 6.5, rng.integers(3, 5) if broad else rng.integers(4, 9)
        ):
            height, own_width = rng.uniform(0.25, 1), width * rng.uniform(0.8, 1.3)
            if "edge" in traits:
                height, own_width = 0.4 * height, own_width * centre
            move = moves[:, [k]] * (rng.uniform(0.7, 1.3) if "uneven" in traits else 1)
            moved = centre * (1 + move / 100) if motion == "stretch" else centre + move
            shapes[k] += height * _peak((axis - moved) / own_width / widths[:, [k]]) / widths[:, [k]]
            patterns[k] += height * _peak((axis - centre) / own_width)
        if "edge" in traits:
            edge = rng.uniform(1.9, 2.1)
            moved = edge * (1 + moves[:, [k]] / 100) if motion == "stretch" else edge + moves[:, [k]]
            shapes[k] += _step((axis - moved) / (2 * width) / widths[:, [k]])
            patterns[k] += _step((axis - edge) / (2 * width))
    if "alike" in traits:
        amounts = (amounts + 2 * amounts.mean(axis=0)) / 3
    if "faint" in traits and components > 1:
        signals = amounts.sum(axis=0) * patterns.sum(axis=1)
        amounts[:, -1] *= 0.03 / 0.97 * signals[:-1].sum() / signals[-1]
    if "closed" in traits and components > 1:
        amounts /= amounts.sum(axis=1, keepdims=True)
    V = np.einsum("nk,knm->nm", amounts, shapes)
    top = V.max()
    if curved:
        slope = np.exp(-(axis - 1) / rng.uniform(2, 4, (spectra, 1)))
        hump = np.exp(-(((axis - rng.uniform(3, 5)) / 1.4) ** 2))
        V += top * (rng.uniform(0.2, 0.6, (spectra, 1)) * slope + rng.uniform(0.05, 0.3, (spectra, 1)) * hump)
    scatter = rng.standard_normal(V.shape)
    if "correlated" in traits:
        smooth = gaussian_filter1d(rng.standard_normal(V.shape), 2.0)
        scatter = 0.3 * scatter + 0.95 * smooth / smooth.std()
    V += noise * np.sqrt(top * (0.25 * top + V)) * scatter
    return Series(axis, V, amounts, patterns, moves, widths)


def _step(away: np.ndarray) -> np.ndarray:
    return 0.5 + np.arctan(away) / np.pi


def _peak(away: np.ndarray) -> np.ndarray:
    return 0.75 * np.exp(-(away**2) / 2) + 0.25 / (1 + away**2 / 1.4)
