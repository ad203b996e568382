"""The leader runs a script while the other ranks serve the batches of tasks that it asks for."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import TypeVar

from .dispatch import Dealer, follow
from .team import Team
from .worker import Solve, Task, Worker, Write

Value = TypeVar("Value")
Writing = Callable[[], AbstractContextManager[Write]]


class TaskPool:
    """Made on every rank, with the same `solve`.

    Parameters
    ----------
    writing
        Opens whatever takes the outcomes, for one batch. A follower that has None sends its outcomes to the leader.
    watch
        Called often on each follower; it may raise to stop the job.
    """

    def __init__(
        self, team: Team, solve: Solve, writing: Writing | None, watch: Callable[[], None] = lambda: None
    ) -> None:
        self._team, self._writing, self._watch = team, writing, watch
        self._worker = Worker(solve)

    def lead(self, script: Callable[[], Value]) -> Value:
        """Run `script`, which may call `compute`, on the leader. All ranks get its value or its exception."""

        def script_then_dismiss() -> Value:
            try:
                return script()
            finally:
                self._team.share(False)

        try:
            while not self._team.leads and self._team.share(False):
                self._serve()
            return self._team.from_leader(script_then_dismiss)
        finally:
            self._worker.close()

    def compute(self, tasks: Sequence[Task], watch: Callable[[int], None] = lambda stored: None) -> None:
        """Compute and store `tasks` on all ranks; for `watch` see `Dealer.run`."""
        self._team.share(True)
        self._with_writer(lambda write: Dealer(self._team, self._worker, write, tasks).run(watch))

    def _serve(self) -> None:
        # The leader gets the same exception, and shares it when its script ends.
        with suppress(Exception):
            self._with_writer(lambda write: follow(self._team, self._worker, write, self._watch))

    def _with_writer(self, batch: Callable[..., None]) -> None:
        stack = ExitStack()
        try:
            batch(self._team.on_each(lambda: self._writing and stack.enter_context(self._writing())))
        finally:
            self._team.meet()  # Closing may be collective, and would spin.
            self._team.on_each(stack.close)
