"""The interface of a store of restarts, and the one that lives in memory."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol

import numpy as np

from ..data.solution import Restarts, Solution

# The fields of `Solution` that are small enough to hold for every restart at once.
SUMMARY_FIELDS = ("W", "tau", "baseline", "error", "misfit", "guided")


class Task(NamedTuple):
    """One restart, numbered from 0, for one count of sources."""

    sources: int
    restart: int


Write = Callable[[Task, Solution], None]


class Store(Protocol):
    """Finished restarts, by count of sources and restart number."""

    def reserve(self, wanted: Mapping[int, int]) -> None:
        """Make room for so many restarts of each count, keeping all that is stored."""

    def writing(self) -> AbstractContextManager[Write]:
        """Open the reserved room for one writer."""

    def finished(self, count: int, restarts: int) -> np.ndarray:
        """The numbers below `restarts` that are stored, rising."""

    def load(self, count: int, restarts: int) -> Restarts:
        """The restarts that `finished` names."""


class MemoryStore:
    """A store for a Python session."""

    def __init__(self) -> None:
        self._solutions: dict[int, dict[int, Solution]] = {}

    def reserve(self, wanted: Mapping[int, int]) -> None:
        for count in wanted:
            self._solutions.setdefault(count, {})

    def writing(self) -> AbstractContextManager[Write]:
        return nullcontext(self._write)

    def finished(self, count: int, restarts: int) -> np.ndarray:
        return np.array(sorted(each for each in self._solutions[count] if each < restarts), dtype=int)

    def load(self, count: int, restarts: int) -> Restarts:
        stored = [self._solutions[count][restart] for restart in self.finished(count, restarts)]

        def waveforms(rows: np.ndarray) -> np.ndarray:
            return np.array([np.hstack([stored[row].H, stored[row].H_margin]) for row in rows])

        stacked = {name: np.array([getattr(each, name) for each in stored]) for name in SUMMARY_FIELDS}
        return Restarts(**stacked, waveforms=waveforms)

    def _write(self, task: Task, solution: Solution) -> None:
        self._solutions[task.sources][task.restart] = solution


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
