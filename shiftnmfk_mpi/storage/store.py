"""The interface of a store of restarts, and the one that lives in memory."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..data.solution import Restarts, Solution

# The fields of `Solution` that are small enough to hold for every restart at once.
SUMMARY_FIELDS = ("W", "tau", "baseline", "error", "misfit", "guided", "blur")


class Task(NamedTuple):
    """One restart, numbered from 0, for one count of sources."""

    sources: int
    restart: int


class Store(Protocol):
    """Finished restarts, by count of sources and restart number."""

    def finished(self, count: int, restarts: int) -> np.ndarray:
        """The numbers below `restarts` that are stored, rising."""

    def load(self, count: int, restarts: int) -> Restarts:
        """The restarts that `finished` names."""


class MemoryStore(dict[Task, Solution]):
    """A store for a Python session."""

    def finished(self, count: int, restarts: int) -> np.ndarray:
        return np.array([each for each in range(restarts) if Task(count, each) in self], dtype=int)

    def load(self, count: int, restarts: int) -> Restarts:
        stored = [self[Task(count, restart)] for restart in self.finished(count, restarts)]

        def waveforms(rows: np.ndarray) -> np.ndarray:
            return np.array([np.hstack([stored[row].H, stored[row].H_margin]) for row in rows])

        names = [name for name in SUMMARY_FIELDS if all(getattr(each, name) is not None for each in stored)]
        stacked = {name: np.array([getattr(each, name) for each in stored]) for name in names}
        return Restarts(**stacked, waveforms=waveforms)


def missing_tasks(store: Store, wanted: Mapping[int, int]) -> list[Task]:
    """What is left to compute, with the counts interleaved so that a stopped run has some of each."""
    stored = {count: set(store.finished(count, restarts).tolist()) for count, restarts in wanted.items()}
    slowest_first = sorted(wanted, reverse=True)
    return [
        Task(count, restart)
        for restart in range(max(wanted.values()))
        for count in slowest_first
        if restart < wanted[count] and restart not in stored[count]
    ]
