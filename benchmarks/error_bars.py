"""Whether the error bars hold the truth as often as they claim, and how near the errors are to the bound."""

import argparse

import numpy as np
from common import LAWS, print_table, scene, spread

from shiftnmfk_mpi import identify
from shiftnmfk_mpi.model import angular_frequencies, phases
from shiftnmfk_mpi.simulate import Scene, match, pair_positions


def cramer_rao(truth: Scene) -> np.ndarray:
    """(K, dims): the least standard deviation of each coordinate, with W, H and the speed all unknown.

    Worked out from the truth alone, with none of the product's own code for errors.
    """
    (sensors, count), length, dims = truth.W.shape, truth.H.shape[1], truth.sensors.shape[1]
    offsets = truth.positions - truth.sensors[:, None]
    distances = np.linalg.norm(offsets, axis=2)
    by_geometry = np.zeros((sensors, count, count * dims + 1))
    for k in range(count):
        by_geometry[:, k, k * dims : (k + 1) * dims] = offsets[:, k] / distances[:, [k]] / truth.speed
    by_geometry[:, :, -1] = -distances / truth.speed**2
    spectra, E, information = np.fft.rfft(truth.H), phases(truth.tau, length), 0.0
    for f, omega in enumerate(angular_frequencies(length)[: (length + 1) // 2]):
        arrivals, A = E[:, :, f] * spectra[:, f], truth.W * E[:, :, f]
        by_W = (np.eye(sensors)[:, :, None] * arrivals[:, None]).reshape(sensors, -1)
        J = np.hstack([np.einsum("nk,nkp->np", -1j * omega * truth.W * arrivals, by_geometry), by_W])
        J -= A @ np.linalg.lstsq(A, J, rcond=None)[0]
        information = information + (2 if f else 1) * (J.conj().T @ J).real
    covariance = np.linalg.pinv(information, rcond=1e-12, hermitian=True) * length * truth.noise_std**2
    return np.sqrt(np.diag(covariance)[: count * dims]).reshape(count, dims)


def trial(seed: int, clip: bool, peak: float | None) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    count, noise = int(rng.integers(1, 5)), rng.uniform(0.02, 0.15)
    truth = scene(
        sources=count, sensors=int(rng.integers(max(9, 4 * count), 26)), noise=0 if peak else noise, seed=seed,
        gain_spread=0.3, amplitude_law=LAWS[rng.integers(2)], outside=int(rng.binomial(count, 0.35)),
    )  # fmt: skip
    V = np.maximum(truth.V, 0) if clip or peak else truth.V
    if peak:
        V = rng.poisson(1 + peak * V / V.max())
    result = identify(V, truth.sensors, sources=count, loss="kl" if peak else "frobenius")
    if any(place.position is None for place in result.location.places):
        return {}
    places = [result.location.places[k] for k in pair_positions(result.positions, truth.positions)]
    errors = np.array([place.position for place in places]) - truth.positions
    low, high = np.moveaxis([place.position_interval for place in places], 2, 0)
    matched = match(result.H, result.tau, truth.W, truth.H, truth.tau)
    delay_errors = matched.delay_errors - matched.delay_errors.mean(axis=0)
    slow, fast = places[0].speed_interval
    return {
        "noise": np.full(errors.size, noise),
        "outside": ((truth.positions < truth.sensors.min(0)) | (truth.positions > truth.sensors.max(0)))
        .any(1)
        .repeat(2),
        "held": (low <= truth.positions) & (truth.positions <= high),
        "score": np.abs(errors) / [place.position_std for place in places],
        "error": errors,
        "bound": np.nan * errors if peak else cramer_rao(truth),
        "speed held": np.array(slow <= truth.speed <= fast),
        "delay score": np.abs(delay_errors) / result.tau_std[:, matched.found],
        "converged": np.array(result.location.posterior.converged),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--clip", action="store_true", help="clip the noisy records at zero")
    parser.add_argument(
        "--counts", type=float, metavar="PEAK", help="Poisson noise and the KL loss; no bound"
    )
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    trials = spread(trial, [(seed, options.clip, options.counts) for seed in seeds], options.processes)
    print(f"Scenes left out because a source got no position: {trials.count({})}\n")
    trials = list(filter(None, trials))
    found = {name: np.concatenate([each[name].ravel() for each in trials]) for name in trials[0]}
    groups = {
        "All": found["noise"] > 0,
        "Inside": ~found["outside"],
        "Outside": found["outside"],
        "Noise under 8%": found["noise"] < 0.08,
        "Noise over 8%": found["noise"] >= 0.08,
    }
    if options.counts:
        groups = {name: part for name, part in groups.items() if "Noise" not in name}
    rows = []
    for name, part in groups.items():
        errors, bounds = found["error"][part], found["bound"][part]
        ratios = np.sqrt(np.mean((errors / bounds) ** 2)), np.linalg.norm(errors) / np.linalg.norm(bounds)
        held, score = found["held"][part].mean(), np.median(found["score"][part])
        rows.append([name, part.sum(), f"{held:.1%}", f"{score:.2f}", *(f"{ratio:.2f}" for ratio in ratios)])
    header = ["Coordinates", "Count", "In the 95% interval", "Median error / std", "RMS of error / bound"]
    print_table([*header, "RMS error / RMS bound"], rows)
    print(f"Speeds in their 95% interval: {found['speed held'].mean():.1%}")
    scores = found["delay score"]
    print(
        f"Delays within 1.96 tau_std: {np.mean(scores < 1.96):.1%}; median error / std {np.median(scores):.2f}"
    )
    print(f"Chains converged: {found['converged'].mean():.1%}")


if __name__ == "__main__":
    main()
