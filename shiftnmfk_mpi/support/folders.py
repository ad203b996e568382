"""The files in a folder, in the order in which people number them."""

import logging
import re
import shutil
from pathlib import Path

log = logging.getLogger(__name__)

LOCK = ".lock"  # Every folder that a job has used holds one.


def natural_key(text: str | Path, decimals: bool = False) -> list[str | float]:
    """Sorts mic2 before mic10; and with `decimals`, 1.25 before 1.5."""
    parts = re.split(r"(\d+(?:\.\d+)?)" if decimals else r"(\d+)", str(text))
    return [
        (float(part) if "." in part else int(part)) if i % 2 else part.casefold()
        for i, part in enumerate(parts)
    ]


def files_in(folder: Path) -> list[Path]:
    """Those of its subfolders too, and none that is hidden or in a job's own folder."""
    found = []
    for path in sorted(folder.iterdir(), key=lambda each: (natural_key(each.name), each.name)):
        if not path.name.startswith(".") and not (path.is_dir() and (path / LOCK).exists()):
            is_loop = path.is_dir() and folder.resolve().is_relative_to(path.resolve())
            found += [] if is_loop else files_in(path) if path.is_dir() else [path]
    return found


def set_aside(folder: Path) -> None:
    """Move what is in it to a folder beside it. Nothing is deleted, since the user may have put files there."""
    if folder.is_dir():
        shutil.copytree(folder, f"{folder}-superseded", copy_function=shutil.move, dirs_exist_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        log.info("%s was made from an earlier answer, and has moved to %s-superseded", folder, folder.name)
