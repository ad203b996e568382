"""Telling a table's data from the titles, headers and footers around it."""

from statistics import median_low
from typing import NamedTuple

from .cells import is_value, is_word
from .splitting import Row

_MOST_TITLE_ROWS = 200
_SAMPLED_ROWS = 40
_SAMPLED_CELLS = 200
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


class _Census(NamedTuple):
    """How many values, words and marks of a missing value a row begins with, and where it ends."""

    values: int
    words: int
    gaps: int
    width: int


def find_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The possible headers, aligned with the columns, and the rows of data.

    All between the first and the last row of data counts as data, so that a bad row is refused, not lost.
    """
    plain = [row for row in rows if not row.commented and any(row.cells)]
    counts = [count for row in spread_sample(plain) if (count := _census(row)).values + count.gaps > 1]
    counts = [count for count in counts if count.values > 1] or counts
    if not counts:
        return [], []
    usual = _Census(*map(median_low, zip(*counts, strict=True)))
    first, end = _first_of_data(plain, usual), len(plain)
    while end > first and _is_footer(plain[end - 1], usual):
        end -= 1
    if first >= end:
        return [], []
    above = [row for row in rows if row.line < plain[first].line and sum(map(bool, row.cells)) > 1]
    # Files that were joined repeat their header.
    repeated = [row.cells for row in above if not row.commented and any(map(is_word, row.cells))]
    data = [row for row in plain[first:end] if row.cells not in repeated] or plain[first:end]
    width = max(map(filled_width, spread_sample(data)))
    return [header for row in above if (header := _as_header(row, data[0], width, usual))], data


def body_below(rows: list[Row], header_line: int) -> tuple[list[Row], list[Row]]:
    """As `find_body`, where the user has named the header's line, or 0 for none."""
    headers = [row._replace(commented=False) for row in rows if row.line == header_line]
    data = [row for row in rows if row.line > header_line and not row.commented and any(row.cells)]
    while (
        headers
        and data
        and is_word(next(filter(None, data[0].cells)))
        and _census(data[0]).words > _census(data[0]).values
    ):
        headers.append(data.pop(0))
    return headers, data


def spread_sample(rows: list[Row]) -> list[Row]:
    """A few rows from all over the table."""
    return rows[:: len(rows) // _SAMPLED_ROWS + 1]


def filled_width(row: Row) -> int:
    """The count of cells up to the last that is not empty."""
    width = len(row.cells)
    while width and not row.cells[width - 1]:
        width -= 1
    return width


def _census(row: Row) -> _Census:
    cells = list(filter(None, row.cells))[:_SAMPLED_CELLS]
    values, words = sum(map(is_value, cells)), sum(map(is_word, cells))
    return _Census(values, words, len(cells) - values - words, filled_width(row))


def _is_data(row: Row, usual: _Census) -> bool:
    values, words, gaps, width = _census(row)
    if not words:
        return len(row.cells) > 1
    has_one_bad_cell = width >= usual.width and values >= max(usual.values - 1, 1)
    return has_one_bad_cell or (values + gaps > 1 and (words <= usual.words or values + gaps > words))


def _first_of_data(rows: list[Row], usual: _Census) -> int:
    # Notes such as "rate,100,gain,2" pass for data, but a header below them gives them away.
    below_header = 0
    for index, row in enumerate(rows[: min(_MOST_TITLE_ROWS, len(rows) - 1)]):
        count = _census(row)
        if not count.values and count.words > max(usual.words, 1) and count.width >= usual.width - 1:
            below_header = index + 1
        elif count.values >= usual.values and count.words <= usual.words:
            break
    for index in range(below_header, len(rows)):
        count = _census(rows[index])
        # Values beyond the columns, as some oscilloscopes put there, do not make a row of units data.
        count = (
            _census(rows[index]._replace(cells=rows[index].cells[: usual.width])) if below_header else count
        )
        is_units = below_header and not count.values and count.words + count.gaps > 1 and count.words != 1
        if not is_units and (
            _is_data(rows[index], usual) or (below_header and count.values and count.width > 1)
        ):
            return index
    return len(rows)


def _is_footer(row: Row, usual: _Census) -> bool:
    label = next(filter(None, row.cells))
    if label.lower().rstrip(":") in _SUMMARIES:
        return True
    if not any(map(str.isalpha, label[:2])) or _is_data(row, usual):
        return False
    # Where rows have names, a lone word may be a row cut short; a sentence is not.
    return not usual.words or label.endswith(":") or len(label.split()) > 2


def _as_header(row: Row, first: Row, width: int, usual: _Census) -> Row | None:
    """The row aligned with the data's columns, or None if it is only a title."""
    filled = filled_width(row)
    if row.commented:
        return row if filled in (width, len(first.cells)) else None
    has_row_names = (usual.words and is_word(first.cells[0])) or (
        first.cells[0] == "1" and is_word(row.cells[0])
    )
    if len(row.cells) == filled == usual.width - 1 == width - 1 and has_row_names:
        return row._replace(cells=["", *row.cells])  # R leaves out the heading of its row names.
    is_dense = 2 * sum(map(bool, row.cells)) >= sum(map(bool, first.cells))
    return row if is_dense and filled >= usual.width - 1 else None
