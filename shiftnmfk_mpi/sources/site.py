"""The joint fit as the check of the survey: the sensors that it moved far, or found late."""

from collections.abc import Sequence

import numpy as np

from ..clocks.checking import lag_text
from ..data.doubts import Doubt, Point, doubt
from ..data.geodesy import to_user
from ..data.records import Records
from ..events.faults import HARMLESS
from ..medium import Array
from ..support.wording import measurement

# A sensor is named if it is off by so many of its own errors, and by as many times what the usual sensor is.
_STANDS_OUT = 4.0


def about_site(head: Records, array: Array, unsteady: Sequence[int] = ()) -> list[Doubt]:
    """For an `array` with its fitted site. The events allow for these faults, so none of them is in doubt.

    The `unsteady` sensors are named already, for a fault that changes with time. The fit takes that for a move.
    """
    if not (site := array.site):
        return []
    fitted, errors, names = site.fitted, site.errors, np.array(head.stations)
    harmless = HARMLESS * array.error
    sizes, size_errors = (np.linalg.norm(own.moves, axis=1) for own in (fitted, errors))
    is_moved = _stand_out(sizes, size_errors, harmless / array.slowness * array.told.frame.radius)
    is_steady = ~np.isin(np.arange(array.size), unsteady)
    surveyed = array.sensors.positions[: array.size]
    places = surveyed + fitted.moves[:, : surveyed.shape[1]]
    doubts, others = [], array.whose_places()
    for n in np.flatnonzero(is_moved & is_steady).tolist():
        if others[n] != n:
            doubts.append(doubt("sensor swapped", sensors=[names[n]], other=names[others[n]]))
        else:
            place = Point(
                _rounded(to_user(array.sensors, places[n]), head, max(size_errors[n], sizes[n] / 1000))
            )
            distance = f"{measurement(sizes[n], size_errors[n])} {array.sensors.length_unit or 'units'}"
            doubts.append(doubt("sensor moved", sensors=[names[n]], place=place, distance=distance))

    # A clock delays all waves alike, and the ground under a station does not.
    late, rate = fitted.late[np.abs(fitted.late).argmin(axis=0), np.arange(array.size)], head.samples_per_unit
    is_late = _stand_out(np.abs(late), errors.late.max(axis=0), harmless / rate) & ~is_moved & is_steady
    return doubts + [
        doubt("sensor late", sensors=[names[n]], lag=lag_text(head, late[n])) for n in np.flatnonzero(is_late)
    ]


def _stand_out(sizes: np.ndarray, errors: np.ndarray, harmless: float) -> np.ndarray:
    return sizes > np.maximum(harmless, _STANDS_OUT * np.maximum(errors, np.quantile(sizes, 0.25)))


def _rounded(position: np.ndarray, head: Records, error: float) -> np.ndarray:
    """To the digits that its `error` leaves."""
    if head.sensors and head.sensors.origin:
        return np.append(position[:2].round(5), position[2:].round())
    return position.round(1 - int(np.floor(np.log10(error))))
