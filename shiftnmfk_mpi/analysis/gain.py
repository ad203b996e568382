"""What a source takes off the loss, and what the search's best source takes off records that hold none."""

from dataclasses import replace

import numpy as np

from ..solver import NEGLIGIBLE, Factors, Problem, residual, search_band, strongest_source
from ..support.fourier import irfft, rfft
from ..support.levels import smooth
from . import sampled
from .noise import completed, project

# Beside other sources, sensors are shifted by up to this many pulse widths: too far for any place to undo, and near
# enough that what those sources leave stays as crowded as it is.
_LONGEST_SHIFT = 10


def gain(problem: Problem, larger: Factors, smaller: Factors | None) -> float:
    """What `larger` explains beyond `smaller` (one source fewer), in units of the noise that it leaves.

    Each sensor and frequency is measured against its own noise. The sensor that gains most is left out, so that
    none can carry a source alone.
    """
    sensors, count = larger.W.shape
    if smaller is None:
        smaller = Factors(larger.W[:, :0], larger.H[:0], larger.tau[:, :0], problem.target.mean(axis=1))
    if problem.sampling:
        return sampled.gain(problem, problem.sampling, larger, smaller)
    fits = [(completed(problem, each), each) for each in (smaller, larger)]
    gains = _gains_at(np.ones(sensors, bool), problem, fits)
    if sensors - count >= 2:
        gains = _gains_at(np.arange(sensors) != gains.argmax(), problem, fits)
    return float(gains.sum())


def chance_gain(problem: Problem, fitted: Factors, guided: bool, rng: np.random.Generator) -> float:
    """The gain of the best source in what `fitted` leaves, once the sensors share nothing.

    For a `guided` search each sensor is shifted by its own lag. Free delays would undo that, so for a blind one
    the samples get random signs.
    """
    left = residual(problem, fitted)
    reach = round(_LONGEST_SHIFT * search_band(problem).pulse) if len(fitted.H) > 1 else problem.length
    if problem.rays and problem.slowness is None and len(fitted.H) > 1:
        # The other sources have settled the speed. Their delays span about two thirds of the time to cross.
        span = np.median(np.ptp(np.quantile(fitted.tau, [0.05, 0.95], axis=0), axis=0))
        problem = replace(problem, slowness=max(1.5 * span, 1.0) / problem.rays.width)
    if guided:
        left = _shifted(problem, left, reach, rng)
    elif problem.sampling:
        left[problem.present] = _flipped(left[problem.present][None], rng)[0]
    else:
        left = _flipped(left, rng)
    empty = problem.with_data(left)
    return gain(empty, strongest_source(empty, guided, rng), None)


def _shifted(problem: Problem, left: np.ndarray, reach: int, rng: np.random.Generator) -> np.ndarray:
    """Gaps stay where they are."""
    shifted = np.zeros_like(left)
    for n, present in enumerate(problem.mask > 0):
        shifted[n, present] = np.roll(left[n, present], rng.integers(-reach, reach + 1))
    return shifted


def _flipped(left: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whitened for the change of signs, so that the noise keeps its spectrum, and stays loud where it was."""
    spectra, length = rfft(left), left.shape[1]
    colour = np.sqrt(smooth(np.mean(np.abs(spectra) ** 2, axis=0), max(5, length // 40))) + 1e-300
    flipped = irfft(spectra / colour, length) * rng.choice([-1.0, 1.0], left.shape)
    return irfft(rfft(flipped) * colour, length)


def _gains_at(rows: np.ndarray, problem: Problem, fits: list[tuple[np.ndarray, Factors]]) -> np.ndarray:
    """The part of the gain at each of the sensors in `rows`. `fits` are the smaller and the larger, with spectra."""
    (X, larger), sensors = fits[1], int(rows.sum())
    count, bins = len(larger.H), slice(1, search_band(problem).bins)
    present = problem.mask[rows]
    first = project(X[:, rows], larger.W[rows], larger.tau[rows], problem.length, np.ones(sensors))
    # Even noiseless data are not taken to follow the model to better than 1% of their amplitude.
    floor = NEGLIGIBLE * np.abs(X[bins, rows]) ** 2
    noise = np.sqrt(
        first.power(bins).mean(axis=0) / (first.freedom * present.mean(axis=1)) + floor.mean() + 1e-300
    )
    before, after = (
        project(spectra[:, rows], each.W[rows], each.tau[rows], problem.length, noise).power(bins)
        for spectra, each in fits
    )
    # Where few sensors were recording, a source leaves less noise behind.
    spare = max(np.mean(np.maximum(present.sum(axis=0) - count, 0)), 1e-3)
    width = max(5, len(after) // 10, 40 // (sensors - count))
    level = smooth(after.sum(axis=1), width) / spare + np.mean(floor / noise**2) * sensors / 2 + 1e-300
    return np.sum((before - after) / level[:, None], axis=0)
