"""Smooth backgrounds: cubic splines with a few knots, which bend too slowly to make a peak."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening

# Intervals between knots. A background may then bend over about a sixth of the axis.
INTERVALS = 7
_ROUNDS = 25
# A turn that the curve misses by this share of the highest peak is no background.
_STEP = 0.3
_CURVED_SHARE = 0.2  # A floor is far from flat if it rises by this share of the highest peak.
_ON_FLOOR_SHARE = 0.1  # A sample is on the floor within this share of that rise.
_MOST_SAMPLES_SHARE = 0.75  # The tails of broad peaks make a floor with fewer samples on it.
# A sample this many deviations above the curve counts half, and far less beyond.
_PEAK_DEVIATIONS = 2.0


def spline_basis(axis: np.ndarray) -> np.ndarray:
    """(J, M): the cubic B-splines with even knots along `axis` (M,)."""
    places = INTERVALS * (axis - axis[0]) / (axis[-1] - axis[0])
    away = np.abs(places - np.arange(-1, INTERVALS + 2)[:, None])
    return (np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6


def _normal_inverses(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    normal = (basis * weights[:, None]) @ basis.T
    # Where a peak or a gap hides a stretch, the curve runs straight through it.
    bends = np.diff(np.eye(len(basis)), 2, axis=0)
    ridge = 1e-5 * np.trace(normal, axis1=1, axis2=2)[:, None, None] / len(basis) + 1e-300
    return np.linalg.inv(normal + ridge * (bends.T @ bends + 1e-6 * np.eye(len(basis))))


@dataclass(frozen=True)
class Backgrounds:
    """The `basis` (J, length), which is zero in the margin, and for each record the `inverses` (n, J, J) of its
    normal equations under the `weights` (n, length)."""

    basis: np.ndarray
    weights: np.ndarray
    inverses: np.ndarray

    @classmethod
    def under(cls, basis: np.ndarray, weights: np.ndarray) -> "Backgrounds":
        return cls(basis, weights, _normal_inverses(basis, weights))

    def of(self, records: np.ndarray) -> np.ndarray:
        """The curves (n, length) that fit `records` best."""
        return (self.inverses @ ((records * self.weights) @ self.basis.T)[..., None])[..., 0] @ self.basis


def has_step(spectrum: np.ndarray) -> bool:
    """Whether a `spectrum` (M,) without its peaks turns too sharply for a background, as an edge does."""
    floor = grey_opening(spectrum, max(len(spectrum) // INTERVALS, 1))[None]
    smooth = Backgrounds.under(spline_basis(np.arange(len(spectrum))), np.ones_like(floor)).of(floor)
    return bool(np.abs(floor - smooth).max() > _STEP * np.max(spectrum - floor))


def is_plainly_curved(rows: np.ndarray) -> bool:
    """Whether most of each of the `rows` (n, M) lies on a floor that is far from flat."""
    floors = lower_envelopes(rows, spline_basis(np.arange(rows.shape[1])))
    rises, above = np.ptp(floors, axis=1, keepdims=True), rows - floors
    is_curved = rises[:, 0] > _CURVED_SHARE * above.max(axis=1)
    return bool(
        np.mean(is_curved & (np.mean(above < _ON_FLOOR_SHARE * rises, axis=1) > _MOST_SAMPLES_SHARE)) > 0.5
    )


def lower_envelopes(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The curves on which the peaks of `rows` (n, M) stand. Samples count less the further above the curve they are."""
    present, filled = np.isfinite(rows), np.nan_to_num(rows)
    weights, least = present * 1.0, 1e-4 * np.ptp(filled, axis=1, keepdims=True) + 1e-300
    for _ in range(_ROUNDS):
        curves = Backgrounds.under(basis, weights).of(filled)
        above, below = filled - curves, present & (filled < curves)
        scatter = np.sqrt(
            np.sum(above**2 * below, axis=1, keepdims=True) / np.maximum(below.sum(axis=1, keepdims=True), 1)
        )
        weights = present / (1 + (np.maximum(above, 0) / (_PEAK_DEVIATIONS * scatter + least)) ** 4)
    return curves
