"""Count, separate and locate sources of delayed signals (ShiftNMFk; Iliev et al., 2018).

The names in ``__all__`` are the whole public interface. Submodules may change in any release.
"""

from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .api import factorize, identify

__version__ = "0.1.0"
__all__ = ["InputError", "factorize", "identify"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` waits for no NumPy or Numba.
    if name in __all__:
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
