"""The moves of the search. Each takes a `Fit` and leaves it in step."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..support.fourier import fast_length, irfft, rfft, transform
from .band import join, split
from .fit import NEGLIGIBLE, Fit, filling
from .kernels import moves as kernels
from .kernels import relock, waveforms

# The pull on H, against columns of W of unit length.
PULL = 0.01
# The bounds on what a gain is measured against.
_LEAST_COST = 1e-3  # As a share of the data.
_MOST_EASED = 30.0  # As a factor on the cost.
_MOST_FILLINGS = 40
_CONVERGED = 2e-3  # As a share of the cost, that one more step gains.
_SWEEPS_PER_SOURCE = 8
_SETTLED = 0.3  # A sweep that gains under this share of the cost, over the square of the count, ends them.


class Constraint(Protocol):
    """A model that the delays must follow."""

    @property
    def unknowns(self) -> int:
        """The number of rows of its `span`."""

    def span(self, fit: Fit) -> np.ndarray:
        """Rows (rows, N, K) that span the delays' allowed changes; see `kernels.newton.precondition`."""

    def follow(self, fit: Fit, change: np.ndarray) -> None:
        """Set `fit.tau` to the allowed delays nearest to a `change` (N, K) from those at the last `span`."""


def sweep(fit: Fit, sources: range | list[int], window: tuple[np.ndarray, float] | None = None) -> None:
    """Refit each of `sources` in turn to what the others leave, over all lags within reach.

    A `window` of delays (N, K) and a half width takes the place of the reach.
    """
    band = fit.band
    around, reach = window or (np.zeros_like(fit.W), fit.reach)
    kernels.sweep_sources(
        np.array(sources), fit.R, fit.W, fit.tau, fit.E, fit.H, band.c, band.bins, band.length, around, float(reach),
        transform(len(fit.W), band.grid).handle, transform(1, band.grid).handle, band.problem.lowest,
    )  # fmt: skip
    fit.hold()
    fit.impute()
    if window is None and 2 * fit.reach < band.length:
        kernels.centre(fit.W, fit.tau, fit.E, fit.H, band.length)


def refine(
    fit: Fit, steps: int, tolerance: float, pull: float = PULL, constraint: Constraint | None = None
) -> None:
    """Levenberg-Marquardt on W and tau with H projected out, until a step gains under `tolerance`.

    H is pulled lightly towards its own non-negative part, which keeps two sources from cancelling.
    """
    band = fit.band
    # Else spare sources would go on for long, fitting next to nothing.
    tolerance *= min(max(_LEAST_COST * band.total / max(fit.cost, 1e-300), 1.0), _MOST_EASED)
    if not constraint:
        fit.hold()
    bound = np.inf if constraint else band.problem.bound
    span = np.zeros((constraint.unknowns if constraint else 0, *fit.W.shape))
    callbacks = _callbacks(fit, constraint, span) if constraint else (None,) * 3
    fit.cost = kernels.refine(
        (fit.X, fit.R, fit.W, fit.tau, fit.E, fit.H), (fit.S, fit.L, fit.B, fit.Y, fit.G, fit.ridge, fit.vectors),
        (band.c, band.omega, band.bins, band.length, float(band.pulse), bound, band.problem.lowest),
        transform(fit.count, band.grid).handle, filling(band.problem, band.fills),
        steps, tolerance, pull, fit.cost, (span, *map(id, callbacks)),
    )  # fmt: skip


def converge(fit: Fit, pull: float) -> None:
    """`refine` where samples are missing. Filling them in may creep, so it gets Nesterov's momentum."""
    filled, run = fit.X.copy(), 0
    for _ in range(_MOST_FILLINGS):
        before = fit.cost
        refine(fit, 1, _CONVERGED, pull)
        if 0 <= before - fit.cost < _CONVERGED * max(fit.cost, NEGLIGIBLE * fit.band.total):
            break
        run = run + 1 if fit.cost < before else 0
        change, filled = fit.X - filled, fit.X.copy()
        fit.X += run / (run + 3) * change
    fit.update_residual()
    fit.impute()


def _callbacks(fit: Fit, constraint: Constraint, span: np.ndarray) -> tuple[Callable[[], object], ...]:
    """Those of `kernels.Ties`."""
    return (
        lambda: np.copyto(span, constraint.span(fit)),
        lambda: constraint.follow(fit, fit.vectors[1, :, fit.count :]),
        lambda: constraint.follow(fit, np.zeros_like(fit.tau)),
    )


def relock_sensors(fit: Fit) -> int:
    """Move pairs of arrivals at each sensor to better peaks, with H fixed; returns how many sensors moved."""
    band, (sensors, count) = fit.band, fit.W.shape
    if count < 2 or band.problem.bound < band.pulse or not fit.reach:
        return 0
    # On a grid no finer than the band needs, a sharp peak between two lags would lose to a wrong one.
    grid = fast_length(3 * band.grid // 2)
    reach = min(int(fit.reach * grid / band.length), (grid - 1) // 2)
    lags, pairs = transform(sensors, grid).handle, transform(count, grid).handle
    correlations, overlaps = kernels.correlate(fit.R, fit.H, band.c, band.bins, reach, lags, pairs)
    W, tau = fit.W.copy(), fit.tau.copy()
    relock.propose(W, tau, correlations, overlaps, fit.W, fit.tau, band.length, 0.7 * band.pulse)
    moved = adopt_better(fit, W, tau)
    fit.hold()
    return moved


def adopt_better(fit: Fit, W: np.ndarray, tau: np.ndarray, moves_delays: bool = True) -> int:
    """Take these weights and delays, after a few Newton steps with H fixed, at the sensors that they fit better."""
    band = fit.band
    moved = relock.try_proposals(
        W, tau, fit.vectors, fit.B, fit.ridge, fit.Y, fit.S, fit.E, fit.X, fit.R, fit.W, fit.tau, fit.H,
        band.c, band.omega * moves_delays, band.length, band.pulse,
    )  # fmt: skip
    fit.update()
    return int(moved)


def settle(fit: Fit, sweeps: int = 2, relocks: int = 3) -> None:
    """Go down to a minimum that no sweep, Newton step or move of a pair of arrivals leaves."""
    for _ in range(sweeps):
        sweep(fit, range(fit.count))
    refine(fit, 5, 0.03)
    for _ in range(relocks):
        if fit.cost < NEGLIGIBLE * fit.band.total or not relock_sensors(fit):
            break
        refine(fit, 4, 0.03)


def sweep_until_settled(fit: Fit) -> None:
    """Sweeps cost little beside Newton's steps, and among many sources they go on sorting the arrivals for long."""
    for _ in range(_SWEEPS_PER_SOURCE * fit.count):
        before = fit.cost
        sweep(fit, range(fit.count))
        if fit.cost > (1 - _SETTLED / fit.count**2) * before or fit.cost < NEGLIGIBLE * fit.band.total:
            break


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
