"""Correct restarts per CPU second on one core: ours, tensortools, and the paper's solver in plain NumPy."""

import argparse
import platform
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
from common import data_folder, print_table, scene

from shiftnmfk_mpi import factorize, model
from shiftnmfk_mpi.simulate import match
from shiftnmfk_mpi.solver import paper

Solver = Callable[[np.ndarray, int, int], tuple[np.ndarray, np.ndarray]]
SIMILAR = {"similar-H16": 0.21, "similar-H23": 0.44, "similar-H29": 0.65, "similar-H36": 0.83}


def data_sets() -> dict[str, tuple[np.ndarray, ...]]:
    """V, W, H and tau of the paper's seven sets, or of simulated ones of the same sizes."""
    if folder := data_folder("paper"):
        files = ("Observation", "Wtrue", "Htrue", "Ttrue")
        names = ("inside", "3x18", "4x24", *SIMILAR)
        loaded = {
            name: [np.loadtxt(folder / name / f"{file}.csv", delimiter=",") for file in files]
            for name in names
        }
        return {name: (V, W, H, -T) for name, (V, W, H, T) in loaded.items()}
    print("SHIFTNMFK_DATA has no paper/ folder, so the sets are simulated.\n")
    drawn = {"kind": "random", "samples": 140, "noise": 0.005}
    scenes = {
        "inside": scene(kind="inside", noise=0.005),
        "3x18": scene(**drawn, sensors=18),
        "4x24": scene(**drawn, sensors=24, sources=4),
        **{name: scene(**drawn, sensors=9, similarity=cosine) for name, cosine in SIMILAR.items()},
    }
    return {name: (np.maximum(each.V, 0), each.W, each.H, each.tau) for name, each in scenes.items()}


def ours(V: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    solution = factorize(V, count, seed)
    return solution.H, solution.tau


def papers(V: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Our `--solver paper` with NumPy in place of FFTW and Numba, for all of 3,000 iterations."""
    with mock.patch.multiple(
        paper, rfft=np.fft.rfft, irfft=np.fft.irfft, phases=model.phases, TOLERANCE=-np.inf
    ):
        solution = factorize(V, count, seed, solver="paper", iterations=3000)
    return solution.H, solution.tau


def tensortools_at(tolerance: float) -> Solver:
    import numba
    from tensortools.cpwarp import fit_shifted_cp

    seed_numba = numba.njit(lambda seed: np.random.seed(seed))

    def solve(V: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        np.random.seed(seed)
        seed_numba(seed)
        fit = fit_shifted_cp(
            V[:, None, :], count, max_shift_axis0=0.12, boundary="edge", max_iter=1000, tol=tolerance
        )
        return fit.factors[2], fit.u_s.T

    return solve


def measure(solver: Solver, data: tuple[np.ndarray, ...], restarts: int) -> dict[str, float]:
    V, W, H, tau = data
    start = time.process_time()
    found = [solver(V, len(H), seed) for seed in range(restarts)]
    seconds = time.process_time() - start
    matches = [match(*each, W, H, tau) for each in found]
    correct = sum(each.correct for each in matches)
    return {
        # A solver with no correct restart is credited with one.
        "rate": max(correct, 1) / seconds,
        "share": correct / restarts,
        "ms": 1000 * seconds / restarts,
        "delay": float(np.median([np.abs(each.delay_errors) for each in matches])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--restarts", type=int, nargs=3, default=[200, 100, 8], metavar=("OURS", "TENSORTOOLS", "PAPER")
    )
    restarts = parser.parse_args().restarts
    sets, peers = data_sets(), [tensortools_at(1e-4), tensortools_at(1e-6)]
    for solver in (ours, *peers):
        measure(solver, sets["inside"], 1)
    rows, rates = [], []
    for name, data in sets.items():
        own = measure(ours, data, restarts[0])
        peer = max((measure(each, data, restarts[1]) for each in peers), key=lambda result: result["rate"])
        results = [own, peer, measure(papers, data, restarts[2])]
        rates.append([result["rate"] for result in results])
        cells = [f"{each['rate']:.3g} ({each['share']:.0%}, {each['ms']:.0f} ms)" for each in results]
        rows.append([name, *cells, f"{own['delay']:.4f}"])
    means = np.exp(np.mean(np.log(rates), axis=0))
    rows.append(["Geometric mean", *(f"{mean:.3g}" for mean in means), ""])
    print(f"Correct restarts per CPU second (share correct, time of one), on {platform.machine()}\n")
    print_table(["Set", "Ours", "tensortools", "The paper's solver", "Our median delay error"], rows)
    leads, least = means[0] / means[1:], np.min(np.array(rates)[:, :1] / np.array(rates)[:, 1:], axis=0)
    print(f"Ours is {leads[0]:.0f} times tensortools and {leads[1]:.0f} times the paper's solver;")
    print(f"on its worst set, {least[0]:.1f} and {least[1]:.0f} times.")


if __name__ == "__main__":
    main()
