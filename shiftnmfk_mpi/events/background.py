"""What a record holds where no event is: its time-shifted copies, and how rarely its sensors add up to a score.

Each sample has a state: missing, or else its spell of recording and whether it is far from any event, near one, or in
one's coda, and how hushed it is there. A copy moves each station's samples only among those of their own state. So it
has the record's coverage, the same sensors recording at the same moments, and is as crowded as the record in each spell
and around each event.
"""

import numpy as np

from ..support.peaks import find_peaks
from .kernels import chance
from .scan import Shift

MISSING = 0
# A spell of recording ends where a share of the rows start or stop at about the same time.
_CHANGING_SHARE = 0.25
_AT_ONCE_SAMPLES = 64
# But not before it could show an event as rare as this, which leaves ample room above chance.
_RARE_ENOUGH = 32.0
# Chernoff's bound is sought at these exponents. Noise asks for about 3, and loud records for under 1.
TILTS = np.geomspace(0.2, 8.0, 24)
# The terms of a score are counted in bins this wide.
_BIN = 0.02
_LARGEST_EXPONENT = 600


def spells(recorded: np.ndarray, span: float) -> np.ndarray:
    """(length,): the number of each sample's spell, for what was `recorded` (N, length) and arrivals `span` long."""
    counts, numbers = np.cumsum(recorded, axis=1), np.zeros(recorded.shape[1], int)
    before, after = recorded[:, :-_AT_ONCE_SAMPLES], recorded[:, _AT_ONCE_SAMPLES:]
    changing = np.sum(before != after, axis=0) / np.maximum(np.sum(before | after, axis=0), 1)
    since = np.zeros(len(recorded), int)
    for end in [
        peak + _AT_ONCE_SAMPLES // 2 for peak in find_peaks(changing) if changing[peak] >= _CHANGING_SHARE
    ]:
        if (
            min(rarest(counts[:, end] - since, span), rarest(counts[:, -1] - counts[:, end], span))
            >= _RARE_ENOUGH
        ):
            numbers[end:], since = numbers[end] + 1, counts[:, end]
    return numbers


def states_of(free: np.ndarray, nearness: np.ndarray | int, spell: np.ndarray) -> np.ndarray:
    """(N, length): missing where a sample is not `free`, and else a number for its `spell` and its `nearness`."""
    return free * ((1 + (np.max(nearness) + 1) * spell) + nearness).astype(np.int32)


def rarest(counts: np.ndarray, span: float) -> float:
    """The rarity of an event whose arrivals, each `span` long, are the only ones in the samples (N,) of each row."""
    return float(np.log(np.maximum(counts / span, 1)).sum())


class Background:
    """For the `terms` (N, length) of a search, the `states` of those samples, and each row's station (N,).

    `recorded` (N,) is the number of samples that each row has.
    """

    def __init__(self, terms: np.ndarray, states: np.ndarray, stations: np.ndarray) -> None:
        self.states, self.stations, kinds = states, stations, int(states.max()) + 1
        bins = int(terms.max() / _BIN + 0.5) + 1
        counts, self._members = chance.tally(terms, states, kinds, bins, _BIN)
        self._sizes = counts.sum(axis=2)
        self.recorded = states.shape[1] - self._sizes[:, MISSING]
        sums = counts @ np.exp(np.minimum(_BIN * np.arange(bins)[:, None] * TILTS, _LARGEST_EXPONENT))
        self._log_means = np.log((sums + 1e-9) / (self._sizes[..., None] + 1e-9))
        self._log_means[:, MISSING] = 0.0

    def shift(self, rng: np.random.Generator) -> Shift:
        """A copy in which each station has its own lag in each state."""
        shares = rng.random((self.stations.max() + 1, self._sizes.shape[1]))[self.stations]
        shares[:, MISSING] = 0.0
        order = chance.rotated(self._members, self._sizes.ravel(), (shares * self._sizes).astype(int).ravel())
        # The indices are in range, so this mode only spares the check.
        return lambda rows: rows.take(order, mode="wrap").reshape(rows.shape)

    def along(self, arrivals: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`terms` (N, length) and the states at `arrivals` (..., N). A missing sample adds nothing."""
        values, states = chance.along(_as_rows(arrivals), terms, self.states)
        return values.reshape(arrivals.shape), states.reshape(arrivals.shape)

    def rarity(self, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Minus the logarithm of Chernoff's bound on the chance that a copy adds up to as much as `values` (..., N).

        It counts the sensors that were recording, each against its own samples in the same state. So it means the same
        whatever the coverage, and short records cannot make it large.
        """
        return chance.rarities(_as_rows(values), _as_rows(states), self._log_means, TILTS).reshape(
            values.shape[:-1]
        )


def _as_rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(-1, values.shape[-1])
