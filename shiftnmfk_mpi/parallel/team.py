"""Steps that all ranks take together. No rank spins while it waits, and none is left behind by an error."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")

LEADER = 0
_SHORTEST_NAP, _LONGEST_NAP = 1e-4, 5e-3


class Failure(NamedTuple):
    """An exception on its way to another rank."""

    error: BaseException


def failure(error: BaseException, rank: int) -> Failure:
    """Wrap `error` for the journey, which its traceback survives only as a note."""
    note = f"Raised on rank {rank}:\n" + "".join(traceback.format_tb(error.__traceback__))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(note)
    return Failure(copy)


def wait_until(ready: Callable[[], bool]) -> None:
    """Poll with naps. MPI's own blocking calls keep a core busy."""
    nap = _SHORTEST_NAP
    while not ready():
        time.sleep(nap)
        nap = min(1.2 * nap, _LONGEST_NAP)


class Team:
    """The ranks of a communicator. Every method is called by all of them."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.leads = self.rank == LEADER

    def meet(self) -> None:
        """Wait for the others."""
        wait_until(self.comm.Ibarrier().Test)

    def share(self, value: Any) -> Any:
        """The leader's `value`."""
        from mpi4py.util import pkl5  # Its messages may be over 2 GiB. Importing it starts MPI.

        self.meet()
        shared = pkl5.Intracomm(self.comm).bcast(value, root=LEADER)
        return value if self.leads else shared

    def on_each(self, action: Callable[[], Value]) -> Value:
        """Run `action` on every rank. Each gets its own value, unless one raises: then all do."""
        try:
            value = action()
        except BaseException as error:
            self.gather(failure(error, self.rank))
            raise
        for failed in filter(None, self.gather(None)):
            raise failed.error
        return value

    def from_leader(self, action: Callable[[], Value]) -> Value:
        """Run `action` on the leader alone; all ranks get its value or its exception."""
        return self.share(self.on_each(action if self.leads else lambda: None))

    def gather(self, value: Any) -> list[Any]:
        """The small `value` of each rank, by rank."""
        self.meet()
        return self.comm.allgather(value)


@contextmanager
def private_team(comm: Any) -> Iterator[Team]:
    """A team on a copy of `comm`, so that its messages cannot meet the caller's."""
    Team(comm).meet()
    copy = comm.Dup()
    try:
        yield Team(copy)
    finally:
        copy.Free()
