"""Whether the sensors agree at all.

Where every clock is off, no sensor stands out from the rest. A few sensors at a time then fit some place by chance, and
some such events pass the threshold.
"""

import numpy as np

from ..data.doubts import Doubt, doubt
from ..features.log_odds import clear_arrivals, pulse_reach
from ..location.describe import MANY_ASIDE
from .network import Network

# The strongest events are this share of all, and at least so many. The windows of so many of them are read.
_STRONGEST, _FEWEST, _WINDOWS = 0.25, 3, 8
# With right clocks, under a tenth of the clear arrivals belong to no event, unless sounds crowd. With wrong ones,
# a third or more do.
_MANY_LEFT = 0.25


def about_mismatch(network: Network, events: np.ndarray, width: float) -> list[Doubt]:
    """A doubt if even the strongest of the `events` lack many sensors, while many clear arrivals belong to none.

    Either alone is common: the first among faint sounds, and the second where each sensor has its own noise.
    """
    strongest = events[
        np.argsort(-events["score"], kind="stable")[: max(int(_STRONGEST * len(events)), _FEWEST)]
    ]
    if not len(events) or np.median(strongest["silent"]) < MANY_ASIDE:
        return []
    picks, left, total = events["origin"][:, None] + events["picks"], 0, 0
    for window in list(dict.fromkeys(strongest["window"].tolist()))[:_WINDOWS]:
        parts = network.extents[window].parts
        for is_clear, own in zip(clear_arrivals(network.log_odds(parts), width), picks.T, strict=True):
            times, own = np.concatenate(parts)[is_clear], np.sort(own)
            before, after = (np.searchsorted(own, times + sign * pulse_reach(width)) for sign in (-1, 1))
            left, total = left + np.sum(before == after), total + len(times)
    return [doubt("mismatch", share=left / total)] if left > max(_MANY_LEFT * total, len(picks.T)) else []
