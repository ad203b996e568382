"""Compiling the kernels of the scan and the picks ahead of the work, in parts that the ranks share."""

import numpy as np

from ..data.records import Sensors
from ..location.warmup import FOR_LOCATION, for_one_source, some_rays
from ..medium import Array
from ..solver.warmup import sparse_fit
from ..support.columns import table_of
from ..support.compiled import Warmup, compiles
from .background import Background
from .kernels import chance, climbing, peaks, pulses, rivals, stack
from .ranking import ranked
from .scan import Scan, ScanPass

_ROWS = np.arange(4)


def _array() -> Array:
    rays = some_rays()
    return Array(rays, Sensors(rays.frame.sensors, ("x", "y")), tuple("abcd"), _ROWS, 4, assumed_slowness=4.0)


def _scan() -> Scan:
    return Scan(_array(), 0.0, 20.0)


@compiles(climbing.climb, stack.blurred, stack.step_means, stack.peak_cells, stack.winners)
def _searching() -> None:
    _scan().everywhere(np.random.default_rng(0).random((4, 64))).candidates(lambda rows: rows)


@compiles(
    chance.tally, chance.rotated, chance.along, chance.rarities, rivals.best_times, rivals.are_parts, rivals.distinct
)  # fmt: skip
def _ranking() -> None:
    terms = np.ones((4, 64), np.float32)
    found = table_of(arrivals=np.full((1, 4), 9.0), prior=np.zeros(1))
    background = Background(terms, np.ones(terms.shape, np.int32), _ROWS)
    ranked(
        ScanPass(terms, lambda shift: found, True, _array()),
        background,
        background.shift(np.random.default_rng(0)),
        1,
    )


@compiles(pulses.gathered, pulses.flanks, pulses.marked, pulses.share_left, pulses.take_echoes)
def _separating() -> None:
    rows, samples = np.ones((4, 4)), np.ones((1, 4), int)
    pulses.gathered(rows, samples, 1)
    free = pulses.marked(pulses.flanks(rows, _ROWS, samples, 1, 2, 0.1), _ROWS, 4, 4)
    pulses.take_echoes(pulses.share_left(rows, rows, rows, free), samples, np.ones(1, int), 1, 1, 1.0)


@compiles(peaks.likeliest_peaks)
def _checking() -> None:
    lags = np.ones((1, 1))
    peaks.likeliest_peaks(lags, lags, lags.astype(np.float32), np.ones(1), 0.1, 2.0)


FOR_SCANS: list[Warmup] = [
    _searching,
    _ranking,
    _checking,
    for_one_source,
    *FOR_LOCATION,
    _separating,
    sparse_fit,
]
