"""Compiling the kernels of the scan and the picks ahead of the work, so that one rank can do it for all."""

import numpy as np

from ..location.kernels import cauchy_loss
from ..location.multistart import robust_minima
from ..medium import Rays, SensorFrame
from ..medium.tracing import ground_heights, trace_all
from ..medium.uniform import Uniform
from ..solver.kernels import sparse
from ..support.compiled import is_cached
from .kernels import best_cells, blurred, claim, climb
from .lanes import LANES
from .separate import factorise


def is_compiled() -> bool:
    """Whether they are on disk."""
    return is_cached(
        [
            best_cells,
            blurred,
            claim,
            climb,
            cauchy_loss,
            ground_heights,
            trace_all,
            sparse.take_off,
            sparse.refit_source,
        ]
    )


def compile_kernels() -> None:
    """Compile them by running each on next to nothing. Those on disk are loaded when they are first needed."""
    if is_compiled():
        return
    rng = np.random.default_rng(0)
    rays, some = (
        Rays.through(Uniform(1.0), SensorFrame.from_positions(rng.random((4, 2)), None)),
        np.ones((4, 4)),
    )
    rays.traced(np.zeros(2))
    best_cells(np.zeros((4, LANES), np.int16), np.zeros((1, 4), np.int32), np.zeros(1, np.int16), 1)
    blurred(some, np.ones(1, np.float32))
    claim(some[0], some, some.copy(), np.arange(4), 1.0)
    climb(some.copy(), some, some, 1.0, some[0], some, 0, *rays.tables)
    # NLopt hands over arrays that cannot be written, and those are another type.
    robust_minima(rays, rng.random(4), some[0], 1.0, 1, rng)
    ground_heights(some, some, 1.0, 1.0)
    factorise(rng.random((4, 32)), np.ones((4, 32), bool), np.zeros((4, 1)), np.arange(32)[None] < 8)
