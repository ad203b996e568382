"""The strongest events of a stretch, found quickly, for the stages that learn the site and the clocks."""

import numpy as np

from ..support.columns import joined
from .associate import ONE_PLACE, group, repeat_numbers
from .background import Background
from .detect import as_predicted, at_their_places
from .ranking import ranked
from .scan import Scan, ScanPass
from .separate import Separation, Separator

# Noise seldom gives a candidate that is this rare, so only what passes it has a say.
RARE = 20.0
_RANKED_FOR_EACH = 4


def rarest_events(scan: Scan, clear: np.ndarray, most: int, repeats: int = 0, rounds: int = 1) -> np.ndarray:
    """Up to the `most` that noise would hardly give, picked. With no time-shifted copies, this is quick and rough.

    Those are at different places, from up to so many `rounds`, each of which searches what the last has left.
    At most `repeats` more at the same places are added.
    """
    separator = Separator(scan.array, clear, None)

    def rarest(search: ScanPass, left: Separation, count: int) -> np.ndarray:
        """Each place's best comes before any repeat, or the places that fit best would crowd out the others."""
        background = Background(search.terms, left.states, scan.array.stations)
        found = ranked(search, background, lambda rows: rows, _RANKED_FOR_EACH * count)
        found = found[found["rarity"] > RARE]
        places = group(found["arrivals"], found["score"], ONE_PLACE * scan.array.error)
        return found[np.sort(np.argsort(repeat_numbers(places), kind="stable")[:count])]

    found = separator.untouched()
    for _ in range(rounds):
        search = scan.everywhere(found.odds)
        if len(more := rarest(search, found, most - len(found.events))):
            found = separator.separate(joined(found.events, scan.polished(more, search.terms)))
        if not len(more) or len(found.events) >= most:
            break
    if not (repeats and len(found.events)):
        return found.events
    more = rarest(at_their_places(scan, found), found, repeats)
    return (
        separator.separate(joined(found.events, as_predicted(scan, more))).events
        if len(more)
        else found.events
    )
