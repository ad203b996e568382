"""Messages between two ranks that never make either wait for the other."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

from .team import wait_until


class Mailbox:
    """Sends and receives Python objects. Those from one rank arrive in the order in which they were sent."""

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
