"""Bad files. They are named all at once, and then refused or, with --skip-damaged, used as far as they can be."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..support.errors import InputError
from ..support.wording import brief_list

CUT_SHORT = "is cut short or damaged"
_MOST_ALIKE = 3  # Files that are named in one warning.


class Damage(NamedTuple):
    """What is wrong with a file, how to mend it, and whether some of it can be used."""

    path: Path
    problem: str = CUT_SHORT
    cure: str = "copy it again"
    is_partial: bool = False


class Unreadable(Exception):
    """Its one argument is the `Damage` of a file that gives no samples at all."""


def accounted(faults: Iterable[Damage], skip: bool) -> list[str]:
    """What is left out of each bad file, in words. Unless they are to be skipped, one line refuses them all."""
    faults = sorted({(fault.path, fault.problem): fault for fault in faults}.values())
    if faults and not skip:
        kinds: dict[tuple[str, str], list[str]] = {}
        for fault in faults:
            kinds.setdefault((fault.problem, fault.cure), []).append(str(fault.path))
        said = [
            f"{', '.join(paths)}: {'each ' if len(paths) > 1 else ''}{problem}; {cure}"
            for (problem, cure), paths in kinds.items()
        ]
        raise InputError(". ".join([*said, "Or give --skip-damaged, to use what can be read"]))
    return [
        f"{'part of ' if fault.is_partial else ''}{fault.path}, which {fault.problem}" for fault in faults
    ]


def briefly(warnings: Sequence[str]) -> list[str]:
    """Warnings of the form "file: text", with the files of each text named together."""
    files: dict[str, list[str]] = {}
    for file, _, text in (warning.rpartition(": ") for warning in dict.fromkeys(warnings)):
        files.setdefault(text, []).append(file)
    return [f"{brief_list(own, _MOST_ALIKE)}: {text}" for text, own in files.items()]
