"""Progress: a bar on a terminal, sparse lines in a log."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from time import monotonic
from typing import TextIO

from ..support.wording import duration_text
from .launcher import errors_reach_terminal

_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.2
# A log gets a line for each tenth of the work, but within these bounds on the seconds between two.
_LEAST_LOG_GAP, _MOST_LOG_GAP = 10.0, 600.0


class Progress:
    """Shows one batch of `total` tasks, which `noun` names. A few slow ones are worth a line at `every_step`."""

    def __init__(
        self, total: int, stream: TextIO, terminal: bool, noun: str = "restarts", every_step: bool = False
    ) -> None:
        self._noun, self._every_step = noun, every_step
        self._total, self._stream, self._terminal = total, stream, terminal
        self._started = self._shown_at = monotonic()
        self._shown_done = 0
        self._bar_is_drawn = False

    def update(self, done: int) -> None:
        """Note that `done` tasks are stored."""
        now = monotonic()
        gap = now - self._shown_at
        if self._terminal:
            due = gap > _REDRAW_SECONDS
        else:
            a_tenth_more = 10 * (done - self._shown_done) >= self._total
            due = gap > (_LEAST_LOG_GAP if a_tenth_more else _MOST_LOG_GAP)
        if due or self._every_step:
            self._shown_at, self._shown_done = now, done
            self._show(done, now - self._started)

    def close(self) -> None:
        """Clear the bar."""
        if self._bar_is_drawn:
            print("\r\033[K", end="", file=self._stream, flush=True)

    def _show(self, done: int, elapsed: float) -> None:
        text = f"{done}/{self._total} {self._noun}"
        if done:
            text += f", {duration_text(elapsed * (self._total - done) / done)} left"
        if self._terminal:
            bar = ("#" * (_BAR_WIDTH * done // self._total)).ljust(_BAR_WIDTH, ".")
            line = f"[{bar}] {text}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\033[K", end="", file=self._stream, flush=True)
            self._bar_is_drawn = True
        else:
            print(f"  {text}", file=self._stream, flush=True)


@contextmanager
def showing(total: int, noun: str, every_step: bool = False) -> Iterator[Callable[[int], None]]:
    """Show a batch on standard error. Yields a function that takes how many tasks are done."""
    with closing(Progress(total, sys.stderr, errors_reach_terminal(), noun, every_step)) as progress:
        yield progress.update
