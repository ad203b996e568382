"""One job at a time in a folder. The operating system holds the lock, so a killed job leaves none."""

import errno
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..support.atomic import remove_leftovers
from ..support.errors import InputError
from ..support.folders import LOCK

_HELD = (errno.EACCES, errno.EAGAIN)
_PATIENCE = 3.0  # Seconds; the ranks of a killed launcher take a moment to go.

log = logging.getLogger(__name__)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or refuse if a live job does."""
    with (folder / LOCK).open("a+", encoding="utf-8") as stream:
        stream.seek(0)
        _acquire(stream.fileno(), folder)
        remove_leftovers(folder)
        slurm_job = os.environ.get("SLURM_JOB_ID")
        owner = f"process {os.getpid()} on {socket.gethostname()}"
        with suppress(OSError):  # The name is a courtesy, and a full disk has no room for it.
            os.ftruncate(stream.fileno(), 0)
            os.write(stream.fileno(), (f"Slurm job {slurm_job}, {owner}" if slurm_job else owner).encode())
        try:
            yield
        finally:
            os.ftruncate(stream.fileno(), 0)


def holder(folder: Path) -> str | None:
    """Who holds the lock, if anyone. It is only looked at, so a starting job is never turned away."""
    with suppress(FileNotFoundError), (folder / LOCK).open(encoding="utf-8") as stream:
        try:
            os.lockf(stream.fileno(), os.F_TEST, 0)
        except OSError as error:
            if error.errno in _HELD:
                return stream.read() or "another process"
    return None


def _acquire(descriptor: int, folder: Path) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return os.lockf(descriptor, os.F_TLOCK, 0)
        except OSError as error:
            if error.errno not in _HELD:
                return log.warning("%s is on a file system without locks: start one job at a time", folder)
        if time.monotonic() > deadline:
            raise InputError(
                f"{folder} is in use by a live job ({holder(folder) or 'just ended'}): "
                "wait for it, stop it, or choose another folder"
            )
        time.sleep(0.1)
