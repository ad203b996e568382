"""What one cell of a table holds: a number, a time stamp, nothing, or words."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from .dates import DATE, TIME

SURELY_RISING = 8  # Fewer values may rise by chance.

_OVERLOAD = 1e29
_MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nat", "null", "\\n", "none"}
    | {"missing", "-", "--", "---", "\u2013", "\u2014", "?", "."}
)
_SPACING = "' \u00a0\u2009\u202f\u2019"
_PLAIN = str.maketrans("\u2212\u2013dD", "--ee", _SPACING)
_SIGN = "[-+\u2212\u2013]?"


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACING}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}]\d+|\.)?|[{mark}]\d+)(?:[eEdD]{_SIGN}\d+)?"
    return re.compile(rf"'?{_SIGN}(?:{digits}|(?i:inf|infinity))")


_NUMBERS = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_STAMP = re.compile(rf"(?:{DATE})(?:[T _]{TIME})?|{TIME}|\d{{8}}T[\d.]+Z?", re.IGNORECASE)
_ANGLE = re.compile(r"[-+NSEW]? ?\d[\d.,]* ?[°º].*|\d[\d ]*[.,]\d+ ?[NSEW]|[NSEW] ?\d+[.,]\d{3,}")


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the words for that."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_NUMBERS["point"].fullmatch(cell) or _NUMBERS["comma"].fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Whether the cell looks like a date or a time of day, in any convention."""
    return bool(_STAMP.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a time stamp, or an angle such as 53°30'N."""
    return is_number(cell) or is_stamp(cell) or bool(_ANGLE.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether the cell holds text, such as a name or a heading."""
    return not is_value(cell) and not is_missing(cell)


def readings(cell: str) -> dict[str, float]:
    """The cell's number by each decimal mark ("point", "comma") that makes it one."""
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(cell):
            digits = cell.replace(",", "") if mark == "point" else cell.replace(".", "").replace(",", ".")
            found[mark] = float(digits.translate(_PLAIN))
    return found


def without_overloads(values: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int, str]]]:
    """Instruments write 9.9E+37 for an overload, and netCDF 9.97E+36 for a gap. Such values become NaN.

    Also gives the row and column of the first, if any, and the end of a sentence about them.
    """
    huge = np.abs(values) > _OVERLOAD
    if (
        not huge.any()
        or not 0 < np.abs(values).max(where=np.isfinite(values) & ~huge, initial=0) < _OVERLOAD**0.6
    ):
        return values, []
    (row, column), more = np.argwhere(huge)[0].tolist(), int(huge.sum()) - 1
    said = f" is {values[row, column]:g}, which marks an overload or a gap; it was taken as missing"
    if more:
        said += f", as were {more} more"
    return np.where(huge, np.nan, values), [(row, column, said)]


def rises(cells: Iterable[str]) -> bool:
    """Whether the cells that are not missing are numbers that rise as only times would."""
    found = [readings(cell) for cell in cells if not is_missing(cell)]
    return len(found) >= SURELY_RISING and any(
        all(mark in each for each in found) and all(last[mark] < each[mark] for last, each in pairwise(found))
        for mark in _NUMBERS
    )


def runs_one_way(cells: Sequence[str]) -> bool:
    """Whether the cells rise or fall throughout, as the axis of a spectrum does."""
    return rises(cells) or rises(reversed(cells))


def counts_up(labels: Iterable[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..., as programs number rows and columns."""
    listed = list(labels)
    first = 0 if listed[:1] == ["0"] else 1
    return len(listed) > 1 and all(label == str(number) for number, label in enumerate(listed, first))
