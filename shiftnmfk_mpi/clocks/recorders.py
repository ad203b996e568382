"""What the input says of the clocks: which sensors share one, where each may step, and any that are given."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..data.clocks import Clocks
from ..data.records import Records

# In seconds. A clock goes straight between knots that are at most this far apart.
_KNOT_SPACING = 1800.0


def given_clocks(head: Records, length: int) -> Clocks:
    """Those of the sensor file, for records of `length` samples. Without any, all are on time."""
    duration = length / head.samples_per_unit
    knots = np.linspace(0, duration, 2 + int(duration / _KNOT_SPACING) * bool(head.rate and not head.axis))
    given = head.sensors.clocks if head.sensors else None
    late, drifts = np.zeros((2, len(head.names), 1)) if given is None else given.T[..., None]
    return Clocks(knots, late + drifts * (knots - duration / 2))


def recorders_of(head: Records) -> np.ndarray:
    """(N,): numbers the sensors alike that are channels of one audio file.

    A seismic file may hold many stations. And one file of all the sensors was put together from several recorders, or
    there would be nothing to learn.
    """
    count, index = len(head.names), head.recordings
    if index is None or head.seismic or not index["size"].all():
        return np.arange(count)
    files = np.unique(index["path"], return_inverse=True)[1]
    holds = csr_array((np.ones(len(index)), (index["sensor"], files)), (count, files.max() + 1))
    found, numbers = connected_components(holds @ holds.T, directed=False)
    return numbers.astype(int) if found > 1 else np.arange(count)


def seams_of(head: Records) -> list[np.ndarray]:
    """For each sensor, the samples at which its files begin."""
    if (index := head.recordings) is None:
        return [np.zeros(0)] * len(head.names)
    starts = (index["start_ns"] / 1e9 - head.start) * head.samples_per_unit
    return [starts[index["sensor"] == n] for n in range(len(head.names))]
