"""Compiling the kernels of location ahead of the work."""

import numpy as np

from ..medium import Rays, SensorFrame
from ..medium.tracing import keep_all_within, trace_all
from ..medium.uniform import Uniform
from ..support.compiled import Warmup, compiles
from .kernels import cauchy_loss, likeliest_point
from .likelihood import Likelihood, Unknowns
from .multistart import robust_minima


def some_rays() -> Rays:
    """To four sensors."""
    return Rays.through(
        Uniform(1.0), SensorFrame.from_positions(np.random.default_rng(0).random((4, 2)), None)
    )


@compiles(cauchy_loss, trace_all, keep_all_within)
def _locating() -> None:
    # NLopt hands over arrays that cannot be written, and those are another type.
    robust_minima(some_rays(), np.arange(4.0), np.ones(4), 1.0, 1, np.random.default_rng(0))
    keep_all_within(np.ones((1, 3)), np.ones((1, 3)), some_rays().heights_allowed)


@compiles(likeliest_point)
def for_one_source() -> None:
    Likelihood(some_rays(), Unknowns(1, 2, 0), np.ones((4, 1)), np.eye(4)).maximise(np.zeros(2))


FOR_LOCATION: list[Warmup] = [_locating]
