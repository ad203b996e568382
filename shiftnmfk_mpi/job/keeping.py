"""Stages whose tasks' outcomes are kept in a journal, so that a job that was stopped goes on from them."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..storage.journal import Journal
from ..support.compiled import numerics_digest
from .driver import Job


class Kept:
    """For the work with this `key`, in the journal at `path`. With no path, nothing is kept.

    Batches are known by their order, so the same key must lead to the same ones.
    """

    def __init__(self, job: Job, path: Path | None, key: str) -> None:
        if path:
            job.lock(path.parent)
        self._job, self._batches = job, count()
        self._journal = path and Journal(path, f"{key} {numerics_digest()}")

    def map(
        self, function: Callable[..., np.ndarray], context: Any, tasks: Sequence[tuple], noun: str, /
    ) -> list:
        """As `Workers.map`, for tasks that each give a table."""
        batch, journal = next(self._batches), self._journal
        found = [journal.get(batch, index) if journal else None for index in range(len(tasks))]
        missing = [index for index, own in enumerate(found) if own is None]

        def take(index: int, table: np.ndarray) -> None:
            found[missing[index]] = table
            if journal:
                journal.add(batch, missing[index], table)

        self._job.collect(
            function, context, [tasks[index] for index in missing], lambda: nullcontext(take), noun
        )
        return found

    def once(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """For a table that rank 0 makes."""
        batch, journal = next(self._batches), self._journal
        if (table := journal.get(batch, 0) if journal else None) is None:
            table = compute()
            if journal:
                journal.add(batch, 0, table)
        return table
