"""Keeping the result files of a folder true to one answer."""

from collections.abc import Callable
from pathlib import Path

from ..storage.atomic import staging

# Removed first and written last, so where it exists the other files belong to it.
SUMMARY = "summary.json"
# By name, because the folder may hold files of the user's too.
_ANSWER_FILES = (
    SUMMARY,
    "result.h5",
    "report.html",
    "waveforms.csv",
    "weights.csv",
    "delays.csv",
    "sources.csv",
)


def publish(folder: Path, write: Callable[[Path], None]) -> None:
    """Replace an earlier answer by the files that `write` makes. Its figures stay if it was the same."""
    with staging(folder) as stage:
        write(stage)
        earlier = folder / SUMMARY
        if not (earlier.exists() and earlier.read_bytes() == (stage / SUMMARY).read_bytes()):
            withdraw(folder)
        for path in sorted(stage.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)


def withdraw(folder: Path) -> None:
    """Remove the files of an answer that no longer holds."""
    for name in _ANSWER_FILES:
        (folder / name).unlink(missing_ok=True)
