"""How often the count and the positions are right, by the number of sources and the noise."""

import argparse

import numpy as np
from common import LAWS, print_table, scene, spread, worst_miss

from shiftnmfk_mpi import identify


def trial(count: int, noise: float, seed: int, blind: bool, verbose: bool) -> tuple[bool, bool, bool]:
    """Whether K is right; whether every source is also within 5% of the width; whether a miss was silent."""
    rng = np.random.default_rng([seed, count])
    sensors = int(rng.integers(max(9, 4 * count), min(49, 12 + 6 * count) + 1))
    truth = scene(
        sources=count, sensors=sensors, samples=256, noise=noise, seed=100 * seed + count, gain_spread=0.3,
        amplitude_law=LAWS[rng.integers(3)], outside=int(rng.binomial(count, 0.25)),
    )  # fmt: skip
    result = identify(truth.V, None if blind else truth.sensors, chain_steps=500)
    miss = 0.0 if blind and result.n_sources == count else worst_miss(result, truth)
    doubts = [warning for warning in result.warnings if "Markov" not in warning]
    if verbose and miss > 0.05:
        print(
            f"K {count}, seed {seed}, N {sensors}: found {result.n_sources}, miss {miss:.3f}",
            *doubts,
            sep="\n  ",
        )
    return result.n_sources == count, miss <= 0.05, miss > 0.05 and not doubts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blind", action="store_true", help="no sensor positions")
    parser.add_argument("--most", type=int, default=8, help="largest count of sources")
    parser.add_argument("--scenes", type=int, default=6, help="for each count and noise")
    parser.add_argument("--noise", type=float, nargs="+", default=[0.05, 0.2, 0.5, 1.0])
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="describe each miss")
    options = parser.parse_args()
    counts, seeds = range(1, options.most + 1), range(options.first_seed, options.first_seed + options.scenes)
    rows = []
    for noise in options.noise:
        jobs = [(count, noise, seed, options.blind, options.verbose) for count in counts for seed in seeds]
        right, placed, silent = (
            np.reshape(spread(trial, jobs, options.processes), (len(counts), -1, 3)).sum(axis=1).T
        )
        cells = [f"{a}" if options.blind else f"{a} / {b}" for a, b in zip(right, placed, strict=True)]
        rows.append([f"{noise:.0%}", *cells, f"{placed.sum() / len(jobs):.0%}", silent.sum()])
    print(
        f"Of {options.scenes} scenes: right K"
        + ("" if options.blind else " / and all within 5% of the width")
    )
    print_table(["Noise", *(f"K = {count}" for count in counts), "All", "Wrong with no warning"], rows)


if __name__ == "__main__":
    main()
