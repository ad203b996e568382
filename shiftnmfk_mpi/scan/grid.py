"""The search for the best cell, from coarse to fine."""

from collections.abc import Callable

import numpy as np

from ..medium import Rays
from .cells import Cells
from .stack import Stack

# A pulse is timed to about this share of its width.
PICK_ERROR = 0.45
# The coarsest level that is searched whole has at most about this many cells, and so many go on to the next.
_MOST_CELLS, _SURVIVORS = 30_000, 250
# The last level's cells blur the delays by this share of their own error.
_FINEST = 0.25

# Takes how far each sensor's record is slid (N,), and gives the best score and its cell.
Search = Callable[[np.ndarray], tuple[float, Cells]]


def arrival_error(rays: Rays, slowness: float, width: float) -> float:
    """How many samples a pulse `width` samples wide may be off the time that the medium predicts."""
    return float(np.hypot(rays.path_error(slowness), PICK_ERROR * width))


class Grid:
    """Every place, at slownesses within a factor ``exp(spread)`` of `slowness`, for pulses `width` samples wide.

    `error` is how many samples a pulse may be off the time that the medium predicts. A place whose delays span
    more than `longest` is left out: far away, S falls so far behind P that no record holds both.
    """

    def __init__(self, rays: Rays, slowness: float, spread: float, width: float, longest: float) -> None:
        self.crossing = slowness * rays.width
        self.error = arrival_error(rays, slowness, width)
        halvings = max(int(np.log2(self.crossing / self.error)), 2)
        self._blurs = [_FINEST * self.error * 2**level for level in range(halvings, -1, -1)]
        self._cells = Cells.everywhere(rays, slowness, spread).divided(self._blurs[0])
        growth = 2 ** (rays.dims + (spread > 0))
        # Two finer levels always remain, as the few cells that survive make them cheap.
        while len(self._blurs) > 3 and growth * len(self._cells) <= _MOST_CELLS:
            self._blurs.pop(0)
            self._cells = self._cells.divided(self._blurs[0])
        spans = np.ptp(self._cells.delays, axis=1)
        self._cells = self._cells[spans <= max(longest, spans.min())]

    def stack(self, odds: np.ndarray, blur: float = 0.0) -> Stack:
        """The stack of `odds` (N, length), for cells with this `blur`."""
        return Stack(odds, float(np.hypot(self.error, blur)), self.crossing)

    def search(self, odds: np.ndarray) -> Search:
        """A search in `odds`, to be run on the records as they are or slid."""
        stacks = [self.stack(odds, blur) for blur in self._blurs[:-1]] + [self.stack(odds)]

        def best(slides: np.ndarray) -> tuple[float, Cells]:
            cells = self._cells
            scores = stacks[0].scores(cells.delays + slides)
            for stack, blur in zip(stacks[1:], self._blurs[1:], strict=True):
                cells = cells[np.argsort(-scores, kind="stable")[:_SURVIVORS]].divided(blur)
                scores = stack.scores(cells.delays + slides)
            return float(scores.max()), cells[np.array([scores.argmax()])]

        return best
