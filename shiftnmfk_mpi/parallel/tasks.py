"""Tasks whose outcomes all go to one rank. Importing this starts no MPI."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from .team import Team
from .worker import Solve, Task, Write

Value = TypeVar("Value")
# Computes tasks, and passes each one's index and outcome to a function, in any order. The text names the tasks.
Share = Callable[[Sequence[Task], Callable[[int, Any], None], str], None]
# Given a batch's size and name, opens a function that hears how many are done and may raise to stop.
Watching = Callable[[int, str], AbstractContextManager[Callable[[int], None]]]


def outcomes(share: Share, tasks: Sequence[Task], noun: str) -> list[Any]:
    """Those of `tasks`, in their order."""
    found = [None] * len(tasks)
    share(tasks, found.__setitem__, noun)
    return found


def unwatched(total: int, noun: str) -> AbstractContextManager[Callable[[int], None]]:
    """A `Watching` that shows nothing."""
    return nullcontext(lambda done: None)


def alone(solve: Solve, watching: Watching = unwatched) -> Share:
    """Compute in this process."""

    def share(tasks: Sequence[Task], take: Write, noun: str) -> None:
        with watching(len(tasks), noun) as watch:
            for index, task in enumerate(tasks):
                watch(index)
                take(index, solve(task))

    return share


def led(
    team: Team | None, solve: Solve, script: Callable[[Share], Value], watching: Watching = unwatched
) -> Value:
    """Run `script` on the leader while all ranks compute what it shares out. All get its value."""
    if team is None:
        return script(alone(solve, watching))
    from .pool import TaskPool

    pool = TaskPool(team, solve, None)

    def share(tasks: Sequence[Task], take: Write, noun: str) -> None:
        with watching(len(tasks), noun) as watch:
            pool.gather(tasks, take, watch)

    return pool.lead(lambda: script(share))
