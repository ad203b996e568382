"""Boxes of place and slowness, each cut until the delays within it hardly differ.

So cells are small among the sensors and large far away, and an axis that the array cannot resolve costs nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..medium import Rays

# In radii of the array. Beyond it a wavefront is all but plane, and the freed delays do the rest.
FARTHEST = 8.0
# Cuts along each axis of space to begin with, since a gradient says little of a cell that holds the array.
_FIRST_CUTS = 8
# After this many cuts a cell has moved too far for the old gradient to serve.
_CUTS_PER_GRADIENT = 5
# The prior falls off outside the array. Far places take nearly plane waves, which any two real events can mimic between
# them; and a far event must be large to be heard at all.
_FLAT_PRIOR_RADII = 1.5
_PRIOR_EXPONENT = 6.0  # Of the distance.
# Below the crust it falls as this power of the depth. On a wide network, a deep place can fit P waves as S waves.
_DEEP_FALL_OFF = 3.0
# The coarse grid is made finer until it would pass this many cells, or blurs no more than arrivals usually err.
_MOST_CELLS = 12_000
# It is cut in two this many times. Each part has its own best cell at each time, so that a loud event hides few.
_HALVINGS = 5


def log_prior(rays: Rays, points: np.ndarray) -> np.ndarray:
    """Of an event at `points` (P, dims)."""
    far, deep = np.linalg.norm(points, axis=1) / _FLAT_PRIOR_RADII, -points[:, 2:].sum(axis=1) / rays.crust
    return -_PRIOR_EXPONENT * np.log(np.maximum(far, 1)) - _DEEP_FALL_OFF * np.log(np.maximum(deep, 1))


@dataclass(frozen=True)
class Cells:
    """The `centres` and `halves` of their sides (C, dims + 1): a point in the frame, then the log slowness."""

    rays: Rays
    centres: np.ndarray
    halves: np.ndarray

    @classmethod
    def everywhere(cls, rays: Rays, slowness: float, spread: float) -> "Cells":
        """All places within the bounds, at slownesses within a factor ``exp(spread)`` of `slowness`."""
        lowest, highest = rays.limits(FARTHEST)
        half = (highest - lowest) / (2 * _FIRST_CUTS)
        steps = np.indices((_FIRST_CUTS,) * rays.dims).reshape(rays.dims, -1).T
        centres = np.column_stack([lowest + (2 * steps + 1) * half, np.full(len(steps), np.log(slowness))])
        return cls(rays, centres, np.tile([*half, spread], (len(steps), 1)))

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, rows: np.ndarray) -> "Cells":
        return Cells(self.rays, self.centres[rows], self.halves[rows])

    @cached_property
    def delays(self) -> np.ndarray:
        """(C, N) in samples, centred on zero."""
        times = self.rays.times(self.centres[:, :-1], np.exp(self.centres[:, -1]))
        return times - times.mean(axis=1, keepdims=True)

    def divided(self, blur: float) -> "Cells":
        """Cut up until the delays within each cell are off its centre's by at most `blur` samples RMS."""
        done, cells = [], self
        while len(cells):
            variances = cells._variances()
            for _ in range(_CUTS_PER_GRADIENT):
                coarse = variances.sum(axis=1) > blur**2
                done.append(cells[~coarse])
                cut = np.eye(variances.shape[1])[variances[coarse].argmax(axis=1)]
                cells = cells[coarse]._halved(cut)
                variances = np.tile(variances[coarse] * (1 - 0.75 * cut), (2, 1))
        centres, halves = zip(*((each.centres, each.halves) for each in done), strict=True)
        return Cells(self.rays, np.vstack(centres), np.vstack(halves))

    def _variances(self) -> np.ndarray:
        """(C, dims + 1): what each side of a cell adds to the variance of its delays."""
        lengths, gradients = self.rays.traced(self.centres[:, :-1])
        slopes = np.concatenate([gradients.transpose(0, 2, 1), lengths[:, None]], axis=1)
        return slopes.var(axis=2) * (np.exp(self.centres[:, -1:]) * self.halves) ** 2 / 3

    def _halved(self, cut: np.ndarray) -> "Cells":
        step = self.halves / 2 * cut
        centres = np.vstack([self.centres - step, self.centres + step])
        return Cells(self.rays, centres, np.tile(self.halves - step, (2, 1)))


def coarse_grid(
    rays: Rays, slowness: float, spread: float, finest: float, longest: float
) -> tuple[list[Cells], float]:
    """Its parts, and their blur, which ends under `finest`. Cells whose delays span over `longest` are left out."""
    blur, growth = slowness * rays.width / 4, 2 ** ((rays.dims + (spread > 0)) / 2)
    cells = Cells.everywhere(rays, slowness, spread).divided(blur)
    while growth * len(cells) <= _MOST_CELLS and blur > finest:
        blur /= np.sqrt(2)
        cells = cells.divided(blur)
        spans = np.ptp(cells.delays, axis=1)
        cells = cells[spans <= max(longest + 4 * blur, spans.min())]
    parts = [cells]
    for _ in range(_HALVINGS):
        parts = [half for part in parts for half in _halves(part)]
    return parts, blur


def _halves(cells: Cells) -> list[Cells]:
    order = np.argsort(cells.delays[:, cells.delays.var(axis=0).argmax()], kind="stable")
    return [cells[half] for half in np.array_split(order, 2) if len(half)]
