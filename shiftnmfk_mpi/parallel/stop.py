"""Stopping early, on a signal or at the time limit."""

import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Stopped(BaseException):
    """The job ended early and can be resumed. Like KeyboardInterrupt, it passes `except Exception`."""


class Stop:
    """Takes over the `signals`. One that comes while ranks exchange messages waits for `check`."""

    def __init__(self, signals: Sequence[int] = _SIGNALS) -> None:
        self._started, self._signals = time.monotonic(), signals
        self._signal: str | None = None
        for number in signals:
            signal.signal(number, self._on_signal)
        self._set_at_once(False)

    def check(self) -> None:
        """Raise `Stopped` if a signal has come."""
        if self._signal is not None:
            raise Stopped(self._signal)

    def check_time(self, max_time: float | None) -> None:
        """Raise `Stopped` if the job has run for this many seconds."""
        if max_time is not None and time.monotonic() - self._started > max_time:
            raise Stopped("--max-time")

    @contextmanager
    def at_once(self, allowed: bool = True) -> Iterator[None]:
        """Let a signal raise `Stopped` anywhere in the block, or (False) hold it back inside such a block."""
        before = self._at_once
        try:
            self._set_at_once(allowed)
            self.check()
            yield
        except Exception:
            self.check()  # Compiled code turns an interruption into an error of its own.
            raise
        finally:
            self._set_at_once(before and self._signal is None)
        self.check()

    def _set_at_once(self, allowed: bool) -> None:
        self._at_once = allowed
        for number in self._signals:
            signal.siginterrupt(number, allowed)  # MPI does not retry every interrupted system call.

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        first = self._signal is None  # Launchers deliver a signal twice.
        self._signal = self._signal or signal.Signals(number).name
        if first and self._at_once:
            self.check()
