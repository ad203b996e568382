"""From an exception to one line and an exit status."""

import sys
import traceback

from ..parallel.stop import Stopped
from ..support.errors import InputError, shows_tracebacks

FAILED, USAGE, RESUMABLE = 1, 2, 75


def status_of(error: BaseException) -> int:
    """The exit status for `error`."""
    if isinstance(error, Stopped):
        return RESUMABLE
    return USAGE if isinstance(error, InputError) else FAILED


def report(error: BaseException) -> int:
    """Say what went wrong, and return the exit status."""
    if shows_tracebacks():
        traceback.print_exception(error)
    print("shiftnmfk:", " ".join(_explain(error).splitlines()), file=sys.stderr, flush=True)
    return status_of(error)


def _explain(error: BaseException) -> str:
    if isinstance(error, Stopped):
        return f"stopped by {error}. The finished work is stored, and the same command resumes"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, InputError):
        return f"error: {error}"
    if isinstance(error, MemoryError):
        return "error: out of memory: use fewer ranks on a node, or shorter records"
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"error: {place}{error.strerror}: mend that and run the same command again"
    return f"unexpected {type(error).__name__}: {error} (SHIFTNMFK_TRACEBACK=1 shows where)"
