"""Channels that are in each other's place. No small step of a fit leads there, so the orders are tried."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..location.joint import CAUCHY_SCALE
from ..medium import Array

_SUSPECTS = 10  # So many of the sensors that fit worst are tried in twos and threes.
_WEIGHING_STEPS = 4
_BETTER = 0.9  # A swap must leave under this share of the loss.


def likeliest_order(array: Array, seen: np.ndarray) -> np.ndarray | None:
    """(sensors,): the one at whose place each seems to be, by these sightings' picks. None if all are at theirs."""
    waves, (times, gradients) = array.told.waves, array.rays.traced(seen["point"])
    sensors = times.shape[1] // waves
    design = np.concatenate([array.slowness * gradients, np.ones((*times.shape, 1))], axis=2)
    times, picks, order = array.slowness * times, seen["picks"] - array.rays.corrections, np.arange(sensors)

    def losses(orders: np.ndarray) -> np.ndarray:
        """(H, sensors), once the events have moved to suit each of the `orders`."""
        rows = (orders[:, None] + sensors * np.arange(waves)[:, None]).reshape(len(orders), -1)
        own, misses = design[:, rows], np.nan_to_num(picks[:, None] - times[:, rows])
        left, is_picked = np.zeros(misses.shape), np.isfinite(picks)[:, None]
        for _ in range(_WEIGHING_STEPS):
            weighted = own.swapaxes(2, 3) * (is_picked / (1 + left**2))[:, :, None]
            normal = weighted @ own + array.error**2 * np.diag([*np.ones(array.told.dims), 0])
            fitted = own @ np.linalg.solve(normal, weighted @ misses[..., None])
            left = is_picked * (misses - fitted[..., 0]) / (CAUCHY_SCALE * array.error)
        return np.log1p(left**2).reshape(len(picks), len(orders), waves, sensors).sum(axis=(0, 2))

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
