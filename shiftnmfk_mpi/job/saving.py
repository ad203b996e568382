"""Saving what the Python interface returned, as the folder that the command would have left."""

from collections.abc import Callable
from pathlib import Path

from ..data.catalog import Catalog
from ..data.result import Result
from ..output import write_results
from ..output.catalog import write_catalog
from ..output.provenance import Provenance
from ..parallel.workers import Workers
from ..storage.catalog import CATALOG
from ..storage.header import versions
from ..storage.lock import locked
from ..storage.solutions import SOLUTIONS
from ..support.errors import InputError
from .results import check_no_namesakes, publish


def save_result(result: Result, folder: Path) -> Path:
    """With no solutions.h5 beside it, result.h5 holds the records too."""
    return _save(folder, lambda stage: write_results(stage, result, [versions()], with_records=True))


def save_catalog(found: Catalog, folder: Path) -> Path:
    return _save(folder, lambda stage: write_catalog(stage, found, [versions()], Workers()))


def _save(folder: Path, write: Callable[[Path], object]) -> Path:
    if (folder / SOLUTIONS).exists() or (folder / CATALOG).exists():
        raise InputError(f"{folder} holds a job, whose results would be replaced: choose another folder")
    check_no_namesakes(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            publish(folder, write, Provenance("python"))
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}): choose another folder") from None
    return folder
