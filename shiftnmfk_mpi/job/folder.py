"""Keeping the result files of a folder true to one answer, from a command or from Python's `save`."""

import json
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from ..data.answer import Catalog, Result
from ..output import write_results
from ..output.catalog import write_catalog
from ..output.provenance import Provenance, read_provenance, write_provenance
from ..parallel.workers import Workers
from ..storage.lock import locked
from ..storage.solutions import SOLUTIONS
from ..storage.windows import CATALOG
from ..support.atomic import staging
from ..support.errors import InputError
from ..support.folders import ANSWER_FILES, FIGURES, LOCK, SEPARATED, SUMMARY, SUPERSEDED
from ..support.ledger import Ledger

Written = TypeVar("Written")

ANALYSED = "analysis" + SUPERSEDED


def check_no_namesakes(folder: Path, more: Sequence[str] = ()) -> None:
    """Refuse a folder that no job has used, but in which an answer would replace the user's files."""
    namesakes = [name for name in (*ANSWER_FILES, FIGURES, SEPARATED, *more) if (folder / name).exists()]
    if namesakes and not (folder / LOCK).exists():
        raise InputError(
            f"{folder} holds {namesakes[0]}, which the results would replace: move it, or choose another folder"
        )


def publish(folder: Path, write: Callable[[Path], Written], provenance: Provenance) -> Written:
    """Replace an earlier answer by the files that `write` makes. Its figures stay if it was the same."""
    with staging(folder) as stage:
        written = write(stage)
        write_provenance(stage, provenance)
        earlier = folder / SUMMARY
        if not (earlier.exists() and earlier.read_bytes() == (stage / SUMMARY).read_bytes()):
            withdraw(folder)
        move_in(stage, folder)
    return written


def move_in(stage: Path, folder: Path) -> None:
    """Move all the files of a `stage` into its job's folder, the summary last."""
    ledger = Ledger(folder)
    for path in sorted(stage.iterdir(), key=lambda path: path.name == SUMMARY):
        ledger.move(path, folder / path.name)


def keep_analysis(folder: Path, has_sensors: bool) -> bool:
    """Copy an answer that `analyze` made to ANALYSED, before a run replaces it. Says whether there was one."""
    try:
        had_sensors = bool(json.loads((folder / SUMMARY).read_bytes())["axes"])
    except (OSError, ValueError, KeyError):
        return False
    if read_provenance(folder).job != "analyze" and not (had_sensors and not has_sensors):
        return False
    (folder / ANALYSED).mkdir(exist_ok=True)
    ledger = Ledger(folder)
    for name in ANSWER_FILES:
        ledger.remove(folder / ANALYSED / name)
        if (folder / name).exists():
            with ledger.replacing(folder / ANALYSED / name) as temporary:
                shutil.copyfile(folder / name, temporary)
    return True


def withdraw(folder: Path) -> None:
    """Remove the files of an answer that no longer holds."""
    ledger = Ledger(folder)
    for name in ANSWER_FILES:
        ledger.remove(folder / name)
    ledger.supersede(folder / FIGURES)
    ledger.supersede(folder / SEPARATED)


def save_result(result: Result, folder: Path) -> Path:
    return _save(folder, lambda stage: write_results(stage, result, with_samples=True))


def save_catalog(found: Catalog, folder: Path) -> Path:
    return _save(folder, lambda stage: write_catalog(stage, found, Workers()))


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
