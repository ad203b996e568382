"""The sources of a run on their way to the answer, while those that are one are merged."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.location import Place
from ..location.fitting import Delays
from ..support.columns import table_of, with_columns
from .covariance import Measured
from .merge import merged


@dataclass(frozen=True)
class Sources:
    """The factors as they were `measured`, and the `delays` that location takes.

    Attributes
    ----------
    evidence, is_suspect, refined : (K,)
        Against being false; whether it may be an echo; and how many of its delays come from its waveforms.
    H_spread : (K, M)
        As in `Result`.
    echoes
        Places that repeat a source, each with that source's index.
    echo_events
        Events that do, with `picks`, `pick_std`, a `point`, a `score`, and the `rate` of false ones as good. Those of
        one place have one `source`, and `of` is the index of the source that they repeat.
    """

    measured: Measured
    delays: Delays
    evidence: np.ndarray
    is_suspect: np.ndarray
    refined: np.ndarray
    H_spread: np.ndarray
    echo_events: np.ndarray
    echoes: tuple[tuple[int, Place], ...] = ()

    def __len__(self) -> int:
        return len(self.evidence)

    def merged(self, leaders: np.ndarray, is_echo: np.ndarray) -> "Sources":
        """With each one added to its leader among `leaders` (K,). An echo is left out, or it would sound twice."""
        kept, factors = leaders == np.arange(len(self)), self.measured.factors
        numbers, delays = renumbered(leaders), self.delays.of_sources(kept)
        direct = merged(replace(factors, H=factors.H * ~is_echo[:, None]), leaders)
        parts = [(leaders == k) & ~is_echo for k in np.flatnonzero(kept)]
        return Sources(
            Measured(direct, delays.covariance, self.measured.W_error[:, kept], delays.heard), delays,
            np.array([self.evidence[leaders == k].max() for k in np.flatnonzero(kept)]),
            np.array([self.is_suspect[own].all() for own in parts]), self.refined[kept], self.H_spread[kept],
            with_columns(self.echo_events, of=numbers[self.echo_events["of"]]),
            tuple((int(numbers[k]), place) for k, place in self.echoes),
        )  # fmt: skip


def renumbered(leaders: np.ndarray) -> np.ndarray:
    """(K,): the index of each source once it is merged with its leader."""
    return (np.cumsum(leaders == np.arange(len(leaders))) - 1)[leaders]


def no_echo_events(rows: int, dims: int) -> np.ndarray:
    by_row, numbers = np.zeros((0, rows)), np.zeros(0, int)
    return table_of(
        arrivals=by_row, picks=by_row, pick_std=by_row, point=np.zeros((0, dims)), score=np.zeros(0), rate=np.zeros(0),
        error=np.zeros(0), source=numbers, of=numbers,
    )  # fmt: skip
