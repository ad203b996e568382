"""One batch of tasks, handed out as ranks become free.

The leader sends lists of tasks and last `_END`. A follower sends lists of `Finished` or one
`Failure`, and answers `_END` with `_END`, so that no message outlives the batch.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from mpi4py import MPI

from .team import LEADER, Failure, Team, failure, wait_until
from .worker import Finished, Task, Worker, Write

_END = None
# A follower reports when half of its tasks are done, or once an outcome has waited this many seconds. It holds
# twice as much work, so that it does not run dry before the answer comes.
_REPORT_SECONDS = 0.2
_WORK_IN_HAND, _MOST_IN_HAND = 2 * _REPORT_SECONDS, 256
# With more ranks than this the leader only deals: its share is small, and computing would keep the others waiting.
_MOST_WHILE_COMPUTING = 48


class Mailbox:
    """Sends and receives Python objects, and never waits for the other rank. Those from one rank keep their order."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._status = MPI.Status()
        self._outgoing: deque[MPI.Request] = deque()
        self._incoming: dict[int, deque[MPI.Request]] = {}

    def send(self, rank: int, message: Any) -> None:
        """Start sending; `receive` and `flush` carry it on."""
        self._outgoing.append(self._comm.isend(message, rank))

    def receive(self) -> Iterator[tuple[int, Any]]:
        """Each message that has arrived whole, with its sender."""
        self._all_sent()
        # A probe that finds nothing also makes MPI read the network, so only a second miss means no mail.
        while found := self._probe() or self._probe():
            self._incoming.setdefault(self._status.source, deque()).append(found.irecv())
        for sender, requests in list(self._incoming.items()):
            while requests and (arrival := requests[0].test())[0]:
                requests.popleft()
                yield sender, arrival[1]
            if not requests:
                del self._incoming[sender]

    def flush(self) -> None:
        """Wait until all that was sent has left."""
        wait_until(self._all_sent)

    def _probe(self) -> MPI.Message | None:
        return self._comm.improbe(status=self._status)

    def _all_sent(self) -> bool:
        while self._outgoing and self._outgoing[0].Test():
            self._outgoing.popleft()
        return not self._outgoing


class Dealer:
    """The leader's side of a batch. Among few ranks it computes too."""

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
        own = int(self._team.size <= _MOST_WHILE_COMPUTING)
        try:
            while self._stored < self._total and not self._errors:
                watch(self._stored)
                self._deal()
                if finished := self._worker.turn(lambda: next(iter(self._take(own)), None)):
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
            target = 1 + min(ahead, _MOST_IN_HAND, (self._total - self._dealt) // (2 * self._team.size))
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
                self._in_hand[rank] -= len(message)
                self._served.add(rank)
                for finished in message:
                    self._store(finished)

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

    done: list[Finished] = []
    since = 0.0
    try:
        while not has_ended():
            watch()
            if finished := worker.turn(lambda: in_hand.popleft() if in_hand else None):
                if write is not None and finished.outcome is not None:
                    write(finished.task, finished.outcome)
                    finished = finished._replace(outcome=None)
                since = since if done else time.monotonic()
                done.append(finished)
            if done and (len(done) >= len(in_hand) or time.monotonic() - since > _REPORT_SECONDS):
                mailbox.send(LEADER, done)
                done = []
    except BaseException as error:
        mailbox.send(LEADER, failure(error, team.rank))
        wait_until(has_ended)
    mailbox.send(LEADER, done)
    mailbox.send(LEADER, _END)
    mailbox.flush()
