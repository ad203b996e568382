"""The leader runs a script while the other ranks serve the batches of tasks that it asks for."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any, TypeVar

from .dispatch import Dealer, follow
from .team import Team
from .worker import Solve, Task, Worker, Write

Value = TypeVar("Value")
Writing = Callable[[], AbstractContextManager[Write]]
_STORED, _GATHERED = "stored", "gathered"


class TaskPool:
    """Made on every rank, with the same functions.

    Parameters
    ----------
    solve, writing
        For `compute`. The second opens whatever takes the outcomes, for one batch. A follower that has None sends
        its outcomes to the leader.
    watch
        Called often on each follower; it may raise to stop the job.
    assist
        For `gather`.
    """

    def __init__(
        self, team: Team, solve: Solve, writing: Writing | None, watch: Callable[[], None] = lambda: None,
        assist: Solve | None = None,
    ) -> None:  # fmt: skip
        self._team, self._writing, self._watch = team, writing, watch
        self._workers = {_STORED: Worker(solve), _GATHERED: Worker(lambda task: (assist or solve)(task[1]))}

    def lead(self, script: Callable[[], Value]) -> Value:
        """Run `script`, which may ask for batches, on the leader. All ranks get its value or its exception."""

        def script_then_dismiss() -> Value:
            try:
                return script()
            finally:
                self._team.share(None)

        try:
            while not self._team.leads and (kind := self._team.share(None)):
                self._serve(kind)
            return self._team.from_leader(script_then_dismiss)
        finally:
            for worker in self._workers.values():
                worker.close()

    def compute(self, tasks: Sequence[Task], watch: Callable[[int], None] = lambda stored: None) -> None:
        """Compute and store `tasks` on all ranks; for `watch` see `Dealer.run`."""
        self._deal(_STORED, self._writing, tasks, watch)

    def gather(
        self, tasks: Sequence[Task], take: Callable[[int, Any], None], watch: Callable[[int], None]
    ) -> None:
        """Compute `tasks` on all ranks, and pass each one's index and outcome to `take` here."""

        def write(task: Task, outcome: Any) -> None:
            take(task[0], outcome)

        self._deal(_GATHERED, lambda: nullcontext(write), list(enumerate(tasks)), watch)

    def _deal(
        self, kind: str, writing: Writing | None, tasks: Sequence[Task], watch: Callable[[int], None]
    ) -> None:
        self._team.share(kind)
        self._with_writer(
            writing, lambda write: Dealer(self._team, self._workers[kind], write, tasks).run(watch)
        )

    def _serve(self, kind: str) -> None:
        # The leader gets the same exception, and shares it when its script ends.
        with suppress(Exception):
            writing = self._writing if kind == _STORED else None
            self._with_writer(
                writing, lambda write: follow(self._team, self._workers[kind], write, self._watch)
            )

    def _with_writer(self, writing: Writing | None, batch: Callable[..., None]) -> None:
        stack = ExitStack()
        try:
            batch(self._team.on_each(lambda: writing and stack.enter_context(writing())))
        finally:
            self._team.meet()  # Closing may be collective, and would spin.
            self._team.on_each(stack.close)
