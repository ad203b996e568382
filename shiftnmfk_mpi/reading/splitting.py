"""From text to rows of cells: the delimiter, quotes and comments."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from .cells import is_number, is_word

_SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",")  # The earlier wins a tie.
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\W*$', re.IGNORECASE)
_NOT_A_SPREADSHEET_ERROR = r"(?!N/A|NV\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?(#+{_NOT_A_SPREADSHEET_ERROR}|%+|//|!|```)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+#{_NOT_A_SPREADSHEET_ERROR}(?!\d).*")
_SPACED_CELL = re.compile(
    r'"[^"]*"|\d{4}[-/]\d\d[-/]\d\d \d\d?:\S+|\S+(?: [(\[][^\s)\]]*[)\]])?'  # Quoted; date, time; word, unit.
)
_OPEN_QUOTE = re.compile(r'(^|[\t;|, ])"[^"]*$')
_MOST_LINES_IN_A_CELL = 10
_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 2000


class Row(NamedTuple):
    """The trimmed cells of one line, counted from 1."""

    line: int
    cells: list[str]
    commented: bool = False


def split_rows(text: str, first_line: int = 0) -> tuple[list[Row], str]:
    """The rows of the lines that are not blank, comments included, and the delimiter from `first_line` on."""
    lines = list(_logical_lines(text))
    declared = _DECLARED_DELIMITER.match(lines[0][1]) if lines else None
    if declared:
        del lines[0]
    plain = [line for number, line in lines if number >= first_line and not _COMMENT.match(line)]
    delimiter = declared[1] if declared else _find_delimiter(plain)
    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        if comment:
            line = line[: comment.start(1)] + line[comment.end(1) :]
        elif "#" in line and '"' not in line:
            line = _TRAILING_COMMENT.sub("", line)
        rows.append(Row(number, _split(line, delimiter), comment is not None))
    return rows, delimiter


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell runs over several."""
    lines = text.split("\n")
    first = 0
    while first < len(lines):
        last = first
        if (
            lines[first].count('"') % 2
            and _OPEN_QUOTE.search(lines[first])
            and not _COMMENT.match(lines[first])
        ):
            following = range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines)))
            last = next((index for index in following if lines[index].count('"') % 2), first)
        if lines[first].strip():
            yield first + 1, " ".join(lines[first : last + 1])
        first = last + 1


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most text inside numbers: that tells "1,5;2,5" from "1,5,2,5"."""
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]

    def merit(delimiter: str) -> int:
        rows = [_split(line[:_SAMPLED_CHARACTERS], delimiter) for line in sample]
        return sum(len(cell) for cells in rows if len(cells) > 1 for cell in cells if not is_word(cell))

    def is_even(delimiter: str) -> bool:
        return len({len(_split(line, delimiter)) for line in sample[len(sample) // 2 :]}) == 1

    def joins_numbers(delimiter: str) -> bool:
        cells = (cell.split() for line in sample for cell in _split(line[:_SAMPLED_CHARACTERS], delimiter))
        return any(len(parts) > 1 and all(map(is_number, parts)) for parts in cells)

    best = max(_DELIMITERS, key=merit)
    if best == "\t" and not is_even(best) and is_even(_SPACES):  # Several tabs align the columns.
        return _SPACES
    # Spaces also stand within names such as "Mic 1", so they delimit only where nothing else does.
    needs_spaces = merit(best) == 0 or (merit(_SPACES) > merit(best) and joins_numbers(best))
    return _SPACES if needs_spaces else best


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell too long to be one: this is not the delimiter.
        return [line]
    return [cell.strip().removeprefix('="').strip('"') for cell in cells]
