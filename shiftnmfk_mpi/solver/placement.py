"""Delays tied to the sensor geometry: a position for each source and one slowness."""

from dataclasses import dataclass

import numpy as np

from ..medium import Rays
from .fit import Fit
from .kernels.waveforms import energies
from .moves import refine

# In radii of the array. Beyond it a wavefront is plane, and the freed delays do the rest.
FARTHEST = 30.0


@dataclass
class Placement:
    """Source `points` (K, dims) and a `slowness`, as a constraint on a fit's delays."""

    rays: Rays
    points: np.ndarray
    slowness: float
    speed_known: bool
    looseness: float

    @property
    def slack(self) -> float:
        """How many samples real delays may miss the geometry by."""
        return self.looseness * self.slowness * self.rays.width

    @property
    def unknowns(self) -> int:
        return self.points.size + 1

    def tighten(self, fit: Fit, tolerance: float) -> None:
        """Refine the points, the slowness and the weights, on pulses no sharper than the geometry can hit."""
        band = fit.band
        if self.slack > band.pulse / 2:
            fit.band = band.blurred(self.slack)
        refine(fit, 5, tolerance, constraint=self)
        fit.band = band

    def delays(self) -> np.ndarray:
        """(N, K), centred."""
        delays = self.rays.times(self.points, self.slowness).T
        return delays - delays.mean(axis=0)

    def span(self, fit: Fit) -> np.ndarray:
        (sensors, count), dims = fit.W.shape, self.rays.dims
        by_point = np.zeros((count, dims, sensors, count))
        each = np.arange(count)
        by_point[each, :, :, each] = self.slowness * self.rays.traced(self.points)[1].transpose(0, 2, 1)
        stretch = self.delays()[None] * (not self.speed_known)
        jacobian = np.concatenate([by_point.reshape(-1, sensors, count), stretch])
        information = (fit.W**2 + 1e-4 / sensors) * (energies(fit.H, fit.band.c * fit.band.omega**2) + 1e-30)
        # A delay common to all sensors is the waveform's business.
        jacobian -= np.sum(jacobian * information, axis=1, keepdims=True) / information.sum(axis=0)
        jacobian = jacobian.reshape(len(jacobian), -1)
        weighted = jacobian * information.ravel()
        normal = weighted @ jacobian.T
        floor = 1e-5 * self.slowness**2 * np.append(information.sum(axis=0).repeat(dims), information.sum())
        whiten = np.linalg.inv(np.linalg.cholesky(normal + np.diag(floor)))
        self._origin = self.points, self.slowness, fit.tau.copy(), information / information.sum(axis=0)
        self._to_parameters = whiten.T @ whiten @ weighted
        return (whiten @ jacobian).reshape(-1, sensors, count)

    def follow(self, fit: Fit, change: np.ndarray) -> None:
        points, slowness, tau, weights = self._origin
        step = self._to_parameters @ change.ravel()
        shifts = step[:-1].reshape(points.shape)
        longest = 0.3 * (1 + np.linalg.norm(points, axis=1, keepdims=True))
        moved = points + shifts * longest / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True), longest)
        self.points = moved * FARTHEST / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), FARTHEST)
        self.points = self.rays.within(self.points)
        self.slowness = slowness * float(np.exp(np.clip(step[-1], -0.2, 0.2)))
        delays = self.delays()
        fit.tau[:] = delays + np.sum(weights * (tau - delays), axis=0)
