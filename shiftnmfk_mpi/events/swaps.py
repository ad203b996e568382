"""Channels that are in each other's place. No small step of a fit leads there, so the orders are tried."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..location.joint import CAUCHY_SCALE
from ..medium import Array

_SUSPECTS = 10  # So many of the sensors that fit worst are tried in twos and threes.
_WEIGHING_STEPS = 4
_PEAKS = 2
_WILD = 3.0  # In scales of the loss. A larger miss is as bad as no peak at all.
_BETTER = 0.9  # A swap must leave under this share of the loss.


def likeliest_order(array: Array, seen: np.ndarray) -> np.ndarray | None:
    """(sensors,): the one at whose place each seems to be, by these sightings. None if all are at theirs."""
    waves, (times, gradients) = array.told.waves, array.rays.traced(seen["point"])
    sensors = times.shape[1] // waves
    design = np.concatenate([array.slowness * gradients, np.ones((*times.shape, 1))], axis=2)
    times, order = array.slowness * times + array.rays.corrections, np.arange(sensors)
    # At a wrong place, a sensor's pick may be on any ripple. So its highest peaks are candidates too.
    peaks = np.concatenate([seen["picks"][..., None], seen["peaks"][..., :_PEAKS]], axis=2)

    def losses(orders: np.ndarray) -> np.ndarray:
        """(H, sensors), once the events have moved to suit each of the `orders`. The sensors that stay lead them."""
        rows = (orders[:, None] + sensors * np.arange(waves)[:, None]).reshape(len(orders), -1)
        own, late = design[:, rows], np.nan_to_num(peaks[:, None] - times[:, rows, None], nan=np.inf)
        weights, misses = np.tile(orders == order, waves) * np.isfinite(late[..., 0]), late[..., 0]
        for _ in range(_WEIGHING_STEPS):
            weighted = own.swapaxes(2, 3) * weights[:, :, None]
            normal = weighted @ own + array.error**2 * np.diag([*np.ones(array.told.dims), 1e-9])
            fitted = own @ np.linalg.solve(normal, weighted @ np.nan_to_num(misses, posinf=0.0)[..., None])
            misses = np.take_along_axis(late, np.abs(late - fitted).argmin(axis=3)[..., None], 3)[..., 0]
            left = (misses - fitted[..., 0]) / (CAUCHY_SCALE * array.error)
            weights = 1 / (1 + left**2)
        return (
            np.log1p(np.minimum(left**2, _WILD**2)).reshape(*left.shape[:2], waves, sensors).sum(axis=(0, 2))
        )

    for _ in range(sensors):
        now = losses(order[None])[0]
        orders = np.array(list(_rearranged(order, np.argsort(-now, kind="stable")[:_SUSPECTS].tolist())))
        if (totals := losses(orders).sum(axis=1)).min() > _BETTER * now.sum():
            break
        order = orders[totals.argmin()]
    return order if np.any(order != np.arange(sensors)) else None


def _rearranged(order: np.ndarray, suspects: list[int]) -> Iterator[np.ndarray]:
    """With two or three of the `suspects` in each other's places."""
    for size in (2, 3):
        for some in map(list, combinations(suspects, size)):
            for turn in range(1, size):
                other = order.copy()
                other[some] = np.roll(order[some], turn)
                yield other
