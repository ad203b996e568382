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
from numba.core.registry import CPUDispatcher

Warmup = Callable[[], None]
_COMPILED_BY: dict[Warmup, tuple[Any, ...]] = {}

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
    "events/kernels/*.py",
    "support/algebra.py",
    "clocks/kernels.py",
    "features/kernels.py",
    "medium/tracing.py",
    "location/kernels.py",
    "support/compiled.py",
)
_NUMERICS = ("solver", "features", "events", "medium", "location", "waveforms", "clocks", "quakes", "sources")


class _SelfContained(Compiler):
    """Gives each kernel private copies of those that it calls.

    Each copy is optimised anew, and may add in another order. Numba leaves them as weak symbols, of which a process
    uses the first that it meets. So the bits would depend on whether it compiled the kernels or loaded them.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
        optimise = getattr(library, "_optimize_final_module", None)  # Not public; a test tells if it goes.

        def prepare_and_optimise() -> None:
            self._prepare(library)
            if optimise:
                optimise()

        library._optimize_final_module = prepare_and_optimise
        return super().compile_extra(func)

    def _prepare(self, library: Any) -> None:
        for function in library._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"


class _ForCallers(_SelfContained):
    """Leaves a kernel to be optimised within its callers, and makes no machine code of it, which nothing would run."""

    def _prepare(self, library: Any) -> None:
        library._shared_module = library._final_module.clone()
        for function in library._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in library._final_module.functions:
            if not function.is_declaration:
                function.linkage = "internal"


class _Kernel(CPUDispatcher):
    """What Python calls. Other kernels call its twin `for_callers`."""

    for_callers: Any

    @property
    def _numba_type_(self) -> Any:
        return self.for_callers._numba_type_


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, which makes no array, on first use. It then counts no references, which saves much time."""
    return _compiled(function, _OPTIONS | {"_nrt": False})


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, for a function that makes arrays."""
    return _compiled(function, _OPTIONS | {"_nrt": True})


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Where no folder can be written, as on some compute nodes, every run compiles."""
    compiled = _Kernel(function, targetoptions=options | {"nopython": True}, pipeline_class=_SelfContained)
    inner = options | {"no_cpython_wrapper": True, "pipeline_class": _ForCallers}
    compiled.for_callers = numba.njit(**inner)(function)
    if folder := cache_folder():
        config = vars(numba.config)
        usual, config["CACHE_DIR"] = config["CACHE_DIR"], str(folder)
        try:
            compiled.enable_caching()
        finally:
            config["CACHE_DIR"] = usual
    return compiled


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
