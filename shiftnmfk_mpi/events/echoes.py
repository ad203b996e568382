"""Which sources only repeat another: every event of theirs follows a stronger one, at all the sensors and too soon for chance."""

from typing import NamedTuple

import numpy as np

# An echo comes within so many times that a wave takes to cross the array, or so many pulse widths if that is longer.
_CROSSINGS, _WIDTHS = 5.0, 200.0
# Sounds come in bouts, so a source is taken to sound at least once in so many of those spans.
_BOUT = 1.0
# Arrivals or lags that differ by under so many errors are the same.
_SAME = 3.0
# A source is an echo if this share of its score follows another's events, which one of its own would do at under the first
# chance. Under the second, it is doubtful.
_FOLLOWING, _ECHO, _SUSPECT = 0.7, 0.08, 0.3


class Echoes(NamedTuple):
    """For each source the one that it is the echo `of`, and for each event the one that it comes `after`; or else -1.

    A source that is `suspect` may be an echo.
    """

    of: np.ndarray
    after: np.ndarray
    suspect: np.ndarray


def echo_span(crossing: float, width: float) -> float:
    """In samples, for an array that is crossed in so many and pulses of this `width`."""
    return max(_CROSSINGS * crossing, _WIDTHS * width)


def find_echoes(
    arrivals: np.ndarray,
    origins: np.ndarray,
    scores: np.ndarray,
    source: np.ndarray,
    error: float,
    span: float,
) -> Echoes:
    """For events with predicted `arrivals` (E, N) and `origins` (E,), in samples that are good to `error`.

    A mirror's image emits at the same moment as its source, and reaches every sensor later.
    """
    count, middles = int(source.max(initial=-1)) + 1, arrivals.mean(axis=1)
    found = Echoes(np.full(count, -1), np.full(len(source), -1), np.zeros(count, bool))
    order = np.argsort(middles, kind="stable")
    firsts, ends = (np.searchsorted(middles[order], middles + shift) for shift in (-span, 0))
    members = np.split(order[np.argsort(source[order], kind="stable")], np.cumsum(np.bincount(source)))[:-1]
    for k in np.argsort([-scores[own].max() for own in members], kind="stable").tolist():
        own, pairs = members[k], []
        for event in own.tolist():
            near = order[firsts[event] : ends[event]]
            near = near[(source[near] != k) & (found.of[source[near]] < 0) & (scores[near] > scores[event])]
            near = near[(arrivals[event] - arrivals[near]).min(axis=1) > -_SAME * error]
            pairs += [(event, other) for other in near.tolist()]
        later, earlier = np.reshape(pairs, (-1, 2)).astype(int).T
        least = _SUSPECT
        for j in np.unique(source[earlier]).tolist():
            events, others = later[source[earlier] == j], earlier[source[earlier] == j]
            if scores[np.unique(events)].sum() < _FOLLOWING * scores[own].sum():
                continue
            nearby = np.sum(np.abs(middles[members[j]] - middles[others[0]]) < _BOUT * span)
            lags, offsets = middles[events] - middles[others], np.abs(origins[events] - origins[others])
            chance, chosen = _by_chance(events, lags, offsets, nearby / (2 * _BOUT * span), _SAME * error)
            if chance < least:
                least, found.suspect[k] = chance, chance >= _ECHO
                if chance < _ECHO:
                    found.of[k], found.after[own] = j, -1
                    found.after[events[chosen]] = others[chosen]
    return found


def _by_chance(
    events: np.ndarray, lags: np.ndarray, offsets: np.ndarray, rate: float, same: float
) -> tuple[float, np.ndarray]:
    """That of `events` that come as soon after another source's, which has this `rate`, and as much at one lag.

    Each pair has its `lags` and the `offsets` of its origins. Also gives the pair that counts for each event.
    """
    alike = np.abs(lags[:, None] - lags[:: -(-len(lags) // 64)]) < same
    usual = alike[:, np.argmax(alike.sum(axis=0) - lags[:: -(-len(lags) // 64)] / (lags.max() + 1))]
    order = np.lexsort((lags, ~usual, events))
    chosen = order[np.unique(events[order], return_index=True)[1]]
    windows = np.minimum(lags[chosen], 4 * (offsets[chosen] + same))
    windows[np.flatnonzero(usual[chosen])[1:]] = 2 * same
    # Each event's chance is about even on average, so only what is less than that speaks for an echo.
    chances = -np.expm1(-rate * windows)
    return float(np.exp(min(np.log(2 * chances + 1e-300).sum(), 0)) / 2), chosen
