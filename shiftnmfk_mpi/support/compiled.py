"""The one way in which loops are compiled: by Numba, cached on disk.

Numba's own cache notices a change only in a kernel's own file, and unlike processors that fill it at once can leave
one with the other's code. So each combination of the kernels' source, Numba's version and the processor has a folder
of its own, in which whatever any process writes is right for all that read it.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

Warmup = Callable[[], None]
_COMPILED_BY: dict[Warmup, tuple[Any, ...]] = {}

_OPTIONS: dict[str, Any] = {
    # Sums may be reordered and fused, which SIMD needs. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # Otherwise a kernel has a copy in each of its callers, the copies may add in different orders, and a process uses
    # the first that it meets. The bits would then depend on whether it compiled the kernels or loaded them.
    "forceinline": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parents[1]
# The parts that hold kernels or their constants, and the others on which a restart or a window depends.
_KERNEL_SOURCES = (
    "solver/kernels/*.py",
    "events/kernels/*.py",
    "support/algebra.py",
    "features/kernels.py",
    "medium/tracing.py",
    "location/kernels.py",
    "support/compiled.py",
)
_NUMERICS = ("solver", "features", "events", "medium", "location", "waveforms", "clocks", "quakes", "sources")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. Where no folder can be written, as on some compute nodes, every run compiles."""
    config, folder = vars(numba.config), cache_folder()
    usual, config["CACHE_DIR"] = config["CACHE_DIR"], str(folder)
    try:
        return numba.njit(function, cache=folder is not None, **_OPTIONS)
    finally:
        config["CACHE_DIR"] = usual


def compiles(*kernels: Any) -> Callable[[Warmup], Warmup]:
    """Marks a function that runs these `kernels` on next to nothing, so that one rank can compile them for all."""

    def marked(warmup: Warmup) -> Warmup:
        _COMPILED_BY[warmup] = kernels
        return warmup

    return marked


def lacking(warmups: Iterable[Warmup]) -> list[Warmup]:
    """Those with a kernel that has no machine code on disk for this source and processor."""
    return [warmup for warmup in warmups if not all(map(_is_cached, _COMPILED_BY[warmup]))]


def _is_cached(compiled: Any) -> bool:
    function, folder = compiled.py_func, compiled.stats.cache_path
    source = Path(function.__code__.co_filename)
    indexes = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi") if folder else ()
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


@cache
def processor() -> str:
    """The kind of processor that kernels are compiled for, with a digest of its instruction sets."""
    config = vars(numba.config)
    name, features = config["CPU_NAME"] or binding.get_host_cpu_name(), config["CPU_FEATURES"]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:6]}"


@cache
def numerics_digest() -> str:
    """Of the source that computes restarts and windows."""
    return _digest(f"{part}/**/*.py" for part in _NUMERICS)


@cache
def cache_folder() -> Path | None:
    """Under NUMBA_CACHE_DIR, or beside the source, or in the user's cache, or in a private temporary folder."""
    name = f"kernels-{_digest(_KERNEL_SOURCES)}-numba{numba.__version__}-{processor()}"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "shiftnmfk")
    private = Path(tempfile.gettempdir(), f"shiftnmfk-kernels-{os.getuid()}")
    given = [Path(folder)] if (folder := os.environ.get("NUMBA_CACHE_DIR")) else []
    for root in (*given, _PACKAGE / "__pycache__", users, private):
        try:
            if root is private and not _is_private(private):
                continue
            Path(root, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, name)).close()
        except OSError:
            continue
        return Path(root, name)
    return None


def _digest(patterns: Iterable[str]) -> str:
    found = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern)):
        found.update(path.read_bytes())
    return found.hexdigest()[:10]


def _is_private(folder: Path) -> bool:
    """The cache holds machine code, so a folder that others can write is not trusted."""
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
