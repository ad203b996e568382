"""Spectra: four public series, and simulated ones beside pyMCR and scikit-learn."""

import argparse
import logging
import time
import warnings

import numpy as np
from common import data_folder, print_table, spread
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from sound import print_warnings

from shiftnmfk_mpi import identify
from shiftnmfk_mpi.simulate.series import Series, make_series
from shiftnmfk_mpi.solver.purity import purest

MOTIONS = ("stretch", "shift", "none")
SETS = ("public", "simulated", "noise")
# How often a simulated series has each trait of measured ones.
SHARES = {
    "edge": 0.25,
    "closed": 0.4,
    "alike": 0.25,
    "widths": 0.4,
    "uneven": 0.25,
    "correlated": 0.4,
    "faint": 0.35,
}


def paired(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The correlation of each true row with its own found one."""
    correlations = np.nan_to_num(np.corrcoef(true, found)[: len(true), len(true) :])
    return correlations[linear_sum_assignment(correlations, maximize=True)]


def best_stretched(H: np.ndarray, axis: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Each pattern's best correlation with a waveform that is stretched by up to 1.5%: the reference is at rest."""
    trials = [[np.interp(axis / factor, axis, own) for own in H] for factor in np.linspace(0.985, 1.015, 121)]
    best = np.max([np.corrcoef(patterns, each)[: len(patterns), len(patterns) :] for each in trials], axis=0)
    return best[linear_sum_assignment(best, maximize=True)]


def from_standards(H: np.ndarray, standards: np.ndarray) -> np.ndarray:
    """The RMS distance of each standard from its own shape, once that is scaled to the same step."""
    after = slice(-len(H[0]) // 3, None)
    apart = np.array(
        [
            np.sqrt(
                np.mean((H / H[:, after].mean(axis=1, keepdims=True) * own[after].mean() - own) ** 2, axis=1)
            )
            for own in standards
        ]
    )
    return apart[linear_sum_assignment(apart)]


def by_pymcr(V: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Amounts and shapes, with both non-negative, from the most unlike spectra."""
    from pymcr.constraints import ConstraintNonneg
    from pymcr.mcr import McrAR

    logging.disable(logging.INFO)
    mcr = McrAR(
        "OLS", "OLS", c_constraints=[ConstraintNonneg()], st_constraints=[ConstraintNonneg()], max_iter=200
    )
    mcr.fit(V, ST=V[purest((V / np.abs(V).sum(axis=1, keepdims=True)).T, count)])
    return mcr.C_opt_, mcr.ST_opt_


def public() -> None:
    if not (folder := data_folder("spectra")):
        return print("Skipped: set SHIFTNMFK_DATA to a folder with spectra/ (see docs/accuracy.md).")
    rows = []

    def run(name: str, figures, **flags) -> None:
        started, result = time.process_time(), identify(folder / name, **flags)
        model = ", ".join(result.model[part] for part in ("moves", "widths", "background"))
        rows.append(
            [
                name,
                flags or "",
                result.n_sources,
                model,
                figures(result),
                f"{time.process_time() - started:.0f}",
            ]
        )

    standards = np.loadtxt(folder / "gold/standards.csv", delimiter=",", skiprows=1, usecols=(3, 1)).T

    def gold(result) -> str:
        ours, theirs = (
            from_standards(H, standards).round(3) for H in (result.H, by_pymcr(result.records.values, 2)[1])
        )
        return f"RMS from the chloride and the metal {ours}; pyMCR {theirs}"

    axis, *patterns = np.loadtxt(folder / "xrd/true_patterns.csv", delimiter=",", skiprows=1).T

    def xrd(result) -> str:
        # The references are sharper than the instrument.
        sharp, broad = (
            best_stretched(result.H, axis, each).round(3)
            for each in (np.array(patterns), gaussian_filter1d(patterns, 1.0))
        )
        return f"correlations {sharp}, broadened {broad}; stretches span {np.ptp(result.stretches, axis=0).round(2)}%"

    amounts = np.array(
        [sorted(float(path.stem.rpartition("_")[2]) for path in (folder / "lactose").glob("*.csv"))]
    )
    run("gold/series.csv", gold)
    run("gold/series.csv", gold, max_delay=0)
    run(
        "wine/wine.csv",
        lambda result: (
            f"error {result.error:.1%}; widths {np.quantile(result.widths, [0, 1], axis=0).T.round(4).tolist()}"
        ),
    )
    run("xrd/q.csv", xrd)
    run("xrd/as_stored.csv", xrd, stretch=True)
    run("lactose", lambda result: f"correlation {paired(result.W.T, amounts).round(5)}")
    print_table(["Series", "Flags", "K", "Model", "Result", "CPU s"], rows)


def drawn(seed: int) -> tuple[Series, list[str]]:
    """A series, and words for its kind."""
    rng, count, motion = np.random.default_rng([seed, 1]), 1 + seed % 5, MOTIONS[seed % 3]
    traits = [name for name, share in SHARES.items() if rng.random() < share]
    curved, broad, spectra = (
        rng.random() < 0.4 and "edge" not in traits,
        rng.random() < 0.5,
        int(rng.integers(12, 61)),
    )
    traits = [
        name
        for name in traits
        if (name, motion) != ("uneven", "none") and (name not in ("faint", "closed") or count > 1)
    ]
    truth = make_series(
        seed, count, spectra, motion, curved, broad, 0.002 if "edge" in traits else 0.01, traits=traits
    )
    return truth, [motion, *["curved"] * curved, *["broad"] * broad, *traits]


def trial(seed: int) -> dict:
    """Ours gets no flags. The peers are told the count, and get the background that ours took off."""
    from sklearn.decomposition import NMF, PCA

    (truth, kinds), started = drawn(seed), time.process_time()
    result, count = (
        identify(np.column_stack([truth.axis, truth.V.T]), layout="columns", axis="Q"),
        len(truth.patterns),
    )
    seconds, V = time.process_time() - started, truth.V - result.baseline[:, None]
    V = V if result.background is None else V - result.background
    with warnings.catch_warnings(action="ignore"):
        plain = NMF(count, init="nndsvda", max_iter=2000, tol=1e-6, random_state=0).fit_transform(V.clip(0))
        amounts = {"scikit-learn": plain, "pyMCR": by_pymcr(V, count)[0]}
        minka = PCA("mle").fit(V.T).n_components_
    worst = {name: paired(W.T, truth.amounts.T).min() for name, W in amounts.items()}
    return worst | {
        "label": f"{seed}: {count} x {len(V)}, {', '.join(kinds)}", "kinds": [*kinds, "all"], "seconds": seconds,
        "error": (result.n_sources or 0) - count, "minka": minka == count, "warnings": result.warnings,
        "ours": paired(result.W.T, truth.amounts.T).min() if result.n_sources == count else np.nan,
        "is_model": result.model["moves"] == kinds[0],
    }  # fmt: skip


def simulated(options: argparse.Namespace) -> None:
    found, rows = (
        spread(trial, [(options.first_seed + i,) for i in range(options.series)], options.processes),
        [],
    )
    for kind in (*MOTIONS, "curved", *SHARES, "all"):
        own = [each for each in found if kind in each["kinds"]]
        tallies = [
            sum(not each["error"] for each in own),
            *(sum(each[key] for each in own) for key in ("minka", "is_model")),
        ]
        rows.append(
            [
                kind,
                len(own),
                *tallies,
                *(sum(each[key] >= 0.98 for each in own) for key in ("ours", "pyMCR", "scikit-learn")),
            ]
        )
    print_table(
        [
            "Series",
            "Number",
            "Right count",
            "By Minka's rule",
            "Right moves",
            "All amounts at 0.98",
            "pyMCR",
            "scikit-learn",
        ],
        rows,
    )
    for each in found:
        if each["error"]:
            print(f"  {each['label']}: count off by {each['error']}")
    seconds = [each["seconds"] for each in found]
    print(f"CPU seconds: median {np.median(seconds):.1f}, most {max(seconds):.0f}")
    print_warnings([each["warnings"] for each in found])


def added_by_noise(seed: int) -> bool:
    """To none, one or two components, in 6 to 40 spectra whose noise is white, or smooth over up to 30 points."""
    rng, count = np.random.default_rng([seed, 2]), seed % 3
    truth = make_series(
        seed, max(count, 1), int(rng.integers(6, 41)), "none", False, bool(seed % 2), 0.0, 300
    )
    noise = gaussian_filter1d(rng.standard_normal(truth.V.shape), rng.choice([0.1, 1, 3, 12]))
    V = truth.V * bool(count) + truth.V.max() * (0.2 + 0.02 * noise / noise.std())
    return (identify(np.vstack([truth.axis, V]), axis="Q").n_sources or 0) > count


def noise(options: argparse.Namespace) -> None:
    added = spread(
        added_by_noise, [(options.first_seed + i,) for i in range(2 * options.series)], options.processes
    )
    print(f"Noise adds a component in {sum(added)} of {len(added)} series.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1020)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    options = parser.parse_args()
    if "public" in options.sets:
        public()
    if "simulated" in options.sets:
        simulated(options)
    if "noise" in options.sets:
        noise(options)


if __name__ == "__main__":
    main()
