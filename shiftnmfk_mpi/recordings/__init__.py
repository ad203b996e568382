"""From audio and seismic recordings to non-negative records."""

from .preparing import prepare

__all__ = ["prepare"]
