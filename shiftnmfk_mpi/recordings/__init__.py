"""From audio and seismic recordings to non-negative records.

`prepare` is loaded on first use: a run needs only the conditioning, and no audio library.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    if name == "prepare":
        from .preparing import prepare

        return prepare
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
