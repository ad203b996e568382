"""The names of a job's files, and the user's files in a folder, in the order in which people number them."""

import os
import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

LOCK = ".lock"  # Every folder that a job has used holds one.
# Removed first and written last, so where it exists the other files of an answer belong to it.
SUMMARY = "summary.json"
REPORT = "report.html"
ANSWER_FILES = (
    SUMMARY, REPORT, "provenance.json", "result.h5", "events.h5", "sources.csv", "events.csv", "arrivals.csv",
    "waveforms.csv", "weights.csv", "delays.csv", "background.csv", "components.csv", "amounts.csv", "calibration.csv",
    "events.geojson", "events.quakeml.xml", "events.selections.txt",
)  # fmt: skip
FIGURES, SEPARATED, SET_ASIDE, SUPERSEDED = "figures", "separated", "set-aside", "-superseded"
_OF_A_JOB = {
    *ANSWER_FILES, FIGURES, SEPARATED, SET_ASIDE, "solutions.h5", "catalog.h5", "prepared.h5", "prepared.h5.unfinished",
}  # fmt: skip


def natural_key(text: str | Path, decimals: bool = False) -> list[str | float]:
    """Sorts mic2 before mic10; and with `decimals`, 1.25 before 1.5."""
    parts = re.split(r"(\d+(?:\.\d+)?)" if decimals else r"(\d+)", str(text))
    return [
        (float(part) if "." in part else int(part)) if i % 2 else part.casefold()
        for i, part in enumerate(parts)
    ]


def shared_folder(files: Iterable[Path]) -> Path:
    """The deepest one that holds them all, as they are written."""
    levels = zip(*{path.parent.parts for path in files}, strict=False)
    return Path(*(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)))


def without_folders(texts: Iterable[str], *folders: Path) -> tuple[str, ...]:
    """For `texts` that go into results, which are passed on: with the files in these `folders` named from there."""
    prefixes = {
        os.path.join(own, "") for folder in folders if folder.name for own in (folder, folder.absolute())
    }
    if not prefixes:
        return tuple(texts)
    pattern = r"(?<![\w./-])(?:" + "|".join(map(re.escape, sorted(prefixes, key=len, reverse=True))) + ")"
    return tuple(re.sub(pattern, "", text) for text in texts)


def files_in(folder: Path) -> list[Path]:
    """Those of its subfolders too, and none that is hidden or that a job in one of them wrote."""
    found, is_a_job = [], (folder / LOCK).exists()
    for path in sorted(folder.iterdir(), key=lambda each: (natural_key(each.name), each.name)):
        if path.name.startswith(".") or (
            is_a_job and (path.name in _OF_A_JOB or path.name.endswith(SUPERSEDED))
        ):
            continue
        if not path.is_dir():
            found.append(path)
        elif not folder.resolve().is_relative_to(path.resolve()):  # Or else it is a link back up.
            found += files_in(path)
    return found
