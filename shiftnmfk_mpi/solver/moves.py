"""The moves of the search. Each takes a `Fit` and leaves it in step."""

from typing import Protocol

import numpy as np

from ..support.fourier import fast_length, irfft, rfft, transform
from .band import join, split
from .fit import Fit
from .kernels import newton, relock, spectra, waveforms
from .kernels import sweep as sweep_loops

# The pull on H, against columns of W of unit length.
PULL = 0.01


class Constraint(Protocol):
    """A model that the delays must follow."""

    def span(self, fit: Fit) -> np.ndarray:
        """Rows (rows, N, K) that span the delays' allowed changes; see `kernels.newton.precondition`."""

    def follow(self, fit: Fit, change: np.ndarray) -> None:
        """Set `fit.tau` to the allowed delays nearest to a `change` (N, K) from those at the last `span`."""


def sweep(fit: Fit, sources: range | list[int], window: tuple[np.ndarray, float] | None = None) -> None:
    """Refit each of `sources` in turn to what the others leave, over all lags within reach.

    A `window` of delays (N, K) and a half width takes the place of the reach.
    """
    band = fit.band
    lags, wave = transform(len(fit.W), band.grid), transform(1, band.grid)
    R, W, E, H, c, bins = fit.R, fit.W, fit.E, fit.H, band.c, band.bins
    around, reach = window or (np.zeros_like(W), fit.reach)
    for k in sources:
        sweep_loops.release(lags.spectrum, R, W, E, H, c, k, bins)
        lags.inverse()
        sweep_loops.align(
            wave.spectrum, lags.time, R, W, fit.tau, E, H, c, k, bins, band.length, around, reach
        )
        wave.inverse()
        np.maximum(wave.time, 0.0, out=wave.time)
        wave.forward()
        sweep_loops.restore(wave.spectrum, R, W, E, H, k, bins, 1 / band.grid)
    fit.cost = float(waveforms.energies(R, c).sum())
    fit.impute()
    if window is None:
        fit.centre()


def refine(
    fit: Fit, steps: int, tolerance: float, pull: float = PULL, constraint: Constraint | None = None
) -> None:
    """Levenberg-Marquardt on W and tau with H projected out, until a step gains under `tolerance`.

    H is pulled lightly towards its own non-negative part, which keeps two sources from cancelling.
    """
    band = fit.band
    H, R, L, X, W, E, tau, c, omega = fit.H, fit.R, fit.L, fit.X, fit.W, fit.E, fit.tau, band.c, band.omega
    descent, step = fit.vectors[:2]
    span = np.zeros((0, *W.shape))
    damping, precision = 0.03, min(0.05, 10 * tolerance)
    fit.normalise()
    for _ in range(steps):
        before = fit.cost
        target = H.copy()
        fit.clip(target)
        cost = waveforms.project(H, R, L, X, W, E, c, target, pull)
        old_W, old_tau = W.copy(), tau.copy()
        if constraint:
            span = constraint.span(fit)
        for _ in range(4):
            newton.linearise(fit.B, fit.ridge, descent, fit.S, R, W, E, H, c, omega, damping)
            newton.conjugate_gradients(
                fit.vectors, fit.B, fit.ridge, span, fit.Y, fit.G, fit.S, L, W, E, c, omega, precision
            )
            newton.move_all(W, tau, step, band.pulse)
            if constraint:
                constraint.follow(fit, step[:, fit.count :])
            spectra.set_phases(E, tau, band.length)
            new_cost = waveforms.project(H, R, L, X, W, E, c, target, pull)
            if new_cost <= cost:
                damping = max(damping / 5, 1e-6)
                break
            damping *= 10
            W[:], tau[:] = old_W, old_tau
            if constraint:
                constraint.follow(fit, np.zeros_like(tau))
            spectra.set_phases(E, tau, band.length)
            waveforms.project(H, R, L, X, W, E, c, target, pull)
        fit.cost = float(waveforms.energies(R, c).sum())
        fit.impute()
        # Filling in missing samples gains too, and goes on gaining after the steps have become small.
        gain = cost - new_cost if band.problem.present is None else max(cost - new_cost, before - fit.cost)
        if gain < tolerance * cost:
            break


def relock_sensors(fit: Fit) -> int:
    """Move pairs of arrivals at each sensor to better peaks, with H fixed; returns how many sensors moved."""
    band, (sensors, count) = fit.band, fit.W.shape
    if count < 2:
        return 0
    # On a grid no finer than the band needs, a sharp peak between two lags would lose to a wrong one.
    grid = fast_length(3 * band.grid // 2)
    reach = min(int(fit.reach * grid / band.length), (grid - 1) // 2)
    window = np.arange(-reach, reach + 1)
    lags, pairs = transform(sensors, grid), transform(count, grid)
    correlations, overlaps = np.empty((sensors, count, len(window))), np.empty((count, count, 2, grid))
    for k in range(count):
        relock.cross_spectra(lags.spectrum, fit.R, fit.H, k, band.c, band.bins)
        lags.inverse()
        correlations[:, k] = lags.time.take(window, axis=1)
        relock.cross_spectra(pairs.spectrum, fit.H, fit.H, k, band.c, band.bins)
        pairs.inverse()
        overlaps[:, k] = pairs.time[:, None]
    W, tau = fit.W.copy(), fit.tau.copy()
    relock.propose(
        W, tau, correlations, overlaps.reshape(count**2, -1), fit.W, fit.tau, band.length, 0.7 * band.pulse
    )
    moved = relock.try_proposals(
        W, tau, fit.vectors, fit.B, fit.ridge, fit.Y, fit.S, fit.E, fit.X, fit.R, fit.W, fit.tau, fit.H,
        band.c, band.omega, band.length, band.pulse,
    )  # fmt: skip
    fit.update()
    return int(moved)


def settle(fit: Fit, sweeps: int = 2, relocks: int = 3) -> None:
    """Go down to a minimum that no sweep, Newton step or move of a pair of arrivals leaves."""
    for _ in range(sweeps):
        sweep(fit, range(fit.count))
    refine(fit, 5, 0.03)
    for _ in range(relocks):
        if not relock_sensors(fit):
            break
        refine(fit, 4, 0.03)


def reseed(fit: Fit, k: int, rng: np.random.Generator) -> None:
    """Start source k afresh from what is left at one sensor, most likely one that is fitted badly."""
    band = fit.band
    fit.W[:, k] = 0.0
    fit.update_residual()
    left = np.cumsum(waveforms.energies(fit.R, band.c))
    sensor = np.searchsorted(left, rng.random() * left[-1])
    fit.H[k] = fit.R[sensor]
    fit.clip(fit.H)
    fit.update_residual()
    sweep(fit, [k, k])


def divide(fit: Fit, k: int, rng: np.random.Generator) -> None:
    """Give the later part of waveform k to the last source, which is empty, in case k holds two."""
    band = fit.band
    waveform = irfft(join(fit.H[[k]], band.bins), band.grid)
    energy = np.cumsum(waveform**2)
    waveform[:, : np.searchsorted(energy, energy[-1] * rng.uniform(0.2, 0.8))] = 0.0
    fit.H[-1] = split(rfft(waveform), band.bins)[0]
    fit.H[k] -= fit.H[-1]
    fit.W[:, -1], fit.tau[:, -1] = fit.W[:, k], fit.tau[:, k]
    fit.update()


def least_missed(fit: Fit) -> int:
    """The source whose loss raises the cost least, once the other waveforms have made up for it."""
    costs = []
    for k in range(fit.count):
        W, target = fit.W.copy(), fit.H.copy()
        W[:, k], target[k] = 0.0, 0.0
        costs.append(waveforms.project(fit.G, fit.Y, fit.L, fit.X, W, fit.E, fit.band.c, target, 3 * PULL))
    return int(np.argmin(costs))
