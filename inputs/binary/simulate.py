"""Writes spectra.csv and truth.csv: ten normalised spectra of two stars that orbit each other."""

from pathlib import Path

import numpy as np

LIGHT = 299_792.458  # In km/s.
WAVELENGTHS = np.linspace(516.0, 519.0, 601)  # In nm.
# For each star: how fast it orbits in km/s, its share of the light, and the width of its lines in nm.
STARS = [(70.0, 0.6, 0.022), (-95.0, 0.4, 0.014)]
NOISE = 0.005


def simulate(rng):
    """The spectra (10, M), and each star's velocity (10, 2) in them."""
    phases = np.sort(rng.uniform(0, 1, 10))
    velocities = np.outer(np.sin(2 * np.pi * phases), [speed for speed, _, _ in STARS])
    spectra = NOISE * rng.standard_normal((len(phases), len(WAVELENGTHS)))
    for velocity, (_, share, width) in zip(velocities.T, STARS, strict=True):
        at_rest = WAVELENGTHS / (1 + velocity[:, None] / LIGHT)
        lines = zip(rng.uniform(515.8, 519.2, 14), rng.uniform(0.1, 0.9, 14), strict=True)
        depths = sum(depth * np.exp(-0.5 * ((at_rest - centre) / width) ** 2) for centre, depth in lines)
        spectra += share * np.exp(-depths)
    return spectra, velocities


if __name__ == "__main__":
    spectra, velocities = simulate(np.random.default_rng(0))
    folder, names = Path(__file__).parent, ",".join(f"night {n + 1}" for n in range(len(spectra)))
    table = np.column_stack([WAVELENGTHS, spectra.T])
    np.savetxt(folder / "spectra.csv", table, "%.3f", ",", header=f"wavelength (nm),{names}", comments="")
    np.savetxt(
        folder / "truth.csv", velocities, "%.2f", ",", header="primary km/s,secondary km/s", comments=""
    )
