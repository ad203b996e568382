"""Spectra: two public series, and simulated ones beside plain NMF from scikit-learn, which is told the count."""

import argparse
import time
import warnings

import numpy as np
from common import data_folder, print_table, spread
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from sound import print_warnings

from shiftnmfk_mpi import identify
from shiftnmfk_mpi.simulate.series import make_series

MOTIONS = ("stretch", "shift", "none")


def paired(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The correlation of each true row with its own found one."""
    correlations = np.nan_to_num(np.corrcoef(true, found)[: len(true), len(true) :])
    return correlations[linear_sum_assignment(correlations, maximize=True)]


def best_stretched(H: np.ndarray, axis: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Each pattern's best correlation with a waveform that is stretched by up to 1.5%: the reference is at rest."""
    trials = [[np.interp(axis / factor, axis, own) for own in H] for factor in np.linspace(0.985, 1.015, 121)]
    best = np.max([np.corrcoef(patterns, each)[: len(patterns), len(patterns) :] for each in trials], axis=0)
    return best[linear_sum_assignment(best, maximize=True)]


def public() -> None:
    if not (folder := data_folder("spectra")):
        return print("Skipped: set SHIFTNMFK_DATA to a folder with spectra/ (see docs/accuracy.md).")
    (axis, *patterns), rows = np.loadtxt(folder / "xrd/true_patterns.csv", delimiter=",", skiprows=1).T, []
    broadened = gaussian_filter1d(patterns, 1.0)  # The references are sharper than the instrument.
    for name in ("q.csv", "as_stored.csv"):
        result = identify(folder / "xrd" / name, stretch=True, restarts=20)
        rows.append(
            [
                f"xrd/{name}",
                result.n_sources,
                *(best_stretched(result.H, axis, each).round(3) for each in (np.array(patterns), broadened)),
                np.ptp(result.tau, axis=0).round(2),
            ]
        )
    result = identify(folder / "lactose")
    amounts = sorted(float(path.stem.rpartition("_")[2]) for path in (folder / "lactose").glob("*.csv"))
    rows.append(["lactose", result.n_sources, paired(result.W.T, np.array([amounts])).round(5), "-", "-"])
    print_table(
        ["Series", "K", "Correlations", "With broadened references", "Span of the stretches (%)"], rows
    )


def trial(seed: int) -> dict:
    from sklearn.decomposition import NMF

    rng, count, motion = np.random.default_rng([seed, 1]), 1 + seed % 5, MOTIONS[seed % 3]
    curved, broad = bool(seed % 2), bool(seed // 2 % 2)
    truth = make_series(seed, count, int(rng.integers(12, 61)), motion, curved, broad)
    flags = {"stretch": {"stretch": True}, "shift": {"max_delay": 0.5}, "none": {"max_delay": 0}}[motion]
    table, started = np.column_stack([truth.axis, truth.V.T]), time.process_time()
    result = identify(table, layout="columns", axis="Q", baseline="smooth" if curved else "auto", **flags)
    with warnings.catch_warnings(action="ignore"):
        plain = NMF(count, init="nndsvda", max_iter=2000, tol=1e-6, random_state=0).fit_transform(
            truth.V.clip(0)
        )
    return {
        "label": f"{seed}: {count} x {len(truth.V)}, {motion}{', curved' * curved}{', broad' * broad}",
        "motion": motion, "curved": curved, "error": (result.n_sources or 0) - count, "warnings": result.warnings,
        "ours": paired(result.W.T, truth.amounts.T).min() if result.n_sources == count else np.nan,
        "plain": paired(plain.T, truth.amounts.T).min(), "seconds": time.process_time() - started,
    }  # fmt: skip


def simulated(options: argparse.Namespace) -> None:
    found = spread(trial, [(options.first_seed + i,) for i in range(options.series)], options.processes)
    groups = {motion: [each for each in found if each["motion"] == motion] for motion in MOTIONS}
    for name, curved in (("no background", False), ("curved background", True)):
        groups[name] = [each for each in found if each["curved"] == curved]
    groups["all"] = found
    rows = []
    for name, own in groups.items():
        ours, plain = (np.array([each[key] for each in own]) for key in ("ours", "plain"))
        cells = [f"{np.sum(each >= 0.98)} ({np.nanmedian(each):.4f})" for each in (ours, plain)]
        rows.append([name, len(own), sum(not each["error"] for each in own), *cells])
    print_table(
        ["Series", "Number", "Right count", "And all amounts at 0.98 (median of the worst)", "Plain NMF"],
        rows,
    )
    for each in found:
        if not each["ours"] >= 0.98:
            print(f"  {each['label']}: count off by {each['error']}, correlation {each['ours']:.3f}")
    print(f"Median CPU time: {np.median([each['seconds'] for each in found]):.1f} s")
    print_warnings([each["warnings"] for each in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1020)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--sets", nargs="+", choices=["public", "simulated"], default=["public", "simulated"])
    options = parser.parse_args()
    if "public" in options.sets:
        public()
    if "simulated" in options.sets:
        simulated(options)


if __name__ == "__main__":
    main()
