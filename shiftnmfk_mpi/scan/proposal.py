"""One proposed source: the best place in what is left of the records, and the events that are its own."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from ..medium.frame import random_ball
from .cells import Cells
from .grid import Grid
from .stack import Stack

# An event claims what lies within this many errors and pulse widths of its arrivals.
CLAIMED_ERRORS, CLAIMED_WIDTHS = 1.7, 2.0
# It claims the rest of those pulses too, for up to so many widths, or their flanks would pass for arrivals.
PULSE_WIDTHS = 6
# Places whose delays differ by less than this many errors RMS are one.
ONE_PLACE = 2.0
# An event belongs elsewhere when another place, up to this many errors away, gives it this much more log odds.
_NEIGHBOURHOOD, _FOREIGN = 8.0, 3.0
_NEIGHBOURS = 400
_MOST_PEELS = 8


@dataclass(frozen=True)
class Proposal:
    """A place, with its `score` and `slowness`. Times are in samples.

    Attributes
    ----------
    delays, picked : (N,)
        As the place predicts them, and as moved to where each sensor's odds are highest.
    moments : (length,)
        When its events pass a delay of zero, and the time around that.
    claimed : (N, length)
        The samples that it explains.
    error
        How far its arrivals may be off their predicted times.
    """

    score: float
    slowness: float
    delays: np.ndarray
    picked: np.ndarray
    moments: np.ndarray
    claimed: np.ndarray
    error: float


def propose(grid: Grid, odds: np.ndarray, width: float) -> Proposal:
    """The best source in `odds` (N, length), whose pulses are `width` samples wide."""
    (sensors, length), reach = odds.shape, CLAIMED_ERRORS * grid.error + CLAIMED_WIDTHS * width
    score, cell = grid.search(odds)(np.zeros(sensors))
    delays, whole = cell.delays[0], grid.stack(odds)
    events, stack = np.zeros(0), whole
    # A source's loud events raise what chance gives, so its quiet ones show only once those are claimed.
    for _ in range(_MOST_PEELS):
        new = stack.events(delays, reach, at_least_one=not len(events))
        own = new[_are_own(stack, cell, new, grid.error)]
        if len(events) and not len(own):
            break
        events = np.append(events, own if len(own) else new)
        moments = np.zeros(length, bool)
        moments[np.rint(events[:, None] + np.arange(-round(reach), reach)).astype(int) % length] = True
        claimed = np.array([np.roll(moments, round(delay)) for delay in delays])
        claimed = binary_dilation(claimed, [[1, 1, 1]], round(PULSE_WIDTHS * width), mask=odds > 1)
        stack = grid.stack(odds * ~claimed)
    shifts = np.linspace(-3, 3, 25)[:, None]
    logs = whole.at(events[:, None, None] + delays + grid.error * shifts).sum(axis=0) - shifts**2 / 8
    picked = delays + grid.error * shifts[logs.argmax(axis=0), 0]
    return Proposal(score, float(np.exp(cell.centres[0, -1])), delays, picked, moments, claimed, grid.error)


def _are_own(stack: Stack, cell: Cells, events: np.ndarray, error: float) -> np.ndarray:
    """Which `events` no other place nearby explains clearly better. A loud one passes along wrong delays too."""
    directions = cell.rays.traced(cell.centres[0, :-1])[1]
    patterns = np.linalg.svd(directions - directions.mean(axis=0), full_matrices=False)[0].T
    steps = random_ball(np.random.default_rng(0), _NEIGHBOURS, len(patterns), 1.0)
    steps *= _NEIGHBOURHOOD * np.linalg.norm(steps, axis=1, keepdims=True)  # Denser near the middle.
    delays = cell.delays + error * np.sqrt(len(directions)) * steps @ patterns
    near, around = np.linalg.norm(steps, axis=1) < ONE_PLACE, error * np.arange(-3, 4)[:, None, None]
    best = [stack.at(event + around + delays).sum(axis=2).max(axis=0) for event in events]
    return np.array([each[near].max() + _FOREIGN > each.max() for each in best], bool)
