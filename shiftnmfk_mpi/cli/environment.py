"""Variables that libraries read as they load, and so must be set before NumPy is imported."""

import ctypes
import gc
import os
from contextlib import suppress

from ..support.threads import wanted_threads

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_OBJECTS_PER_COLLECTION = 100_000
# glibc's numbers for `mallopt`, and their values. It keeps up to the first so many bytes that were freed, and takes
# arrays of up to the second from them, which is the most that it allows.
_KEPT_MEMORY = {-1: 2**28, -3: 2**25}


def set_defaults() -> None:
    """One thread for each rank unless the user asked for more, and no HDF5 file locks."""
    # Loading the libraries makes a million objects and no garbage, and the collector would go through them all.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    _keep_freed_memory()
    # The libraries' own variables outrank OMP_NUM_THREADS, so they must not contradict the user's.
    threads = str(wanted_threads())
    for name in THREAD_VARIABLES:
        if not os.environ.get(name):
            os.environ[name] = threads
    # The folder has a lock of its own, and many cluster file systems refuse HDF5's.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def _keep_freed_memory() -> None:
    """Otherwise each large temporary array comes fresh from the system, and every page of it faults."""
    with suppress(OSError, AttributeError):  # Other C libraries have no such setting.
        for setting, size in _KEPT_MEMORY.items():
            ctypes.CDLL(None).mallopt(setting, size)
