"""Make the files in scans/: one phase turns into another as a powder is heated, and both expand."""

from pathlib import Path

import numpy as np

# Each phase's peaks as 2-theta and height, and by how many percent its Q falls over the series.
PHASES = (
    ({21.3: 1.0, 29.8: 0.55, 36.9: 0.7, 48.2: 0.3, 57.5: 0.4}, 0.8),
    ({25.6: 0.8, 30.4: 1.0, 43.1: 0.5, 53.7: 0.35}, 0.3),
)
SCANS, COUNTS, WIDTH = 12, 2000, 0.22


def scan(heat: float, rng: np.random.Generator) -> np.ndarray:
    """Rows of 2-theta and counts, for `heat` from 0 to 1."""
    angles, turned = np.linspace(15, 65, 501), 0.1 + 0.8 / (1 + np.exp(-8 * (heat - 0.5)))
    signal = (0.25 + 0.1 * heat) * np.exp(-(angles - 15) / 25)
    for (peaks, expansion), amount in zip(PHASES, (1 - turned, turned), strict=True):
        for centre, height in peaks.items():
            moved = 2 * np.degrees(np.arcsin(np.sin(np.radians(centre / 2)) * (1 - heat * expansion / 100)))
            signal += amount * height * np.exp(-0.5 * ((angles - moved) / WIDTH) ** 2)
    return np.column_stack([angles, rng.poisson(COUNTS * signal)])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for number in range(SCANS):
        path = Path(__file__).with_name("scans") / f"{300 + 50 * number}K.xy"
        np.savetxt(path, scan(number / (SCANS - 1), generator), "%.1f %d", header="2theta counts")
