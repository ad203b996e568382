"""Events as a clock sees them: their picks, and the other peaks around them that a wrong clock may have displaced."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..support.columns import table_of
from ..support.peaks import parabola_peak

_PEAKS_PER_ROW = 16
_LEAST_LOG_ODDS = 1.0
_ONE_PEAK_WIDTHS = 3  # Peaks that are closer, in pulse widths, are one.


def sightings(events: np.ndarray, clear: np.ndarray, first: int, width: float, reach: float) -> np.ndarray:
    """For `events` with a `point`, a `score`, `arrivals`, `picks` and `pick_std` in the log odds `clear` (rows, m).

    Those begin at the archive's sample `first`. Each sighting is `at` a sample of the archive, from which count its
    `picks` (rows,) and the `peaks` (rows, P) within `reach` of its arrivals, highest first. `density` (rows,) is of all
    such peaks, to a sample, and NaN where a row was not recording.
    """
    arrivals, filled = events["arrivals"], np.nan_to_num(clear)
    is_peak = (filled == maximum_filter1d(filled, 2 * round(_ONE_PEAK_WIDTHS * width) + 1)) & (
        filled > _LEAST_LOG_ODDS
    )
    peaks, density = np.full((*arrivals.shape, _PEAKS_PER_ROW), np.nan), np.full(arrivals.shape, np.nan)
    for row, (heights, record) in enumerate(zip(filled, clear, strict=True)):
        samples = np.flatnonzero(is_peak[row, 1:-1]) + 1
        before, here, after = (heights[samples + step] for step in (-1, 0, 1))
        times = samples + parabola_peak(before, here, after)
        recorded = np.cumsum(np.append(0, np.isfinite(record)))
        for e, arrival in enumerate(arrivals[:, row].tolist()):
            if 0 <= arrival < len(record) and np.isfinite(record[int(arrival)]):
                near = np.flatnonzero(np.abs(times - arrival) < reach)
                kept = times[near[np.argsort(-here[near], kind="stable")[:_PEAKS_PER_ROW]]]
                seen = np.ptp(recorded[np.clip([int(arrival - reach), int(arrival + reach)], 0, len(record))])
                peaks[e, row, : len(kept)], density[e, row] = kept, (len(near) + 1) / (seen + 1)
    middles = arrivals.mean(axis=1)
    return table_of(
        at=first + middles, point=events["point"].astype(float), score=events["score"].astype(float),
        picks=events["picks"] - middles[:, None], pick_std=events["pick_std"].astype(float),
        peaks=peaks - middles[:, None, None], density=density,
    )  # fmt: skip


def moved(seen: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The sightings with `late` (E, rows) samples added to their rows."""
    seen = seen.copy()
    seen["picks"] += late
    seen["peaks"] += late[..., None]
    return seen
