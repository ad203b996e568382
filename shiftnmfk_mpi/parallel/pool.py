"""The leader runs a script while the other ranks serve what it asks of them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import is_dataclass, replace
from functools import partial
from typing import Any, TypeVar

from .dispatch import Dealer, follow
from .stop import Stop, Stopped
from .team import Team
from .worker import Task, Worker, Write
from .workers import Function, Watch, Workers, Writing

Value = TypeVar("Value")


class Pool(Workers):
    """Made on every rank, each of which then calls `lead`. Only the leader's script calls the other methods."""

    def __init__(self, team: Team, stop: Stop | None = None, shows_progress: bool = False) -> None:
        super().__init__(stop, shows_progress)
        self._team, self.size = team, team.size
        self._function: Function = print
        self._context: Any = None
        # In a list, since None stands for an outcome that is stored already.
        self._worker = Worker(lambda task: [self._function(self._context, *task[1])])

    def lead(self, script: Callable[[], Value]) -> Value:
        """Run `script` on the leader. All ranks get its value or its exception."""

        def script_then_dismiss() -> Value:
            try:
                return script()
            finally:
                self._team.share(None)

        try:
            while not self._team.leads and (order := self._team.share(None)):
                # The leader gets the same exception, and shares it when its script ends.
                with suppress(Exception, Stopped):
                    order(self)
            return self._team.from_leader(script_then_dismiss)
        finally:
            self._worker.close()

    def on_each(self, function: Callable[[], Any], ranks: Sequence[int] | None = None) -> list[Any]:
        with self.stop.at_once(False):
            self._team.share(partial(Pool._call, function=function, ranks=ranks))
            return self._call(function, ranks)

    def _call(self, function: Callable[[], Any], ranks: Sequence[int] | None) -> list[Any]:
        def call() -> Any:
            with self.stop.at_once():
                return function() if ranks is None or self._team.rank in ranks else None

        values = self._team.gather(self._team.on_each(call))
        return values if ranks is None else [values[rank] for rank in ranks]

    def _compute(
        self, function: Function, context: Any, tasks: Sequence[Task], writing: Writing, by_all: bool, watch: Watch
    ) -> None:  # fmt: skip
        # A context travels once, and without what it has cached, so that each rank builds that for itself.
        sent = [] if context is self._context else [replace(context) if is_dataclass(context) else context]  # type: ignore[type-var]
        self._function, self._context = function, context
        with self.stop.at_once(False):
            self._team.share(
                partial(Pool._serve, function=function, sent=sent, writing=writing if by_all else None)
            )
            self._with_writer(
                partial(writing, self._team.comm) if by_all else writing,
                lambda write: Dealer(self._team, self._worker, write, list(enumerate(tasks))).run(watch),
            )

    def _serve(self, function: Function, sent: list[Any], writing: Writing | None) -> None:
        self._function, self._context = function, sent[0] if sent else self._context
        self._with_writer(
            writing and partial(writing, self._team.comm),
            lambda write: follow(self._team, self._worker, write, self.stop.check),
        )

    def _with_writer(self, writing: Writing | None, batch: Callable[..., None]) -> None:
        stack = ExitStack()
        self._worker.abandon()
        try:
            write = self._team.on_each(lambda: writing and stack.enter_context(writing()))
            batch(write and partial(_unwrapped, write))
        finally:
            self._team.meet()  # Closing may be collective, and would spin.
            self._team.on_each(stack.close)


def _unwrapped(write: Write, task: tuple[int, Task], outcome: list[Any]) -> None:
    write(task[0], outcome[0])
