"""A parallel map. Importing this starts no MPI.

A task is a tuple of arguments. It is computed as ``function(context, *task)``, where the context is what all the tasks
of a batch share. The function, the context, the tasks and their outcomes must all pickle.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from .progress import showing
from .stop import Stop
from .worker import Task, Write

Function = Callable[..., Any]
# Opens whatever takes the outcomes: for one process, or for all the ranks of a communicator that it is given.
Writing = Callable[..., AbstractContextManager[Write]]
Watch = Callable[[int], None]
# As `Workers.map`.
Map = Callable[[Function, Any, Sequence[Task], str], list[Any]]


class Workers:
    """This process alone. `Pool` does the same on all the ranks of a job, and no outcome depends on their number.

    A batch with a `noun` for its tasks is shown if the job `shows_progress`.
    """

    size = 1

    def __init__(self, stop: Stop | None = None, shows_progress: bool = False) -> None:
        self.stop, self.shows_progress = stop or Stop(()), shows_progress

    def map(self, function: Function, context: Any, tasks: Sequence[Task], noun: str = "") -> list[Any]:
        """The outcomes of `tasks`, in their order."""
        found = [None] * len(tasks)
        self.each(function, context, tasks, found.__setitem__, noun)
        return found

    def each(
        self, function: Function, context: Any, tasks: Sequence[Task], take: Write, noun: str = ""
    ) -> None:
        """Pass each task's index and outcome to `take`, in any order."""
        self.store(function, context, tasks, lambda: nullcontext(take), noun)

    def store(
        self, function: Function, context: Any, tasks: Sequence[Task], writing: Writing, noun: str,
        by_all: bool = False, check: Watch = lambda done: None,
    ) -> None:  # fmt: skip
        """As `each`, for what `writing` opens here or, `by_all`, on every rank.

        `check` hears how many tasks are done, and may raise to stop.
        """
        if not tasks:
            return
        with self._watching(len(tasks), noun, check) as watch:
            self._compute(function, context, tasks, writing, by_all, watch)

    def on_each(self, function: Callable[[], Any], ranks: Sequence[int] | None = None) -> list[Any]:
        """The small value of `function` on each of the `ranks`, or on all."""
        return [function()]

    def _compute(
        self, function: Function, context: Any, tasks: Sequence[Task], writing: Writing, by_all: bool, watch: Watch
    ) -> None:  # fmt: skip
        with writing() as write:
            for index, task in enumerate(tasks):
                watch(index)
                write(index, function(context, *task))

    @contextmanager
    def _watching(self, total: int, noun: str, check: Watch) -> Iterator[Watch]:
        with showing(total, noun) if noun and self.shows_progress else nullcontext(lambda done: None) as show:

            def watch(done: int) -> None:
                show(done)
                self.stop.check()
                check(done)

            yield watch
