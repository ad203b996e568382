"""Events that follow a far stronger one. Its echoes line up better than slid records can show."""

from dataclasses import replace

import numpy as np

from .claims import Detection

# A wake lasts this many pulse widths, and is cast by an event with this many times the score.
_WAKE_WIDTHS, _STRONGER = 120, 2.0
# In half an hour of staged gunshots, wakes held this many times the false events that slides predicted.
_MORE_FALSE = 30.0


def rated_in_wakes(event: Detection, picks: np.ndarray, others: list[Detection], width: float) -> Detection:
    """With its rate of false alarms raised if half of its `picks` (N,) lie in the wake of one of the `others`."""
    strong = np.array([each.arrivals for each in others if each.score >= _STRONGER * event.score])
    heard = np.isfinite(picks)
    lags = picks[heard] - strong.reshape(-1, len(picks))[:, heard]
    in_wake = np.any((lags > 0) & (lags < _WAKE_WIDTHS * width), axis=0)
    return replace(event, rate=_MORE_FALSE * event.rate) if 2 * in_wake.sum() >= heard.sum() else event
