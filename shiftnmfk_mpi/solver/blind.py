"""The search that knows nothing of where the sensors are."""

from itertools import cycle

import numpy as np

from ..support.fourier import rfft
from .band import Band, polish_band, split
from .factors import Factors
from .fit import NEGLIGIBLE, Fit
from .kernels.waveforms import energies
from .moves import (
    PULL,
    converge,
    divide,
    least_missed,
    refine,
    relock_sensors,
    reseed,
    settle,
    sweep,
    sweep_until_settled,
)
from .peakwise import sort_peaks
from .problem import is_spectral

# Escapes that may fail in a row.
PATIENCE = 8  # While signal is left in the residual.
PATIENCE_AT_NOISE = 1  # Once it looks like noise.
_PATIENCE_WHEN_BOUND = 2
_ESCAPES_WORK = 400_000  # The most, in samples times sources, for the escapes that fail in a row.
MOST_ESCAPES = 40
_FEW_SOURCES = 8
# `Fit.unexplained` above this means that signal is left.
SIGNAL_LEFT = 2.0
# So does a sensor that is left with this many times the usual one's residual.
_LOPSIDED = 5.0


def search(band: Band, count: int, rng: np.random.Generator) -> Fit:
    """Descend from a random start, then escape from local minima for as long as that pays."""
    fit = start(band, count, rng)
    if is_spectral(band.problem.records, band.problem.settings) and count > 1:
        at_random = fit.snapshot()
        sort_peaks(start(band, 1, rng), fit, rng)
        refine(fit, 8, 0.01)
        if at_random.cost < fit.cost:
            fit.restore(at_random)
    # Small shifts leave no deep traps.
    patience = _PATIENCE_WHEN_BOUND if band.problem.has_small_shifts else PATIENCE
    # In a large fit an escape costs much, and the many samples leave few traps, so only the first ones are tried.
    escape(fit, rng, min(patience, max(_ESCAPES_WORK // (band.problem.data.size * count), 2)))
    return fit


def sharpened(rough: Fit) -> Factors:
    """The search's fit, refined on the frequencies that it left out too."""
    band = polish_band(rough.band.problem)
    fit = Fit(band, rough.count, rough.reach).restore(rough.snapshot())
    refine(fit, 12, 2e-3, pull=0.03)
    # The search ends once next to nothing is left, when a faint arrival may still lie on a wrong peak.
    if fit.cost < 3 * NEGLIGIBLE * band.total and relock_sensors(fit):
        refine(fit, 6, 2e-3, pull=0.03)
    if band.problem.seeks_purity:  # Amounts that nearly follow each other leave a long, flat valley.
        refine(fit, 16, 3e-4, pull=1e-3)
    if band.problem.hidden is not None:
        converge(fit, PULL)
    return fit.factors()


def escape(fit: Fit, rng: np.random.Generator, patience: int = PATIENCE) -> None:
    """Try the escapes in turn, and keep what lowers the cost."""
    # A fresh start is the surest way out of a deep trap, and the dearest.
    escapes = [_again, _overshoot, _restart, _split, _widen, _restart, _restart, _restart]
    best, failures, left = fit.snapshot(), 0, _signal_left(fit)
    attempts = cycle(escapes)
    for number in range(MOST_ESCAPES):
        # Among many sources several may be missing, and what has just found one finds the next.
        if failures or not number or fit.count <= _FEW_SOURCES:
            attempt = next(attempts)
        signal_left = left > SIGNAL_LEFT
        if not left or failures >= (patience if signal_left else PATIENCE_AT_NOISE):
            break
        attempt(fit, rng)
        failures = 0 if signal_left and fit.cost < 0.95 * best.cost else failures + 1
        if fit.cost < best.cost:
            best, left = fit.snapshot(), _signal_left(fit)
        else:
            fit.restore(best)


def _signal_left(fit: Fit) -> float:
    """As `Fit.unexplained`. Sharp pulses leave a white residual too, but one that is far worse at a few sensors."""
    left, by_sensor = fit.unexplained(), np.sort(energies(fit.R, fit.band.c))
    return np.inf if left and by_sensor[-1] > _LOPSIDED * by_sensor[len(by_sensor) // 2] else left


def near_reach(band: Band) -> float:
    """The lags worth searching first. Far ones mostly offer a weak arrival some other source's pulse."""
    return 3 * band.lag_scale


def start(band: Band, count: int, rng: np.random.Generator) -> Fit:
    """The minimum nearest to a random start."""
    fit = Fit(band, count, near_reach(band))
    # Blurring cannot bridge delays of many pulse widths in a busy record, nor part many sources; correlation can.
    if count == 1 or count > _FEW_SOURCES or rng.random() < min(0.7, 0.02 * band.lag_scale / band.pulse):
        for k in range(count):
            reseed(fit, k, rng)
    else:
        _descend_blurred(fit, rng)
    sweep_until_settled(fit)
    settle(fit, relocks=4)
    return fit


def grown(fit: Fit, count: int, rng: np.random.Generator) -> Fit:
    """With sources added up to this `count`, each from what the others leave."""
    larger = Fit(fit.band, count, fit.reach).restore(fit.snapshot())
    for k in range(fit.count, count):
        reseed(larger, k, rng)
    sweep_until_settled(larger)
    settle(larger, relocks=1)
    return larger


def _descend_blurred(fit: Fit, rng: np.random.Generator) -> None:
    """From random factors, fit the data blurred less and less. Blurred, a delay has a single minimum."""
    band = fit.band
    fit.W[:] = 0.2 + rng.random(fit.W.shape)
    fit.tau[:] = 0.3 * band.lag_scale * rng.standard_normal(fit.tau.shape)
    level = 2 * np.abs(band.problem.data).mean() / fit.count * band.length / band.grid
    fit.H[:] = split(rfft(level * rng.random((fit.count, band.grid))), band.bins)
    fit.update()
    width = band.lag_scale
    while width > 1.2 * band.pulse:
        fit.band = band.blurred(width)
        refine(fit, 3, 0.01)
        width /= 2
    fit.band = band
    refine(fit, 4, 0.03)


def _again(fit: Fit, rng: np.random.Generator) -> None:
    settle(fit)


def _restart(fit: Fit, rng: np.random.Generator) -> None:
    fit.restore(start(fit.band, fit.count, rng).snapshot())


def _widen(fit: Fit, rng: np.random.Generator) -> None:
    """Search all lags, for a sensor or a source whose delays are far from the typical ones."""
    before = fit.snapshot()
    fit.reach = fit.band.problem.max_lag
    sweep(fit, range(fit.count))
    settle(fit, sweeps=1)
    if fit.cost > 0.95 * before.cost and fit.count > 1:
        fit.restore(before)


def _overshoot(fit: Fit, rng: np.random.Generator) -> None:
    larger = Fit(fit.band, fit.count + 1, fit.reach).restore(fit.snapshot())
    reseed(larger, fit.count, rng)
    _prune(larger, fit)


def _split(fit: Fit, rng: np.random.Generator) -> None:
    larger = Fit(fit.band, fit.count + 1, fit.reach).restore(fit.snapshot())
    divide(larger, int(rng.integers(fit.count)), rng)
    _prune(larger, fit)


def _prune(larger: Fit, fit: Fit) -> None:
    """Let a fit with a source too many settle, and continue `fit` from the sources that it needs most."""
    settle(larger, relocks=1)
    fit.restore(larger.snapshot().without(least_missed(larger)))
    refine(fit, 2, 0.1)
    settle(fit, sweeps=1)
