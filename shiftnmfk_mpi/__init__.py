"""Count, separate and locate sources of delayed signals (ShiftNMFk; Iliev et al., 2018).

The public names are those in ``__all__``, here and in `figures`. Other modules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support.errors import InputError
from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .api import catalog, factorize, identify, prepare, separate
    from .data.solution import Solution
    from .estimators import ShiftNMF, ShiftNMFk
    from .results import Catalog, Result

__all__ = [
    "Catalog",
    "InputError",
    "Result",
    "ShiftNMF",
    "ShiftNMFk",
    "Solution",
    "catalog",
    "factorize",
    "identify",
    "prepare",
    "separate",
]
_HOMES = {"Catalog": "results", "Result": "results", "Solution": "data.solution"}
_HOMES |= dict.fromkeys(("catalog", "factorize", "identify", "prepare", "separate"), "api")
_HOMES |= dict.fromkeys(("ShiftNMF", "ShiftNMFk"), "estimators")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` waits for no NumPy or Numba.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
