"""The strongest events of a stretch, found quickly, for the stages that learn the site and the clocks."""

import numpy as np

from ..support.columns import joined
from .background import Background
from .detect import as_predicted, at_their_places
from .ranking import ranked
from .scan import Scan, ScanPass
from .separate import Separation, Separator

# Noise seldom gives a candidate that is this rare, so only what passes it has a say.
RARE = 20.0


def rarest_events(scan: Scan, clear: np.ndarray, most: int, repeats: int = 0) -> np.ndarray:
    """Up to the `most` that noise would hardly give, picked. With no time-shifted copies, this is quick and rough.

    Those are at different places. At most `repeats` more at the same places are added.
    """
    separator = Separator(scan.array, clear, None)

    def rarest(search: ScanPass, left: Separation, count: int) -> np.ndarray:
        found = ranked(
            search, Background(search.terms, left.states, scan.array.stations), lambda rows: rows, count
        )
        return found[found["rarity"] > RARE]

    search = scan.everywhere((whole := separator.untouched()).odds)
    found = separator.separate(scan.polished(rarest(search, whole, most), search.terms))
    if not (repeats and len(found.events)):
        return found.events
    more = rarest(at_their_places(scan, found), found, repeats)
    return (
        separator.separate(joined(found.events, as_predicted(scan, more))).events
        if len(more)
        else found.events
    )
