"""The sudden rises of an envelope. They mark the direct arrival, however loud its echoes are."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# In samples: 10 ms and 100 ms at 200 Hz.
_SHORT = 2
_LONG = 20
_LEAST_HISTORY = 5
# The band-pass rings faintly ahead of an arrival. Without a floor under the history, that would make
# loud arrivals peak earlier than weak ones.
_FLOOR_NEARBY = 0.02
_LOOKAHEAD = 5
_FLOOR_OVERALL = 1e-4


def onsets(envelope: np.ndarray) -> np.ndarray:
    """The log ratio of the short mean from each of (M,) samples to the long mean before it, clipped at zero.

    It is NaN where either mean is unknown, so the end of a gap is never taken for an arrival.
    """
    present = ~np.isnan(envelope)
    filled = np.where(present, envelope, 0)
    if not filled.any():
        return envelope

    def ahead(values: np.ndarray, count: int) -> np.ndarray:
        return sliding_window_view(np.pad(values, (0, count - 1), "edge"), count)

    def behind(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(values, (_LONG, 0))[:-1], _LONG)

    history = behind(present).sum(axis=1)
    before = behind(filled).sum(axis=1) / np.maximum(history, 1)
    floor = np.maximum(_FLOOR_NEARBY * ahead(filled, _LOOKAHEAD).max(axis=1), _FLOOR_OVERALL * filled.max())
    ratio = ahead(envelope, _SHORT).mean(axis=1) / np.hypot(before, floor)
    unbroken = behind(present)[:, -_LEAST_HISTORY:].all(axis=1)
    return np.where(unbroken, np.log(np.maximum(ratio, 1)), np.nan)
