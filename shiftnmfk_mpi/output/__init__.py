"""Writing the answer: result.h5, summary.json, the tables, and the lines that end a run."""

from .account import account
from .files import write_results
from .text import describe

__all__ = ["account", "describe", "write_results"]
