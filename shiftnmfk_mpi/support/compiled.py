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
from numba.core.compiler import Compiler

KERNELS: list[Any] = []

# Sums may be reordered and fused, which SIMD needs. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parents[1]
# The parts that hold kernels or their constants, and the others on which a restart or a window depends.
_KERNEL_SOURCES = (
    "solver/kernels/*.py",
    "events/kernels.py",
    "events/lanes.py",
    "clocks/kernels.py",
    "medium/tracing.py",
    "location/kernels.py",
    "support/compiled.py",
)
_NUMERICS = ("solver", "features", "events", "medium", "location", "waveforms", "clocks", "quakes")


class _SelfContained(Compiler):
    """Gives each kernel private copies of those that it calls.

    Each copy is optimised anew, and may add in another order. Numba leaves them as weak symbols, of which a process
    uses the first that it meets. So the bits would depend on whether it compiled the kernels or loaded them.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
        optimise = getattr(library, "_optimize_final_module", None)  # Not public; a test tells if it goes.

        def privatise_and_optimise() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                    function.linkage = "internal"
            if optimise:
                optimise()

        library._optimize_final_module = privatise_and_optimise
        return super().compile_extra(func)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, which makes no array, on first use. It then counts no references, which saves much time."""
    return _compiled(function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, for a function that makes arrays."""
    return _compiled(function, _nrt=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Where no folder can be written, as on some compute nodes, every run compiles."""
    folder, config = cache_folder(), vars(numba.config)
    options |= {"cache": folder is not None, "pipeline_class": _SelfContained}
    usual, config["CACHE_DIR"] = config["CACHE_DIR"], str(folder)
    try:
        compiled = numba.njit(**_OPTIONS, **options)(function)
    finally:
        config["CACHE_DIR"] = usual
    KERNELS.append(compiled)
    return compiled


def is_cached(kernels: Iterable[Any]) -> bool:
    """Whether each of `kernels` has machine code on disk for this source and processor."""
    for compiled in kernels:
        function, folder = compiled.py_func, compiled.stats.cache_path
        source = Path(function.__code__.co_filename)
        indexes = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi") if folder else ()
        if not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes):
            return False
    return True


@cache
def processor() -> str:
    """The kind of processor that kernels are compiled for, with a digest of its instruction sets."""
    from llvmlite import binding
    from numba.core.codegen import get_host_cpu_features

    config = vars(numba.config)
    features = get_host_cpu_features() if config["CPU_FEATURES"] is None else config["CPU_FEATURES"]
    return f"{config['CPU_NAME'] or binding.get_host_cpu_name()}-{hashlib.sha256(features.encode()).hexdigest()[:6]}"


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
