"""The working state of one restart, on one band of frequencies."""

from dataclasses import dataclass

import numpy as np

from ..support.fourier import irfft, transform
from .band import Band, join
from .factors import Factors
from .kernels import moves, spectra
from .problem import Problem

# A residual under this share of the data's energy (1% in amplitude) is not worth an escape.
NEGLIGIBLE = 1e-4
_NOTHING = np.zeros((0, 0))


@dataclass(frozen=True)
class Snapshot:
    """Enough of a `Fit` to return to it, or to start one with another count or band."""

    W: np.ndarray
    tau: np.ndarray
    H: np.ndarray
    X: np.ndarray
    cost: float
    reach: float

    def without(self, k: int) -> "Snapshot":
        """All sources but the k-th."""
        keep = np.arange(len(self.H)) != k
        return Snapshot(self.W[:, keep], self.tau[:, keep], self.H[keep], self.X, np.inf, self.reach)


def filling(problem: Problem, wanted: bool = True) -> moves.Filling:
    """What the kernels need to fill in missing samples."""
    smooth = problem.backgrounds
    curves = (_NOTHING, _NOTHING[None]) if smooth is None else (smooth.basis, smooth.inverses)
    if problem.present is None or not wanted:
        return transform(1, 4).handle, _NOTHING, _NOTHING, problem.fits_baseline, *curves
    return (
        transform(*problem.data.shape).handle,
        problem.target,
        problem.weights if problem.clipped is None else np.where(problem.clipped, -1.0, problem.weights),
        problem.fits_baseline,
        *curves,
    )


class Fit:
    """Weights, delays and waveforms of `count` sources, with their phases E and residual R kept in step.

    X is the band's data, with missing samples filled in from the model. Each column of W has unit length
    after a sweep, so H carries the scale. Global searches look at lags up to `reach` samples.
    """

    def __init__(self, band: Band, count: int, reach: float) -> None:
        sensors, _, width = band.X.shape
        self.band, self.count = band, count
        self.W, self.tau = np.zeros((sensors, count)), np.zeros((sensors, count))
        self.X, self.R = band.X.copy(), band.X.copy()
        self.H = np.zeros((count, 2, width))
        self.E = np.zeros((sensors, count, 2, width))
        self.E[:, :, 0] = 1.0
        self.cost = band.total
        self.reach = min(reach, band.problem.max_lag)
        # Scratch for the Newton steps.
        self.S = np.zeros_like(self.E)
        self.L = np.zeros((count, count, 2, width))
        self.B = np.zeros((sensors, 2 * count, 2 * count))
        self.Y, self.G = np.zeros_like(self.R), np.zeros_like(self.H)
        self.ridge, self.vectors = np.zeros((sensors, 2 * count)), np.zeros((5, sensors, 2 * count))

    def factors(self) -> Factors:
        return Factors(
            self.W, irfft(join(self.H, self.band.bins), self.band.length), self.tau, np.zeros(len(self.W))
        )

    def snapshot(self) -> Snapshot:
        return Snapshot(self.W.copy(), self.tau.copy(), self.H.copy(), self.X.copy(), self.cost, self.reach)

    def restore(self, saved: Snapshot) -> "Fit":
        """Continue from `saved`. Sources and bins that it lacks are left empty."""
        count, width = len(saved.H), saved.H.shape[2]
        self.W[:], self.tau[:], self.H[:] = 0.0, 0.0, 0.0
        self.W[:, :count], self.tau[:, :count], self.H[:count, :, :width] = saved.W, saved.tau, saved.H
        self.X[:, :, :width], self.reach = saved.X, saved.reach
        self.update()
        return self

    def update(self) -> None:
        """Bring E, R and the cost in step after a change of W, tau or H."""
        spectra.set_phases(self.E, self.tau, self.band.length)
        self.update_residual()

    def update_residual(self) -> None:
        self.cost = spectra.set_residual(self.R, self.X, self.W, self.E, self.H, self.band.c)

    def normalise(self) -> None:
        """Give each column of W unit length, leaving the model as it is."""
        moves.normalise(self.W, self.H)

    def clip(self, H: np.ndarray) -> None:
        """Cut the negative part off the waveforms whose spectra are `H`, unless they may have one."""
        band = self.band
        moves.clip(H, H, transform(len(H), band.grid).handle, band.bins, band.problem.lowest)

    def hold(self) -> None:
        """Bring the delays within the user's bound."""
        if self.band.problem.bound < np.inf:
            moves.hold(self.W, self.tau, self.band.problem.bound)
            self.update()

    def impute(self) -> None:
        """Let the model stand in for what was not recorded, and for the baseline; the cost cannot rise."""
        self.cost = moves.impute(
            self.X, self.R, self.band.c, self.band.bins, filling(self.band.problem, self.band.fills)
        )

    def unexplained(self) -> float:
        """How much signal is left in the residual, in standard deviations of what noise alone would leave."""
        band = self.band
        if self.cost < NEGLIGIBLE * band.total:
            return 0.0
        power = np.einsum("nif,nif->f", self.R, self.R)[1 : band.bins]
        sensors = len(self.W)
        free = max(sensors - self.count, 1)
        if band.grid < band.length:
            floor, readings = band.noise * free / sensors, sensors * band.length / 8
        else:
            upper = power[-len(power) // 3 :]
            floor, readings = upper.mean(), free * len(upper)
        weights = np.sqrt(band.signal[1 : band.bins])
        weights /= weights.sum()
        return float(
            (weights @ power / (floor + 1e-300) - 1) / np.sqrt(weights @ weights / free + 1 / readings)
        )
