"""Compiling the kernels of the scan and the picks ahead of the work, in parts that the ranks share."""

import numpy as np

from ..location.warmup import FOR_LOCATION, some_rays
from ..solver.warmup import sparse_fit
from ..support.compiled import Warmup, compiles
from .kernels import best_cells, blurred, claim, climb
from .lanes import LANES


@compiles(climb)
def _climbing() -> None:
    some = np.ones((4, 4))
    climb(some.copy(), some, some, 1.0, some[0], some, 0, *some_rays().tables)


@compiles(best_cells, blurred, claim)
def _stacking() -> None:
    some = np.ones((4, 4))
    best_cells(np.zeros((4, LANES), np.int16), np.zeros((1, 4), np.int32), np.zeros(1, np.int16), 1)
    blurred(some, np.ones(1, np.float32))
    claim(some[0], some, some.copy(), np.arange(4), 1.0)


FOR_SCANS: list[Warmup] = [_climbing, _stacking, sparse_fit, *FOR_LOCATION]
