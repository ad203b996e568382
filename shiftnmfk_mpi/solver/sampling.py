"""Samples at uneven times. The model is read off at each one's time, and is no freer than the samples are dense.

    V[n](t) = baseline[n] + sum_k W[n, k] * H[k](t - tau[n, k])        H[k] = a cubic B-spline

On an even grid H has one value for each sample of a sensor. Here it has one knot for each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The grid's points from which the model is read at a time. They err by 0.1% on a pulse with a deviation of two steps.
_TAPS = np.arange(-2, 4)
# An interval this many times as long as those around it is a gap.
_GAP = 8
# The search bridges gaps up to this share of a record. It finds its way more often on lines than on many holes.
_BRIDGED = 0.05
_DEGREE = 3


@dataclass(frozen=True)
class Splines:
    """All the waveforms as ``H.ravel() = basis @ coefficients``, and the source of each coefficient."""

    basis: "csr_array"
    sources: np.ndarray

    @cached_property
    def adjoint(self) -> "csr_array":
        return self.basis.T

    def nearest(self, H: np.ndarray) -> np.ndarray:
        """The coefficients that come closest to H (K, length)."""
        from scipy.sparse.linalg import spsolve

        normal = self.adjoint @ self.basis
        normal.setdiag(normal.diagonal() * (1 + 1e-6))
        return spsolve(normal.tocsc(), self.adjoint @ H.ravel())


@dataclass(frozen=True)
class Sampling:
    """The S samples that are `present` (n, length), in that order: their `sensors` and their `times` in steps.

    `reader` (S, n length) takes curves on the grid to those times.
    """

    present: np.ndarray
    sensors: np.ndarray
    times: np.ndarray
    reader: "csr_array"

    @classmethod
    def of_skew(cls, skew: np.ndarray, present: np.ndarray) -> "Sampling":
        """By Lagrange's interpolation, around the circle."""
        from scipy.sparse import csr_array

        (sensors, columns), length = np.nonzero(present), present.shape[1]
        times = columns + skew[sensors, columns]
        whole, part = np.divmod(times, 1)
        taps = [np.prod([(part - j) / (i - j) for j in _TAPS if j != i], axis=0) for i in _TAPS]
        points = sensors[:, None] * length + (whole.astype(int)[:, None] + _TAPS) % length
        rows = len(_TAPS) * np.arange(len(times) + 1)
        reader = csr_array((np.ravel(taps, "F"), points.ravel(), rows), (len(times), present.size))
        return cls(present, sensors, times, reader)

    @cached_property
    def _spreader(self) -> "csr_array":
        return self.reader.T

    def of(self, curves: np.ndarray) -> np.ndarray:
        """`curves` (n, length) at each sample's time, in that sample's column."""
        values = np.zeros_like(curves)
        values[self.present] = self.reader @ curves.ravel()
        return values

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of `of`."""
        return (self._spreader @ values[self.present]).reshape(values.shape)

    def bridged(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(n, length) twice: straight lines between the samples in `values`, and where those cross no gap."""
        from scipy.ndimage import median_filter

        grid, lines, covered = np.arange(values.shape[1]), np.empty_like(values), np.empty(values.shape, bool)
        for n, present in enumerate(self.present):
            times = self.times[self.sensors == n]
            lines[n], steps = np.interp(grid, times, values[n, present], period=len(grid)), np.diff(times)
            is_bridged = np.pad(
                steps < np.maximum(_GAP * median_filter(steps, 9), _BRIDGED * np.ptp(times)), 1
            )
            covered[n] = is_bridged[np.searchsorted(times, grid)]
            covered[n, np.rint(times).astype(int) % len(grid)] = True
        return lines, covered

    def splines(self, knots: list[np.ndarray]) -> Splines:
        """The waveforms on the grid that these `knots` allow."""
        from scipy.sparse import block_diag, csr_array

        basis = block_diag([self.basis(own, np.arange(self.present.shape[1])) for own in knots])
        return Splines(csr_array(basis), np.repeat(np.arange(len(knots)), [len(own) for own in knots]))

    def knots(self, W: np.ndarray, tau: np.ndarray, thinning: np.ndarray | None = None) -> list[np.ndarray]:
        """For each source of these weights and delays (n, K), one to a sample, or to `thinning` (K,) samples.

        A sample counts at the moment of the source that it heard, and by how loud the source is at its sensor.
        """
        length, found = self.present.shape[1], []
        for k in range(W.shape[1]):
            moments, shares = (self.times - tau[self.sensors, k]) % length, W[:, k] ** 2 + 1e-300
            order = np.argsort(moments, kind="stable")
            counted = np.cumsum((shares / shares.sum())[self.sensors[order]])
            count = max(round(counted[-1] / (1 if thinning is None else thinning[k])), 2 * _DEGREE)
            picked = order[np.searchsorted(counted, (np.arange(count) + 0.5) * counted[-1] / count)]
            found.append(_guarded(np.unique(np.rint(moments[picked]) % length), length))
        return found

    def basis(self, knots: np.ndarray, times: np.ndarray) -> "csr_array":
        """(times, knots): the B-splines around the circle."""
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array

        length, count = self.present.shape[1], len(knots)
        turns, which = np.divmod(np.arange(-_DEGREE, count + _DEGREE + 1), count)
        unrolled = BSpline.design_matrix(times * 1.0, knots[which] + turns * length, _DEGREE, "periodic")
        return csr_array((unrolled.data, unrolled.indices % count, unrolled.indptr), (len(times), count))


def _guarded(knots: np.ndarray, length: int) -> np.ndarray:
    """With more just inside each gap. Else a spline would carry the slope at the gap's edge far into it."""
    after = np.diff(knots, append=knots[0] + length)
    before, steps = np.roll(after, 1), np.arange(1, _DEGREE + 1)[:, None]
    onward = (knots + steps * before)[:, after > _GAP * before]
    back = (knots - steps * after)[:, before > _GAP * after]
    return np.unique(np.concatenate([knots, onward.ravel(), back.ravel()]) % length)
