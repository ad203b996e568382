"""Records from the arrays of a Python caller."""

from numpy.typing import ArrayLike

from ..data.records import Records
from ..settings.reading import ReadSettings
from .checks import checked_records
from .containers import real_matrix
from .observed import Observed
from .sensors import sensor_list_from_array


def records_from_arrays(V: ArrayLike, sensors: ArrayLike | None, settings: ReadSettings) -> Records:
    """Check and copy the caller's arrays.

    Parameters
    ----------
    V : (N, M)
        One row for each sensor, unless ``settings.layout`` is "columns". NaN or a mask marks a gap.
    sensors : (N, 2) or (N, 3), optional
        Cartesian positions.
    """
    values = real_matrix("V", V)
    listed = None if sensors is None else sensor_list_from_array("sensors", real_matrix("sensors", sensors))
    doubts: tuple[str, ...] = ()
    if settings.layout == "auto" and listed is None and len(values) > values.shape[1]:
        doubts = ("V has more sensors than samples, so it may be transposed: give V.T, or layout='rows'",)
    observed = Observed(
        values.T if settings.layout == "columns" else values, rate=settings.rate, warnings=doubts
    )
    return checked_records("V", observed, listed, settings.reverse_time)
