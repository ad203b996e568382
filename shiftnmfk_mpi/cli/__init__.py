"""The command line: the only place that exits. Heavy modules load only once the arguments are good."""

import io
import logging
import os
import sys
import time
from collections.abc import Sequence

from ..parallel.launcher import launch
from ..support.errors import InputError
from .commands import COMMANDS, EVERY_RANK
from .environment import set_defaults
from .exits import USAGE, report
from .parser import parse

# A launcher kills all processes when one fails, so the others give the first this long to say why.
_GRACE_SECONDS = 2.0


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    set_defaults()
    speaks = launch().rank == 0
    _set_up_output()
    try:
        arguments = parse(argv, speaks)
        if not speaks and arguments.command not in EVERY_RANK:
            return 0
        if text := COMMANDS[arguments.command](arguments):
            print(text, flush=True)
    except BrokenPipeError:  # As in `shiftnmfk status DIR | head -1`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if speaks or not isinstance(error, InputError):
            return report(error)
        time.sleep(_GRACE_SECONDS)
        return USAGE
    return 0


def _set_up_output() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the locale lacks must not fail a finished job.
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("shiftnmfk_mpi")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler()]
