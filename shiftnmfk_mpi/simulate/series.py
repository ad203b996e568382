"""Series of spectra with a known answer. They are made peak by peak, so they share nothing with the solver."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Series:
    """The spectra `V` (N, M) along `axis` (M,), the `amounts` (N, K), each component's pattern (K, M), and how far
    each `moves` (N, K): in the axis's unit, or in percent for a stretch."""

    axis: np.ndarray
    V: np.ndarray
    amounts: np.ndarray
    patterns: np.ndarray
    moves: np.ndarray


def make_series(
    seed: int,
    components: int,
    spectra: int,
    motion: str,
    curved: bool,
    broad: bool,
    noise: float = 0.01,
    points: int = 600,
) -> Series:
    """`motion` is "stretch", "shift" or "none". `noise` is a share of the highest peak, and grows with the signal.

    Peaks are part Lorentzian, keep their widths as they move, and fall anywhere, so components overlap.
    """
    rng, axis = np.random.default_rng(seed), np.linspace(1.0, 7.0, points)
    along, width = np.linspace(0, 1, spectra)[:, None], 0.07 if broad else 0.022

    def drift() -> np.ndarray:
        """(N, K) from -1 to 1: a slow swing along the series, with scatter."""
        swing = np.sin(np.pi * (rng.uniform(0.5, 2.5, components) * along + rng.uniform(0, 2, components)))
        return 0.75 * swing + rng.uniform(-0.25, 0.25, (spectra, components))

    amounts = rng.uniform(0.5, 1, components) * (1 + 0.9 * drift())
    moves = {"stretch": 1.0, "shift": 2 * width, "none": 0.0}[motion] * drift()
    V, patterns = np.zeros((spectra, points)), np.zeros((components, points))
    for k in range(components):
        for centre in rng.uniform(1.5, 6.5, rng.integers(3, 5) if broad else rng.integers(4, 9)):
            height, own_width = rng.uniform(0.25, 1), width * rng.uniform(0.8, 1.3)
            moved = centre * (1 + moves[:, [k]] / 100) if motion == "stretch" else centre + moves[:, [k]]
            V += amounts[:, [k]] * height * _peak((axis - moved) / own_width)
            patterns[k] += height * _peak((axis - centre) / own_width)
    top = V.max()
    if curved:
        slope, hump = (
            np.exp(-(axis - 1) / rng.uniform(2, 4, (spectra, 1))),
            np.exp(-(((axis - rng.uniform(3, 5)) / 1.4) ** 2)),
        )
        V += top * (rng.uniform(0.2, 0.6, (spectra, 1)) * slope + rng.uniform(0.05, 0.3, (spectra, 1)) * hump)
    V += noise * np.sqrt(top * (0.25 * top + V)) * rng.standard_normal(V.shape)
    return Series(axis, V, amounts, patterns, moves)


def _peak(away: np.ndarray) -> np.ndarray:
    return 0.75 * np.exp(-(away**2) / 2) + 0.25 / (1 + away**2 / 1.4)
