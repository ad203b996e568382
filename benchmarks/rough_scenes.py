"""Three sources with cut pulses, 10% gaps, baselines and a dead sensor, all at once."""

import argparse

import numpy as np
from common import LAWS, scene, spread, worst_miss

from shiftnmfk_mpi import identify


def trial(seed: int, restarts: int) -> tuple[bool, float, float]:
    """Whether K is right, the worst miss, and the share of coordinates within their intervals."""
    truth = scene(
        sources=3, sensors=16, samples=256, noise=0.05, seed=seed, gain_spread=0.3, amplitude_law=LAWS[seed % 2],
        cut=True, gaps=0.1, floor=1.0, dead=1,
    )  # fmt: skip
    result = identify(truth.V, truth.sensors, restarts=restarts, boundary="open")
    miss = worst_miss(result, truth)
    if miss > 0.03:
        print(f"seed {seed}: found {result.n_sources}, miss {miss:.3f}", *result.warnings, sep="\n  ")
        return result.n_sources == 3, miss, np.nan
    low, high = np.moveaxis([place.position_interval for place in result.location.places], 2, 0)
    nearest = truth.positions[
        np.linalg.norm(result.positions[:, None] - truth.positions, axis=2).argmin(axis=1)
    ]
    return True, miss, float(np.mean((low <= nearest) & (nearest <= high)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--restarts", type=int)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    jobs = [(options.first_seed + index, options.restarts) for index in range(options.scenes)]
    right, misses, held = np.transpose(spread(trial, jobs, options.processes))
    print(
        f"Right K: {right.sum():.0f} of {len(jobs)}; and all within 3% of the width: {np.sum(misses <= 0.03)}"
    )
    print(
        f"Median worst miss: {np.median(misses):.2%}; coordinates in their 95% interval: {np.nanmean(held):.1%}"
    )


if __name__ == "__main__":
    main()
