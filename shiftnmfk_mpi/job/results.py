"""Keeping the result files of a folder true to one answer."""

import json
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from ..output.clips import SEPARATED
from ..output.provenance import PROVENANCE, Provenance, read_provenance, write_provenance
from ..support.atomic import staging
from ..support.errors import InputError
from ..support.folders import LOCK, set_aside

# Removed first and written last, so where it exists the other files belong to it.
SUMMARY = "summary.json"
REPORT = "report.html"
ANALYSED = "analysis-superseded"
_FIGURES = "figures"
# By name, because the folder may hold files of the user's too.
_ANSWER_FILES = (
    SUMMARY,
    "result.h5",
    REPORT,
    "waveforms.csv",
    "weights.csv",
    "delays.csv",
    "sources.csv",
    "events.csv",
    "background.csv",
    "components.csv",
    "amounts.csv",
    PROVENANCE,
    "events.h5",
    "arrivals.csv",
    "calibration.csv",
    "events.geojson",
    "events.quakeml.xml",
    "events.selections.txt",
)


def check_no_namesakes(folder: Path, more: Sequence[str] = ()) -> None:
    """Refuse a folder that no job has used, but in which an answer would replace the user's files."""
    namesakes = [name for name in (*_ANSWER_FILES, _FIGURES, SEPARATED, *more) if (folder / name).exists()]
    if namesakes and not (folder / LOCK).exists():
        raise InputError(
            f"{folder} holds {namesakes[0]}, which the results would replace: move it, or choose another folder"
        )


def publish(folder: Path, write: Callable[[Path], None], provenance: Provenance) -> None:
    """Replace an earlier answer by the files that `write` makes. Its figures stay if it was the same."""
    with staging(folder) as stage:
        write(stage)
        write_provenance(stage, provenance)
        earlier = folder / SUMMARY
        if not (earlier.exists() and earlier.read_bytes() == (stage / SUMMARY).read_bytes()):
            withdraw(folder)
        for path in sorted(stage.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)


def keep_analysis(folder: Path, has_sensors: bool) -> bool:
    """Copy an answer that `analyze` made to ANALYSED, before a run replaces it. Says whether there was one."""
    try:
        had_sensors = bool(json.loads((folder / SUMMARY).read_bytes())["axes"])
    except (OSError, ValueError, KeyError):
        return False
    if read_provenance(folder).job != "analyze" and not (had_sensors and not has_sensors):
        return False
    (folder / ANALYSED).mkdir(exist_ok=True)
    withdraw(folder / ANALYSED)
    for name in _ANSWER_FILES:
        if (folder / name).exists():
            shutil.copyfile(folder / name, folder / ANALYSED / name)
    return True


def withdraw(folder: Path) -> None:
    """Remove the files of an answer that no longer holds."""
    for name in _ANSWER_FILES:
        (folder / name).unlink(missing_ok=True)
    set_aside(folder / _FIGURES)
    set_aside(folder / SEPARATED)
