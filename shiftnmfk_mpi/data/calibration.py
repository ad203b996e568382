"""The table of calibration.csv, which serves as a sensor file."""

import numpy as np

from ..support.columns import table_of
from .geodesy import to_user
from .records import Records

PPM = 1e-6
# The column with the time at which the clocks had their corrections.
CLOCK_TIME = "clock_time"


def calibration_table(head: Records, calibrates: bool) -> np.recarray | None:
    """A row for each sensor, with what was learnt added to what was given. It takes --calibrate, or learnt clocks."""
    clocks, sensors, count = head.clocks, head.sensors, len(head.stations)
    if not (sensors and (calibrates or (clocks and clocks.is_learnt))):
        return None
    late, late_std, drifts, drift_std = np.zeros((4, count))
    waves, wave_std = np.zeros((2, 2, count))
    if clocks:
        late, drifts = clocks.late(clocks.knots[-1:] / 2)[:, 0], clocks.drifts
    if clocks and clocks.is_learnt:
        late_std, drift_std = np.sqrt(np.diag(clocks.covariance_at(clocks.knots[-1] / 2))), clocks.drift_std
        # Those that share the reference clock have no error but that of rounding.
        late_std, drift_std = (np.where(clocks.reference, 0.0, own) for own in (late_std, drift_std))
    positions = sensors.positions[:count]
    if site := head.site:
        waves[: site.waves], wave_std[: site.waves] = site.fitted.late, site.errors.late
        positions = positions + site.fitted.moves[:, : positions.shape[1]]
    waves += 0 if sensors.corrections is None else sensors.corrections[:count, :2].T
    unit = f" ({sensors.unit})" if sensors.unit and not sensors.origin else ""
    positions = to_user(sensors, positions)
    columns = {
        "name": np.array(head.stations), "correction": late, "correction_std": late_std, "drift_ppm": drifts / PPM,
        "drift_ppm_std": drift_std / PPM, "P correction": waves[0], "P correction_std": wave_std[0],
        "S correction": waves[1], "S correction_std": wave_std[1],
        **{axis + unit: own for axis, own in zip(sensors.axes, positions.T, strict=False)},
        CLOCK_TIME: np.full(count, head.start + (clocks.knots[-1] / 2 if clocks else 0)),
    }  # fmt: skip
    return table_of(**columns).view(np.recarray)
