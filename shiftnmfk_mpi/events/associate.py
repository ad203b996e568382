"""The one way to group events: those whose places the delays cannot tell apart are one."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from ..location.checks import TWINS

# Until events are located, places whose delays differ by less than this many errors RMS are one.
ONE_PLACE = 2.0
# The delays of all places lie on a surface of two or three dimensions, which bends into a few more.
_MOST_AXES = 8
_TOLD_APART = 0.01  # The chance that the picks' errors part two earthquakes of one place.


def one_place(error: float) -> float:
    """The RMS difference in delays below which two located places are one."""
    return TWINS * float(np.hypot(error, error))


def by_place(events: np.ndarray, are_fixed: bool = False) -> np.ndarray:
    """As `group`, for located events.

    An animal shifts on its perch. The places of earthquakes `are_fixed`, so those that the picks tell apart are two.
    """
    if not len(events):
        return np.zeros(0, int)
    radius = one_place(np.median(events["error"]))
    if are_fixed:
        picks = np.median(np.isfinite(events["picks"]).sum(axis=1))
        radius *= min(np.sqrt(chdtri(events["point"].shape[1], _TOLD_APART) / picks) / TWINS, 1.0)
    return group(events["arrivals"], events["score"], radius)


def group(arrivals: np.ndarray, weights: np.ndarray, radius: float) -> np.ndarray:
    """(E,): a source for each event, numbered from 0 by falling total of `weights`.

    `arrivals` (E, N) are those that each event's place predicts. The heaviest event gathers those around it, and so
    on; then sources merge until no two centres are within `radius`. Unlike linking neighbours, this does not make
    one source of a whole fault.
    """
    if not len(arrivals):
        return np.zeros(0, int)
    points = (arrivals - arrivals.mean(axis=1, keepdims=True)) / np.sqrt(arrivals.shape[1])
    points = points @ np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    labels, centres, totals = np.arange(len(points)), points, weights
    while True:
        gathered = _gather(centres, totals, radius)
        labels = gathered[labels]
        totals = np.bincount(labels, weights)
        if len(totals) == len(centres):
            return np.argsort(np.argsort(-totals, kind="stable"))[labels]
        centres = np.column_stack([np.bincount(labels, weights * axis) / totals for axis in points.T])


def repeat_numbers(labels: np.ndarray) -> np.ndarray:
    """(E,): how many of the same label come before each."""
    order, numbers = np.argsort(labels, kind="stable"), np.empty(len(labels), int)
    numbers[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return numbers


def _gather(points: np.ndarray, weights: np.ndarray, radius: float) -> np.ndarray:
    """Each point's nearest leader, where a leader is a point that no heavier leader is near."""
    tree, is_free, leaders = KDTree(points), np.ones(len(points), bool), []
    for i in np.argsort(-weights, kind="stable").tolist():
        if is_free[i]:
            is_free[tree.query_ball_point(points[i], radius)] = False
            leaders.append(i)
    return KDTree(points[leaders]).query(points)[1]
