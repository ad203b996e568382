"""Variables that libraries read as they load, and so must be set before NumPy is imported."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def set_defaults() -> None:
    """One thread for each rank unless the user asked for more, and no HDF5 file locks."""
    # The libraries' own variables outrank OMP_NUM_THREADS, so they must not contradict the user's.
    threads = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    for name in THREAD_VARIABLES:
        if not os.environ.get(name):
            os.environ[name] = threads if threads.isdecimal() and int(threads) else "1"
    # The folder has a lock of its own, and many cluster file systems refuse HDF5's.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
