"""The refits and the searches for chance, as tasks that any rank can take."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from ..solver import Problem

# A function, and the arguments that it takes after the problem.
Call = tuple[Any, ...]


def assist(problem: Problem, call: Call) -> Any:
    """Make one call."""
    return call[0](problem, *call[1:])


@dataclass(frozen=True)
class Helpers:
    """So many `ranks`, which `make` calls and give the values in order. No value depends on how many there are."""

    make: Callable[[Sequence[Call]], list[Any]]
    ranks: int = 1

    @classmethod
    def none(cls, problem: Problem) -> "Helpers":
        """This process alone."""
        return cls(lambda calls: [assist(problem, call) for call in calls])

    def series(self, call: Call, least: int, most: int) -> Iterator[Any]:
        """The values of `call` with 0, 1, ... as its last argument. The ranks work ahead of what is asked for."""
        numbers, size = count(), max(least, min(self.ranks, most))
        while True:
            yield from self.make([(*call, next(numbers)) for _ in range(size)])
            size = 1 if self.ranks == 1 else min(2 * self.ranks, most)
