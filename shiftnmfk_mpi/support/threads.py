"""How many threads the linear algebra may use. More than one can change the last bits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


def wanted_threads() -> int:
    """One, unless the user asked for more."""
    threads = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(threads) if threads.isdecimal() and int(threads) else 1


@contextmanager
def as_the_command() -> Iterator[None]:
    """For a caller whose NumPy has started its threads already."""
    with _libraries().limit(limits=wanted_threads()):
        yield


@cache
def _libraries() -> Any:
    """Finding them takes longer than a small restart."""
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
