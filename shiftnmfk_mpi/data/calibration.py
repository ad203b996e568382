"""The table of calibration.csv, which serves as a sensor file."""

import numpy as np

from ..support.columns import table_of
from .geodesy import to_user
from .records import Records

PPM = 1e-6


def calibration_table(head: Records) -> np.recarray | None:
    """A row for each sensor; None unless the clocks were learnt. The waves' corrections are those that were given."""
    clocks, sensors, count = head.clocks, head.sensors, len(head.stations)
    if not (clocks and clocks.is_learnt and sensors):
        return None
    middle, none = clocks.knots[-1] / 2, np.zeros(count)
    waves = np.zeros((count, 2)) if sensors.corrections is None else sensors.corrections[:count]
    unit = f" ({sensors.unit})" if sensors.unit and not sensors.origin else ""
    positions = to_user(sensors, sensors.positions[:count])
    columns = {
        "name": np.array(head.stations), "correction": clocks.late(np.array([middle]))[:, 0],
        "correction_std": np.sqrt(np.diag(clocks.covariance_at(middle))), "drift_ppm": clocks.drifts / PPM,
        "drift_ppm_std": clocks.drift_std / PPM, "P correction": waves[:, 0], "P correction_std": none,
        "S correction": waves[:, 1], "S correction_std": none,
        **{axis + unit: own for axis, own in zip(sensors.axes, positions.T, strict=False)},
    }  # fmt: skip
    return table_of(**columns).view(np.recarray)
