"""Compiling the kernels of location ahead of the work."""

import numpy as np

from ..medium import Rays, SensorFrame
from ..medium.tracing import ground_heights, trace_all
from ..medium.uniform import Uniform
from ..support.compiled import Warmup, compiles
from .kernels import cauchy_loss
from .multistart import robust_minima


def some_rays() -> Rays:
    """To four sensors."""
    return Rays.through(
        Uniform(1.0), SensorFrame.from_positions(np.random.default_rng(0).random((4, 2)), None)
    )


@compiles(cauchy_loss, trace_all, ground_heights)
def _locating() -> None:
    # NLopt hands over arrays that cannot be written, and those are another type.
    robust_minima(some_rays(), np.arange(4.0), np.ones(4), 1.0, 1, np.random.default_rng(0))
    ground_heights(np.ones((1, 3)), np.ones((1, 3)), 1.0, 1.0)


FOR_LOCATION: list[Warmup] = [_locating]
