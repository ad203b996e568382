"""Simulated tables: the method's own scenes, uneven sampling, and series of spectra."""

import json
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from . import checks
from .baselines import nmf
from .cases import Case, Job
from .files import plain_table, sensor_names, write_rows
from .matrices import Factors, Matrix, unexplained
from .places import Places
from .running import flags, shiftnmfk
from .sites import delayed

AXIS = np.linspace(1.0, 7.0, 600)
# How often a hard series has each trait of measured ones.
TRAITS = {
    "broad": 0.5,
    "background": 0.3,
    "edges": 0.25,
    "closed": 0.4,
    "alike": 0.25,
    "widths": 0.4,
    "uneven": 0.25,
    "correlated": 0.4,
    "faint": 0.35,
}


def simulated(folder: Path, rng: Generator, **settings: Any) -> dict[str, Any]:
    """The truth of a scene from `shiftnmfk simulate`, with its lists as arrays."""
    shiftnmfk("simulate", "-o", folder, *flags({"seed": rng.integers(2**31), "samples": 256} | settings))
    truth = json.loads((folder / "truth.json").read_text())
    return {name: np.array(value) if isinstance(value, list) else value for name, value in truth.items()}


def cramer_rao(truth: dict[str, Any], sensors: np.ndarray) -> np.ndarray:
    """(K, dims): the least standard deviation of each coordinate, with W, H and the speed all unknown."""
    W, speed, length = truth["W"], truth["speed"], truth["H"].shape[1]
    count, dims = truth["positions"].shape
    offsets = truth["positions"] - sensors[:, None]
    distances = np.linalg.norm(offsets, axis=2)
    # How each delay changes with each coordinate, and with the speed.
    by_geometry = np.zeros((len(W), count, count * dims + 1))
    for k in range(count):
        by_geometry[:, k, k * dims : (k + 1) * dims] = offsets[:, k] / distances[:, [k]] / speed
    by_geometry[:, :, -1] = -distances / speed**2
    spectra, information = np.fft.rfft(truth["H"]), 0.0
    for f in range((length + 1) // 2):
        omega = 2 * np.pi * f / length
        phases = np.exp(-1j * omega * truth["tau"])
        arrivals, mixing = phases * spectra[:, f], W * phases
        by_W = (np.eye(len(W))[:, :, None] * arrivals[:, None]).reshape(len(W), -1)
        jacobian = np.hstack([np.einsum("nk,nkp->np", -1j * omega * W * arrivals, by_geometry), by_W])
        # What a change of H could mimic tells nothing.
        jacobian -= mixing @ np.linalg.lstsq(mixing, jacobian, rcond=None)[0]
        information = information + (2 if f else 1) * (jacobian.conj().T @ jacobian).real
    covariance = np.linalg.pinv(information, rcond=1e-12, hermitian=True) * length * truth["noise_std"] ** 2
    return np.sqrt(np.diag(covariance)[: count * dims]).reshape(count, dims)


def located(folder: Path, rng: Generator, with_bound: bool = False, **settings: Any) -> list[Job]:
    """The speed is left to the job, as in the paper. The tolerance is 5% of the array's width."""
    truth = simulated(folder, rng, gain_spread=0.3, **settings)
    sensors = np.loadtxt(folder / "sensors.csv", delimiter=",", skiprows=1)
    places = Places(truth["positions"], 0.05 * np.ptp(sensors, axis=0).max(), unit="units")
    if with_bound:
        places = replace(places, checks=[partial(checks.over_bound, cramer_rao(truth, sensors))])
    return [Job("run", [folder / "observations.csv"], {"sensors": folder / "sensors.csv"}, places)]


def photon_counts(folder: Path, rng: Generator) -> list[Job]:
    jobs = located(folder, rng, sources=3, noise=0)
    V = plain_table(jobs[0].inputs[0]).clip(0)
    np.savetxt(jobs[0].inputs[0], rng.poisson(1 + 100 * V / V.max()), "%d", ",")
    return jobs


def blind(folder: Path, rng: Generator) -> list[Job]:
    truth, path = (
        simulated(folder, rng, kind="random", sources=4, sensors=20, noise=0.05),
        folder / "observations.csv",
    )
    matrix = Matrix(4, amounts=truth["W"], delays=truth["tau"], waveforms=truth["H"], within=0.5)
    return [Job("run", [path], {}, matrix, partial(nmf, plain_table(path), 4))]


def pulse_trains(rng: Generator, count: int, pulses: int, samples: int) -> np.ndarray:
    """(count, samples), each with so many `pulses`."""
    shape = count, pulses, 1
    away = (np.arange(samples) - rng.uniform(30, samples - 30, shape)) / rng.uniform(1.5, 5, shape)
    return np.sum(rng.uniform(0.4, 1, shape) * np.exp(-(away**2) / 2), axis=1)


def mixed(
    folder: Path, rng: Generator, H: np.ndarray, sensors: int, noise: float, within: float = 0.5
) -> list[Job]:
    """With random weights, and delays that span 24 samples. The `noise` is a share of the highest peak."""
    W, delays = rng.uniform(0.3, 1, (sensors, len(H))), rng.uniform(-12, 12, (sensors, len(H)))
    V = sum(weights[:, None] * delayed(own, tau) for own, weights, tau in zip(H, W.T, delays.T, strict=True))
    np.save(folder / "table.npy", V + noise * np.abs(H).max() * rng.standard_normal(V.shape))
    # A faint source's waveform is mostly noise, so only its delays are scored.
    truth = Matrix(len(H), amounts=W, delays=delays, waveforms=H if noise < 0.1 else None, within=within)
    return [Job("run", [folder / "table.npy"], {}, truth)]


def twenty(folder: Path, rng: Generator) -> list[Job]:
    return mixed(folder, rng, pulse_trains(rng, 20, 4, 1000), 100, 0.01)


def thousand(folder: Path, rng: Generator) -> list[Job]:
    return mixed(folder, rng, pulse_trains(rng, 3, 20, 2000), 1000, 0.02)


def signed(folder: Path, rng: Generator) -> list[Job]:
    return mixed(folder, rng, smooth_noise(rng, (3, 300), 1.5), 14, 0.03)


def faint(folder: Path, rng: Generator) -> list[Job]:
    pulse = np.exp(-(((np.arange(8000) - rng.uniform(100, 7900)) / 3) ** 2) / 2)
    return mixed(folder, rng, pulse[None], 12, 0.15, within=1.0)


def unevenly_sampled(times: np.ndarray, within: float, folder: Path, rng: Generator) -> list[Job]:
    """Two sources have quick early pulses, and all three have slow late ones."""
    centres = np.array([[35, 95, 480], [65, 125, 720], [360, 610, 860]]) + rng.uniform(-5, 5, (3, 3))
    widths = np.array([[3, 4, 45], [4, 3, 40], [30, 35, 30]])
    W, delays = rng.uniform(0.2, 1, (16, 3)), rng.uniform(-8, 8, (16, 3))
    away = (times - delays[:, :, None, None] - centres[..., None]) / widths[..., None]
    V = np.einsum("nk,nkpm->nm", W, np.exp(-(away**2) / 2)) + rng.normal(0, 0.01, (16, len(times)))
    path = write_rows(folder / "levels.csv", ["time", *sensor_names(16)], np.column_stack([times, V.T]))
    truth = Matrix(3, amounts=W, delays=delays, within=within, checks=[partial(unexplained, times, V)])
    return [Job("run", [path], {}, truth, partial(nmf, V, 3))]


def random_times(folder: Path, rng: Generator) -> list[Job]:
    return unevenly_sampled(np.sort(rng.uniform(0, 1000, 500)), 0.5, folder, rng)


def two_rates(folder: Path, rng: Generator) -> list[Job]:
    return unevenly_sampled(np.concatenate([np.arange(150.0), np.arange(150, 1000, 10)]), 1.5, folder, rng)


def swings(rng: Generator, spectra: int, count: int) -> np.ndarray:
    """(spectra, count) from -1 to 1: a slow swing along the series, with scatter."""
    along = np.linspace(0, 1, spectra)[:, None]
    slow = np.sin(np.pi * (rng.uniform(0.5, 2.5, count) * along + rng.uniform(0, 2, count)))
    return 0.75 * slow + rng.uniform(-0.25, 0.25, (spectra, count))


def component(rng: Generator, spectra: int, motion: str, traits: Collection[str]) -> np.ndarray:
    """(spectra, points): peaks that are part Lorentzian and fall anywhere, so that components overlap."""
    width = 0.07 if "broad" in traits else 0.022
    move = swings(rng, spectra, 1)
    widening = 1 + 0.3 * swings(rng, spectra, 1) if "widths" in traits else np.ones((spectra, 1))

    def away(centre: float, own_width: float, share: float = 1) -> np.ndarray:
        farthest = {"none": 0, "shift": 2 * width, "stretch": 0.01 * centre}[motion]
        return (AXIS - centre - share * farthest * move) / own_width / widening

    shape = np.zeros((spectra, len(AXIS)))
    peaks = rng.integers(3, 5) if "broad" in traits else rng.integers(4, 9)
    for centre in rng.uniform(2 if "edges" in traits else 1.5, 6.5, peaks):
        height, own_width = rng.uniform(0.25, 1), width * rng.uniform(0.8, 1.3)
        if "edges" in traits:
            height, own_width = 0.4 * height, own_width * centre
        squared = away(centre, own_width, rng.uniform(0.7, 1.3) if "uneven" in traits else 1) ** 2
        shape += height / widening * (0.75 * np.exp(-squared / 2) + 0.25 / (1 + squared / 1.4))
    if "edges" in traits:
        shape += 0.5 + np.arctan(away(rng.uniform(1.9, 2.1), 2 * width)) / np.pi
    return shape


def mixtures(
    rng: Generator, count: int, spectra: int, motion: str = "none", traits: Collection[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra (N, points), with noise that grows with the signal, and their amounts (N, count)."""
    shapes = np.array([component(rng, spectra, motion, traits) for _ in range(count)])
    amounts = rng.uniform(0.5, 1, count) * (1 + 0.9 * swings(rng, spectra, count))
    if "alike" in traits:
        amounts = (amounts + 2 * amounts.mean(axis=0)) / 3
    if "faint" in traits:
        signals = np.einsum("nk,knm->k", amounts, shapes)
        amounts[:, -1] *= 0.03 / 0.97 * signals[:-1].sum() / signals[-1]
    if "closed" in traits:
        amounts /= amounts.sum(axis=1, keepdims=True)
    V = np.einsum("nk,knm->nm", amounts, shapes)
    top = V.max()
    if "background" in traits and "edges" not in traits:
        slope = rng.uniform(0.2, 0.6, (spectra, 1)) * np.exp((1 - AXIS) / rng.uniform(2, 4, (spectra, 1)))
        hump = rng.uniform(0.05, 0.3, (spectra, 1)) * np.exp(-(((AXIS - rng.uniform(3, 5)) / 1.4) ** 2))
        V += top * (slope + hump)
    noise = rng.standard_normal(V.shape)
    if "correlated" in traits:
        noise = 0.3 * noise + 0.95 * smooth_noise(rng, V.shape, 2)
    return V + (0.002 if "edges" in traits else 0.01) * np.sqrt(top * (top / 4 + V)) * noise, amounts


def smooth_noise(rng: Generator, shape: tuple[int, ...], points: float) -> np.ndarray:
    noise = gaussian_filter1d(rng.standard_normal(shape), points)
    return noise / noise.std()


def is_counted(count: int, factors: Factors) -> dict[str, float]:
    return {"right count": len(factors.H) == count} if factors.folder else {}


def series_job(folder: Path, V: np.ndarray, amounts: np.ndarray) -> list[Job]:
    path, count = folder / "series.csv", amounts.shape[1]
    write_rows(path, ["Q", *sensor_names(len(V))], np.column_stack([AXIS, V.T]))
    if not count:
        return [Job("run", [path], {}, Matrix(0))]
    return [
        Job(
            "run",
            [path],
            {},
            Matrix(count, amounts=amounts, checks=[partial(is_counted, count)]),
            partial(nmf, V, count),
        )
    ]


def spectra(motion: str, folder: Path, rng: Generator) -> list[Job]:
    return series_job(folder, *mixtures(rng, 3, 16, motion))


def saturated(folder: Path, rng: Generator) -> list[Job]:
    V, amounts = mixtures(rng, 3, 16)
    return series_job(folder, np.minimum(V, 0.6 * V.max()), amounts)


def hard(folder: Path, rng: Generator) -> list[Job]:
    count, traits = int(rng.integers(1, 6)), [name for name, share in TRAITS.items() if rng.random() < share]
    traits = [name for name in traits if count > 1 or name not in ("faint", "closed")]
    motion = rng.choice(["none", "shift", "stretch"])
    return series_job(folder, *mixtures(rng, count, rng.integers(12, 31), motion, traits))


def no_component(folder: Path, rng: Generator) -> list[Job]:
    V = 10 + smooth_noise(rng, (rng.integers(6, 41), len(AXIS)), rng.choice([0.1, 1, 3, 12]))
    return series_job(folder, V, np.zeros((len(V), 0)))


TABLES = [
    Case(
        "error-bars",
        "three sources, one outside 16 sensors, with 10% noise",
        partial(located, with_bound=True, sources=3, outside=1, noise=0.1),
        seeds=6,
        quick=True,
    ),
    Case(
        "counting-5",
        "five sources at 25 sensors, with 20% noise",
        partial(located, sources=5, sensors=25, outside=1, noise=0.2, amplitude_law="1/r"),
    ),
    Case(
        "counting-8",
        "eight sources at 36 sensors, with 5% noise",
        partial(located, sources=8, sensors=36, outside=2, noise=0.05),
        seeds=2,
    ),
    Case(
        "rough",
        "pulses cut by the ends, 10% of gaps, baselines and a dead sensor",
        partial(located, sources=3, noise=0.05, cut=True, gaps=0.1, floor=1.0, dead=1),
        seeds=2,
    ),
    Case("photon-counts", "Poisson noise, with 100 counts at the highest peak", photon_counts),
    Case("blind", "four sources of random weights and delays; within half a sample", blind, quick=True),
    Case("twenty", "20 such sources at 100 sensors, with four pulses each", twenty, seeds=1),
    Case("thousand", "three at 1,000 sensors, over 2,000 samples", thousand, seeds=1),
    Case("signed", "three signed waveforms at 14 sensors", signed, seeds=2),
    Case("faint", "one short pulse in 8,000 samples; within one sample", faint, seeds=2),
    Case("random-times", "samples at random times; delays within 0.5", random_times, seeds=2),
    Case("two-rates", "samples ten times as far apart after the start; within 1.5", two_rates, quick=True),
]
SPECTRA = [
    Case("spectra", "16 mixtures of three components", partial(spectra, "none"), quick=True),
    Case("saturated", "the same, cut off at 60% of the top", saturated),
    Case(
        "shifting",
        "the same, with peaks that shift by twice their width",
        partial(spectra, "shift"),
        quick=True,
    ),
    Case("stretching", "the same, stretched by up to 1%", partial(spectra, "stretch")),
    Case("hard", "one to five components, with traits of measured series drawn at random", hard, seeds=20),
    Case("no-component", "noise that is white or smooth", no_component, seeds=40),
]
