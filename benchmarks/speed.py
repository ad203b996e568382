"""Correct restarts per CPU second on one core: ours, our --solver paper, tensortools and an earlier release.

With --release it also runs under that checkout, so it uses only names that every release has.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import print_table, scene
from scipy.stats import beta
from scorecard.files import data_folder

from shiftnmfk_mpi import factorize
from shiftnmfk_mpi.simulate import match

Solver = Callable[[np.ndarray, int, int], tuple[np.ndarray, np.ndarray]]
SIMILAR = {"similar-H16": 0.21, "similar-H23": 0.44, "similar-H29": 0.65, "similar-H36": 0.83}
DRAWS = 4000


def data_sets() -> dict[str, tuple[np.ndarray, ...]]:
    """V, W, H and tau of the paper's eight sets, or of simulated ones of the same sizes."""
    if folder := data_folder("paper"):
        files = ("Observation", "Wtrue", "Htrue", "Ttrue")
        names = ("inside", "outside", "3x18", "4x24", *SIMILAR)
        loaded = {
            name: [np.loadtxt(folder / name / f"{file}.csv", delimiter=",") for file in files]
            for name in names
        }
        return {name: (V, W, H, -T) for name, (V, W, H, T) in loaded.items()}
    print("SHIFTNMFK_DATA has no paper/ folder, so the sets are simulated.\n", file=sys.stderr)
    drawn = {"kind": "random", "samples": 140, "noise": 0.005}
    scenes = {
        "inside": scene(kind="inside", noise=0.005),
        "outside": scene(kind="outside", noise=0.005),
        "3x18": scene(**drawn, sensors=18),
        "4x24": scene(**drawn, sensors=24, sources=4),
        **{name: scene(**drawn, sensors=9, similarity=cosine) for name, cosine in SIMILAR.items()},
    }
    return {name: (np.maximum(each.V, 0), each.W, each.H, each.tau) for name, each in scenes.items()}


def ours_with(**settings: object) -> Solver:
    def solve(V: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        solution = factorize(V, count, seed, **settings)
        return solution.H, solution.tau

    return solve


def tensortools_at(tolerance: float) -> Solver:
    import numba
    from tensortools.cpwarp import fit_shifted_cp

    seed_numba = numba.njit(lambda seed: np.random.seed(seed))

    def solve(V: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        np.random.seed(seed)
        seed_numba(seed)
        try:
            fit = fit_shifted_cp(
                V[:, None, :], count, max_shift_axis0=0.12, boundary="edge", max_iter=1000, tol=tolerance
            )
        except ZeroDivisionError:  # A few of its starts collapse, and count as wrong.
            return np.ones((count, V.shape[1])), np.zeros((len(V), count))
        return fit.factors[2], fit.u_s.T

    return solve


def measure(
    solver: Solver, data: tuple[np.ndarray, ...], restarts: int, first: int
) -> tuple[int, int, float]:
    """How many are correct, of how many, in how many seconds."""
    V, W, H, tau = data
    solver(V, len(H), 0)
    start = time.process_time()
    found = [solver(V, len(H), first + seed) for seed in range(restarts)]
    seconds = time.process_time() - start
    return int(sum(match(*each, W, H, tau).correct for each in found)), restarts, seconds


def under_release(checkout: Path, name: str, restarts: int, first: int) -> tuple[int, int, float]:
    code = f"from speed import *; print(json.dumps(measure(ours_with(), data_sets()[{name!r}], {restarts}, {first})))"
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return tuple(
        json.loads(
            subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent, env=environment)
        )
    )


def rates(correct: int, restarts: int, seconds: float) -> np.ndarray:
    """Draws of the rate, given the count (Jeffreys's prior). The noise of the timing is left out."""
    return (
        beta(correct + 0.5, restarts - correct + 0.5).rvs(DRAWS, random_state=correct + restarts)
        * restarts
        / seconds
    )


def interval(draws: np.ndarray) -> str:
    return "{1:.3g} ({0:.3g} to {2:.3g})".format(*np.quantile(draws, [0.025, 0.5, 0.975]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--restarts", type=int, nargs=3, default=[300, 400, 24], metavar=("OURS", "TENSORTOOLS", "PAPER")
    )
    parser.add_argument("--release", type=Path, metavar="CHECKOUT")
    parser.add_argument("--first-seed", type=int, default=5000)
    options = parser.parse_args()
    (own, peer, paper), first = options.restarts, options.first_seed
    peers, rows, draws = [tensortools_at(1e-4), tensortools_at(1e-6)], [], []
    for name, data in data_sets().items():
        found = {"Ours": measure(ours_with(), data, own, first)}
        if options.release:
            found["The release"] = under_release(options.release, name, own, first)
        found["tensortools"] = max(
            (measure(each, data, peer, first) for each in peers), key=lambda r: r[0] / r[2]
        )
        found["--solver paper"] = measure(ours_with(solver="paper", iterations=3000), data, paper, first)
        draws.append([rates(*each) for each in found.values()])
        rows.append(
            [
                name,
                *(
                    f"{hits} of {tries}, {1000 * seconds / tries:.1f} ms"
                    for hits, tries, seconds in found.values()
                ),
            ]
        )
    means = np.exp(np.log(draws).mean(axis=0))
    rows.append(["Correct per CPU second, geometric mean (95%)", *map(interval, means)])
    rows.append(["Ours over that", "", *(interval(means[0] / each) for each in means[1:])])
    print_table(["Set", *found], rows)


if __name__ == "__main__":
    main()
