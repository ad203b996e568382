"""The record of the files that jobs wrote in a folder. No other file there is ever replaced or deleted.

It has a line for each version of each file: its digest and its name. A line is added before its file appears, so a kill
never makes a job's own file pass for the user's.
"""

import hashlib
import logging
import shutil
from contextlib import AbstractContextManager
from itertools import count
from pathlib import Path

from .atomic import replacing
from .errors import InputError
from .folders import ANSWER_FILES, SET_ASIDE, SUPERSEDED

log = logging.getLogger(__name__)

LEDGER = ".written"
FORMAT = 1
_OPENING = "shiftnmfk written files, format"
# The digest of a file of a release that kept no record, which may have been changed since.
_UNKNOWN = "unknown"


class Ledger:
    """That of a job's `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / LEDGER
        self._digests: dict[str, set[str]] = {}
        opening, *lines = (
            self._path.read_text("utf-8", "replace").split("\n") if self._path.exists() else [""]
        )
        if opening.startswith(_OPENING) and int(opening.split()[-1]) > FORMAT:
            raise InputError(f"{self._path}: was written by a later release; upgrade shiftnmfk-mpi")
        for digest, _, name in (line.partition(" ") for line in lines):
            self._digests.setdefault(name, set()).add(digest)
        if not opening:
            self._add(f"{_OPENING} {FORMAT}")
            for name in ANSWER_FILES:
                if (folder / name).exists():
                    self._record(folder / name, _UNKNOWN)

    def replacing(self, path: Path) -> AbstractContextManager[Path]:
        """As `atomic.replacing`."""
        return replacing(path, self.make_way)

    def move(self, new: Path, path: Path) -> None:
        self.make_way(new, path)
        new.replace(path)

    def make_way(self, new: Path, path: Path) -> None:
        """Record the file `new` as the next at `path`, and set aside what is there unless a job wrote just that."""
        self._record(path, _digest(new))
        if path.exists() and not self._owns(path):
            self._set_aside(path)

    def remove(self, path: Path) -> None:
        """Take away what a job wrote at `path`. A file of a name that no job wrote stays."""
        if self._owns(path):
            path.unlink()
        elif path.exists() and self._name(path) in self._digests:
            self._set_aside(path)

    def supersede(self, folder: Path) -> None:
        """Move all that is in `folder` to one beside it, where it replaces only what a job wrote."""
        if not folder.is_dir():
            return
        beside = folder.with_name(folder.name + SUPERSEDED)
        for path in [each for each in folder.rglob("*") if not each.is_dir() or each.is_symlink()]:
            target = beside / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            if not self._owns(target):
                target = _unused(target)
            if self._owns(path):
                self._record(target, _digest(path))
            shutil.move(path, target)
        shutil.rmtree(folder, ignore_errors=True)
        log.info("%s was made from an earlier answer, and has moved to %s", folder, beside.name)

    def _owns(self, path: Path) -> bool:
        known = self._digests.get(self._name(path))
        return bool(known and path.is_file() and _digest(path) in known)

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def _record(self, path: Path, digest: str) -> None:
        if digest not in (known := self._digests.setdefault(self._name(path), set())):
            self._add(f"\n{digest} {self._name(path)}")
            known.add(digest)

    def _add(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)

    def _set_aside(self, path: Path) -> None:
        target = _unused(self._folder / SET_ASIDE / self._name(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)
        log.warning("%s is not as a job wrote it, so it was kept as %s", path, target)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unused(path: Path) -> Path:
    """`path`, or else the first numbered name beside it that is free."""
    numbered = (path.with_stem(f"{path.stem}-{number}") if number > 1 else path for number in count(1))
    return next(each for each in numbered if not each.exists())
