"""Progress on standard error: a bar on a terminal, and sparse lines in a log."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from .launcher import errors_reach_terminal

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 30.0
_TEXT = "{n}/{total} {unit}, {remaining} left"

# One process shows the progress, so tqdm needs neither its lock between processes nor its thread.
tqdm.set_lock(threading.RLock())
tqdm.monitor_interval = 0


class _Logged(tqdm):
    """A log gets whole lines, and none is rubbed out."""

    def display(self, msg: str | None = None, pos: Any = None) -> None:
        if msg is None:
            print(self, file=self.fp, flush=True)


@contextmanager
def showing(total: int, noun: str, every_step: bool = False) -> Iterator[Callable[[int], Any]]:
    """Yields a function that takes how many of the `total` tasks are done. A few slow ones may show `every_step`."""
    if errors_reach_terminal():
        kind, text, seconds = tqdm, "[{bar:24}] " + _TEXT, _REDRAW_SECONDS
    else:
        kind, text, seconds = _Logged, "  " + _TEXT, 1e-3 if every_step else _LOG_SECONDS
    timing = {"mininterval": seconds, "delay": seconds, "miniters": 1, "smoothing": 0}
    with kind(
        total=total, unit=noun, bar_format=text, ascii=".#", leave=False, file=sys.stderr, **timing
    ) as bar:
        yield lambda done: bar.update(done - bar.n)
