"""One batch of tasks, handed out as ranks become free.

The leader sends lists of tasks and last `_END`. A follower sends a `Finished` for each task or one
`Failure`, and answers `_END` with `_END`, so that no message outlives the batch.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from .mailbox import Mailbox
from .team import LEADER, Failure, Team, failure, wait_until
from .worker import BUSY_TURN, Finished, Task, Worker, Write

_END = None
# A follower holds this much work, in seconds, so that it does not run dry between two turns of the leader.
_WORK_IN_HAND = 4 * BUSY_TURN
_MOST_IN_HAND = 64


class Dealer:
    """The leader's side of a batch. It computes too."""

    def __init__(self, team: Team, worker: Worker, write: Write, tasks: Sequence[Task]) -> None:
        self._team, self._worker, self._write = team, worker, write
        self._mailbox = Mailbox(team.comm)
        self._total = len(tasks)
        self._waiting: Iterator[Task] = iter(tasks)
        self._dealt = self._stored = 0
        self._seconds = 0.0
        self._in_hand = dict.fromkeys(range(1, team.size), 0)
        self._served = set(self._in_hand)
        self._errors: list[BaseException] = []

    def run(self, watch: Callable[[int], None]) -> None:
        """Compute and store every task. `watch` hears how many are stored, and may raise to stop."""
        try:
            while self._stored < self._total and not self._errors:
                watch(self._stored)
                self._deal()
                if finished := self._worker.turn(lambda: next(iter(self._take(1)), None)):
                    self._store(finished)
                self._collect()
        finally:
            for rank in self._in_hand:
                self._mailbox.send(rank, _END)
            wait_until(self._all_have_left)
            self._mailbox.flush()
        if self._errors:
            raise self._errors[0]

    def _take(self, count: int) -> list[Task]:
        tasks = list(islice(self._waiting, count))
        self._dealt += len(tasks)
        return tasks

    def _deal(self) -> None:
        """Top up the ranks that were heard from; near the end less, so that all finish together."""
        ahead = int(_WORK_IN_HAND * self._stored / self._seconds) if self._seconds else 0
        for rank in self._served:
            target = 1 + min(ahead, _MOST_IN_HAND, (self._total - self._dealt) // self._team.size)
            if tasks := self._take(max(0, target - self._in_hand[rank])):
                self._in_hand[rank] += len(tasks)
                self._mailbox.send(rank, tasks)
        self._served.clear()

    def _collect(self) -> None:
        for rank, message in self._mailbox.receive():
            if message is _END:
                del self._in_hand[rank]
            elif isinstance(message, Failure):
                self._errors.append(message.error)
            else:
                self._in_hand[rank] -= 1
                self._served.add(rank)
                self._store(message)

    def _store(self, finished: Finished) -> None:
        try:
            if finished.outcome is not None:
                self._write(finished.task, finished.outcome)
        except Exception as error:  # Raised once the followers have been seen out.
            self._errors.append(error)
        else:
            self._stored += 1
            self._seconds += finished.seconds

    def _all_have_left(self) -> bool:
        self._collect()
        return not self._in_hand


def follow(team: Team, worker: Worker, write: Write | None, watch: Callable[[], None]) -> None:
    """A follower's side of a batch. Without `write`, it sends its outcomes to the leader."""
    mailbox = Mailbox(team.comm)
    in_hand: deque[Task] = deque()

    def has_ended() -> bool:
        for _, message in mailbox.receive():
            if message is _END:
                return True
            in_hand.extend(message)
        return False

    try:
        while not has_ended():
            watch()
            if finished := worker.turn(lambda: in_hand.popleft() if in_hand else None):
                if write is not None and finished.outcome is not None:
                    write(finished.task, finished.outcome)
                    finished = finished._replace(outcome=None)
                mailbox.send(LEADER, finished)
    except BaseException as error:
        mailbox.send(LEADER, failure(error, team.rank))
        wait_until(has_ended)
    mailbox.send(LEADER, _END)
    mailbox.flush()
