"""What the input says of the clocks: which sensors share one, where each may step, and any that are given."""

import numpy as np

from ..data.calibration import CLOCK_TIME
from ..data.clocks import Clocks
from ..data.records import Records
from ..support.errors import InputError
from ..support.selecting import is_dated

# In seconds. A clock goes straight between knots that are at most this far apart.
_KNOT_SPACING = 1800.0


def given_clocks(head: Records, length: int) -> Clocks:
    """Those of the sensor file, for records of `length` samples. Without any, all are on time."""
    duration = length / head.samples_per_unit
    knots = np.linspace(0, duration, 2 + int(duration / _KNOT_SPACING) * bool(head.rate and not head.axis))
    given = head.sensors.clocks if head.sensors else None
    late, drifts, *when = np.zeros((2, len(head.names), 1)) if given is None else given.T[..., None]
    if when and drifts.any() and is_dated(when[0].max()) != is_dated(head.start):
        raise InputError(
            f"the sensor file's {CLOCK_TIME} and the records are not both dated, so its drifts cannot be followed: "
            "remove that column, or learn the clocks with --clock-error"
        )
    return Clocks(knots, late + drifts * (knots - (when[0] - head.start if when else duration / 2)))


def is_one_recorder(head: Records) -> bool:
    """Whether the sensors are the channels of one audio file, and so share its clock.

    Of several recorders each is one sensor, whose channels were combined.
    """
    index = head.recordings
    if index is None or head.seismic or not index["size"].all():
        return False
    return len(np.unique(index["sensor"][index["path"] == index["path"][0]])) == len(head.names)


def seams_of(head: Records) -> list[np.ndarray]:
    """For each sensor, the samples at which its files begin."""
    if (index := head.recordings) is None:
        return [np.zeros(0)] * len(head.names)
    starts = (index["start_ns"] / 1e9 - head.start) * head.samples_per_unit
    return [starts[index["sensor"] == n] for n in range(len(head.names))]
