"""The candidates of one search in order of their rarity. A place's other events count for its best."""

import numpy as np

from ..support.columns import blank_rows, columns_of, updated
from .background import MISSING, Background
from .kernels.rivals import are_parts, best_times, distinct
from .scan import ScanPass, Shift, candidate_type

_RATED_CANDIDATES = 400  # Only the highest scores get a rarity.
_REPEATED_CANDIDATES = 48  # Repeats are sought only for the rarest.
_REPEATS_SOUGHT = 4
# A repeat lies this many reaches from its place's other events, or it would be their flank.
_APART = 3
# It counts as far as its rarity passes the price of choosing its time by this much, which chance seldom does.
_MARGIN = 1.0
# A candidate that owes more than this share of its score to the arrivals of better ones waits for the next round.
_SHARED = 0.3
# Of candidates that share arrivals, the one of first arrivals is likelier, since an echo follows a louder arrival.
_ECHO_REACHES = 12  # How soon it follows, in reaches of a pulse.
_ECHO_ODDS = 4.0
# A sensor whose term reaches this hears the event.
HEARD = 1.0


def ranked(
    search: ScanPass, background: Background, shift: Shift, most: int, least: float = -1.0
) -> np.ndarray:
    """The `most` best candidates that do not live on each other's arrivals, with their `terms`, by falling `rarity`.

    Each has enough terms above the `least`.
    """
    found, shifted = search.candidates(shift), shift(search.terms)
    terms, states = background.along(found["arrivals"], shifted)
    best = np.argsort(-(terms.sum(axis=1) + found["prior"]), kind="stable")[:_RATED_CANDIDATES]
    found, terms, states = found[best], terms[best], states[best]
    rarity, arrivals = background.rarity(terms, states), np.ascontiguousarray(found["arrivals"])
    echoes, claims, owners = np.zeros(len(found)), arrivals, np.arange(len(found))
    if search.seeks_places:
        top = np.argsort(-rarity - found["prior"], kind="stable")[:_REPEATED_CANDIDATES]
        repeats = _repeats(arrivals[top], shifted, round(_APART * search.array.reach))
        heard, their_states = background.along(repeats, shifted)
        own = background.rarity(heard, their_states)
        # A stronger event is a candidate itself, and would lend its weight to any noise at its place.
        support = (own - np.log(background.recorded.max() / search.array.reach + 1) - _MARGIN).clip(0) * (
            own < rarity[top, None]
        )
        support[_are_parts(repeats, heard, arrivals[top], terms[top].sum(axis=1), search.array.reach)] = 0
        rarity[top] += support.sum(axis=1)
        claims = np.vstack([claims, repeats[support > 0]])
        owners = np.append(owners, top[np.nonzero(support)[0]])
        echoes[top] = _echoes(arrivals[top], terms[top], shifted, search.array.reach) * (
            1 + np.sum(support > 0, axis=1)
        )
    rarity += found["prior"]
    order = np.argsort(np.log(_ECHO_ODDS) * echoes - rarity, kind="stable")
    order = order[
        np.sum((states[order] != MISSING) & (terms[order] > least), axis=1) >= search.array.rays.fewest_rows
    ]
    # Each wave shows on all of a station's channels, so an arrival is claimed on the station's other row too.
    stations = background.stations
    other = np.argmax((stations[:, None] == stations) * (2 - np.eye(len(stations))), axis=1)
    kept = np.arange(len(found))[
        distinct(claims, owners, terms, order, other, float(search.array.reach), 1 - _SHARED)
    ]
    # Only now are they cut to the `most`. The order above only says who claims an arrival first.
    kept = kept[np.argsort(-rarity[kept], kind="stable")[:most]]
    candidates = blank_rows(len(kept), candidate_type(*search.array.shape[:2]))
    return updated(candidates, **columns_of(found[kept]), terms=terms[kept], rarity=rarity[kept])


def _are_parts(
    repeats: np.ndarray, terms: np.ndarray, others: np.ndarray, scores: np.ndarray, reach: float
) -> np.ndarray:
    """(E, R): the `repeats` (E, R, N) whose `terms` are only a part of a much higher one of the `others`' `scores`."""
    flat = (own.reshape(-1, own.shape[-1]) for own in (repeats, terms))
    return are_parts(*flat, others, scores, float(reach), 1 - _SHARED).reshape(terms.shape[:2])


def _echoes(arrivals: np.ndarray, heights: np.ndarray, terms: np.ndarray, reach: float) -> np.ndarray:
    """(E,): about how many of each one's `arrivals` (E, N) are heard, at these `heights`, soon after a louder one."""
    before = arrivals[..., None] - reach * np.arange(_APART, _ECHO_REACHES, 0.5)
    earlier = terms[np.arange(len(terms))[:, None], np.clip(before, 0, terms.shape[1] - 1).astype(int)]
    return np.sum((earlier.max(axis=-1) > heights) * -np.expm1(-heights), axis=1)


def _repeats(arrivals: np.ndarray, terms: np.ndarray, apart: int) -> np.ndarray:
    """(E, repeats, N): the arrivals of the best other events at the places of those with these `arrivals` (E, N)."""
    times = np.rint(arrivals.mean(axis=1)).astype(int)
    delays = arrivals - times[:, None]
    return (
        best_times(terms, np.rint(delays).astype(int), times, apart, _REPEATS_SOUGHT)[..., None]
        + delays[:, None]
    )
