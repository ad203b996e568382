"""A rank's computing thread. The main thread stays free for messages and signals however long a task is."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

# Tasks and their outcomes are anything that pickles, but None.
Task = Any
Solve = Callable[[Task], Any]
Write = Callable[[Task, Any], None]

# The longest that a rank leaves its messages alone, in seconds. Short tasks end before it is ever reached.
BUSY_TURN = 0.02
_IDLE_TURN = 0.002


class Finished(NamedTuple):
    """A task and its outcome, which is None once it has been stored."""

    task: Task
    outcome: Any
    seconds: float


class Worker:
    """Computes one task at a time."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._running: Future[Finished] | None = None

    def turn(self, next_task: Callable[[], Task | None]) -> Finished | None:
        """Start the next task if idle, then wait a moment for an outcome. Raises what the task raised."""
        if self._running is None:
            task = next_task()
            if task is None:
                time.sleep(_IDLE_TURN)
                return None
            self._running = self._thread.submit(self._timed, task)
        try:
            self._running.exception(BUSY_TURN)
        except TimeoutError:
            return None
        ended, self._running = self._running, None
        return ended.result()

    def abandon(self) -> None:
        """Drop the outcome of any task in flight, which a batch that failed leaves behind."""
        self._running = None

    def close(self) -> None:
        """End the thread. A task in flight is not waited for, and its outcome is dropped."""
        self._thread.shutdown(wait=False)

    def _timed(self, task: Task) -> Finished:
        start = time.perf_counter()
        outcome = self._solve(task)
        return Finished(task, outcome, time.perf_counter() - start)
