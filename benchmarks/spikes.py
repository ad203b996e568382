"""Each trial's delay from simulated spikes, by `ShiftNMF` and by tensortools' shifted CP. Both are told the count."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from common import print_table
from scipy.optimize import linear_sum_assignment
from scorecard.matrices import correlations

from shiftnmfk_mpi import ShiftNMF

TRIALS, NEURONS, BINS, MOST_DELAY = 45, 30, 130, 15
Solver = Callable[[np.ndarray, int, int], np.ndarray]


def spikes(rng: np.random.Generator, ensembles: int, peak: float) -> tuple[np.ndarray, np.ndarray]:
    """Counts (trials, neurons, bins), and the delays (trials, ensembles). `peak` is a burst's usual rate in a bin."""
    delays = rng.uniform(-MOST_DELAY, MOST_DELAY, (TRIALS, ensembles))
    gains, rates = rng.uniform(0.5, 1.5, delays.shape), peak * rng.exponential(size=(ensembles, NEURONS, 1))
    onsets = rng.uniform(0.25, 0.75, (ensembles, 1, 1)) * BINS
    bursts = np.exp(-0.5 * ((np.arange(BINS) - delays[..., None, None] - onsets) / 5) ** 2)
    return rng.poisson(0.02 + np.einsum("tk,tknb->tnb", gains, rates * bursts)).astype(float), delays


def ours(counts: np.ndarray, ensembles: int, seed: int) -> np.ndarray:
    return ShiftNMF(ensembles, max_delay=2.2 * MOST_DELAY, random_state=seed).fit(counts).delays_


def shifted_cp() -> Solver:
    import numba
    from tensortools.cpwarp import fit_shifted_cp

    seed_numba = numba.njit(lambda seed: np.random.seed(seed))

    def solve(counts: np.ndarray, ensembles: int, seed: int) -> np.ndarray:
        np.random.seed(seed)
        seed_numba(seed)
        return fit_shifted_cp(
            counts, ensembles, max_shift_axis0=1.1 * MOST_DELAY / BINS, boundary="edge"
        ).u_s.T

    return solve


def measure(solver: Solver, scenes: list[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    solver(scenes[0][0], 1, 0)  # It compiles.
    alike, started = [], time.process_time()
    for seed, (counts, delays) in enumerate(scenes):
        pairs = np.abs(correlations(solver(counts, delays.shape[1], seed).T, delays.T))
        alike.append(pairs[linear_sum_assignment(pairs, maximize=True)].mean())
    return [f"{np.mean(alike):.3f}", f"{(time.process_time() - started) / len(scenes):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=5000)
    options, peer, rows = parser.parse_args(), shifted_cp(), []
    for ensembles, peak in ((1, 0.1), (2, 0.3), (3, 0.3)):
        seeds = range(options.first_seed, options.first_seed + options.scenes)
        scenes = [spikes(np.random.default_rng(seed), ensembles, peak) for seed in seeds]
        rows.append([ensembles, peak, *measure(ours, scenes), *measure(peer, scenes)])
    print_table(["Ensembles", "Peak rate", "Our r", "CPU s", "tensortools' r", "CPU s"], rows)


if __name__ == "__main__":
    main()
