"""The one way in which loops are compiled: by Numba, cached on disk."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

KERNELS: list[Any] = []

# Sums may be reordered and fused, which SIMD needs. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use.

    Numba caches beside the source, or else in the user's cache folder. Where neither can be written,
    as on some compute nodes, a private temporary folder serves; failing that, every run compiles.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    except RuntimeError:
        compiled = numba.njit(cache=_use_private_cache(), **_OPTIONS)(function)  # type: ignore[call-overload]
    KERNELS.append(compiled)
    return compiled


def _use_private_cache() -> bool:
    try:
        folder = Path(tempfile.gettempdir(), f"shiftnmfk-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    # The cache holds machine code, so a folder that others can write is not trusted.
    if status.st_uid != os.getuid() or status.st_mode & 0o022 or not os.access(folder, os.W_OK):
        return False
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return True
