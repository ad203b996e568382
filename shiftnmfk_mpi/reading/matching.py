"""Which row of the sensor file belongs to which record."""

import difflib
import re
from collections.abc import Sequence
from itertools import combinations, pairwise, takewhile
from typing import NamedTuple

from ..support.errors import InputError
from ..support.wording import brief_list
from .cells import counts_up
from .headings import words
from .sensor_list import SensorList

# The source of records that `prepare` is about to make.
RECORDINGS = "the recordings"


class Pairing(NamedTuple):
    """Each record's row of the sensor file. `names` are those of that file, if it has any.

    A record that is left out has no row, and keeps its own name.
    """

    rows: Sequence[int | None]
    names: tuple[str, ...] | None
    warnings: tuple[str, ...]


def match_sensors(
    source: str, count: int, labels: Sequence[str] | None, listed: SensorList, may_lack: bool = False
) -> Pairing:
    """Match `count` records to the listed sensors: by name where both have names, else by order.

    If the list `may_lack` some of them, those are left out.
    """
    total = len(listed.coordinates)
    warnings = listed.warnings
    if labels is not None and listed.namings:
        for names in listed.namings:
            rows = find_names(labels, names)
            if None in rows and count == total:  # Then the names may hold the labels, as "Mic A" does "A".
                holders = {label: row for row, label in enumerate(find_names(names, labels))}
                rows = [holders.get(label) for label in range(count)]
            found = [row for row in rows if row is not None]
            if len(set(found)) == count:
                unused = [name for row, name in enumerate(names) if row not in found]
                if unused:
                    warnings += (f"{listed.source} lists sensors that have no record: {brief_list(unused)}",)
                return Pairing(found, tuple(names[row] for row in found), warnings)
        if count != total or not _only_numbered(labels, listed.namings[0]):
            return _partly(source, labels, listed, may_lack)
        warnings += (
            f"{source} and {listed.source} name their sensors differently; they were matched by order",
        )
    if count != total:
        raise InputError(
            f"{source}: has {count} sensors but {listed.source} lists {total}; make them agree, or name the "
            "sensors in both"
        )
    return Pairing(range(total), listed.namings[0] if listed.namings else None, warnings)


def _partly(source: str, labels: Sequence[str], listed: SensorList, may_lack: bool) -> Pairing:
    names = max(listed.namings, key=lambda names: len(set(find_names(labels, names))))
    rows = find_names(labels, names)
    found = [row for row in rows if row is not None]
    if not may_lack or len(set(found)) < max(len(found), 2):
        raise _mismatch(source, labels, listed)
    lacking = ", ".join(label for label, row in zip(labels, rows, strict=True) if row is None)
    warning = f"{listed.source} has no row for {lacking}, whose recordings were left out"
    if free := [name for row, name in enumerate(names) if row not in found]:
        warning += f"; its rows for {brief_list(free)} have no recordings"
    own = tuple(label if row is None else names[row] for label, row in zip(labels, rows, strict=True))
    return Pairing(rows, own, (*listed.warnings, warning))


def find_names(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """For each label, the index of the name that it is or holds; None if there is not just one.

    Case, punctuation and leading zeros do not count. Only whole runs of letters and digits match, so
    "Ex-1" is in "ex1_0900" and not in "Ex-10".
    """
    rows_by_key: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows_by_key.setdefault(_key(words(name)), []).append(row)
    exact = {name: row for row, name in enumerate(names)}
    split = [words(label) for label in labels]
    # What all labels share, such as a date, cannot tell sensors apart.
    head = _shared_length(split)
    tail = _shared_length([parts[::-1] for parts in split])

    def find(parts: list[str]) -> int | None:
        spans = [
            (first, end, row)
            for first, end in combinations(range(len(parts) + 1), 2)
            for row in rows_by_key.get(_key(parts[first:end]), ())
        ]
        spans = [span for span in spans if span[1] > head and span[0] < len(parts) - tail] or spans
        longest = max((end - first for first, end, _ in spans), default=0)
        rows = {row for first, end, row in spans if end - first == longest}
        return rows.pop() if len(rows) == 1 else None

    return [
        exact[label] if label in exact else find(parts) for label, parts in zip(labels, split, strict=True)
    ]


def _shared_length(split: list[list[str]]) -> int:
    """How many words all the lists begin with."""
    return len(list(takewhile(lambda column: len(set(column)) == 1, zip(*split, strict=False))))


def _key(parts: list[str]) -> str:
    """One spelling for a name; a dot keeps 1-2 apart from 12."""
    plain = [part.lstrip("0") or "0" for part in parts]
    return "".join(
        ("." if last.isdigit() and part.isdigit() else "") + part for last, part in pairwise(["", *plain])
    )


def _only_numbered(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether both number their sensors alike, or one merely counts them and the other does not contradict it."""

    def in_order(side: Sequence[str]) -> bool:
        return counts_up(side) or not any(map(str.isdigit, side))

    def numbers(side: Sequence[str]) -> list[int | None]:
        lasts = [re.findall(r"\d+", name)[-1:] for name in side]
        return [int(last[0]) if last else None for last in lasts]

    # As mic_01 and m1, mic_02 and m2.
    alike = numbers(labels) == numbers(names) and len(set(numbers(names)) - {None}) == len(names)
    return alike or (counts_up(labels) and in_order(names)) or (counts_up(names) and in_order(labels))


def _mismatch(source: str, labels: Sequence[str], listed: SensorList) -> InputError:
    names = listed.namings[0]
    rows = find_names(labels, names)
    if None not in rows:
        row = next(row for row in rows if row is not None and rows.count(row) > 1)
        both = " and ".join([label for label, each in zip(labels, rows, strict=True) if each == row][:2])
        return InputError(
            f"{source}: {both} both match {names[row]!r} of {listed.source}; keep or rename one"
        )
    label, *others = [label for label, row in zip(labels, rows, strict=True) if row is None]
    nor = f", nor do {brief_list(others, 20)}" if others else ""
    free = [name for row, name in enumerate(names) if row not in rows]
    close = difflib.get_close_matches(label, free, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"use its names ({brief_list(names)})"
    flag = "--channels" if source == RECORDINGS else "--columns"
    hint += "" if free else f", or pick the sensors with {flag}"
    return InputError(f"{source}: {label!r} matches no single sensor of {listed.source}{nor}; {hint}")
