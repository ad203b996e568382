"""A text table: its rows of data, the possible headers above them, and its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

import numpy as np

from ..errors import InputError
from ..textfile import read_text
from .cells import is_missing, is_stamp, is_value, is_word, readings
from .splitting import Row, split_rows

_MOST_TITLE_ROWS = 200
_SAMPLED_ROWS = 40
_SAMPLED_CELLS = 200
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


@dataclass(frozen=True)
class Table:
    """Rows of equal width.

    Attributes
    ----------
    headers
        The rows above the data that are as wide as it, from the top down; some may be comments.
    blank_lines
        Lines amid the data that hold delimiters only.
    decimal
        The mark to assume where the file does not show it: "point", "comma" or "auto".
    """

    path: Path
    rows: list[Row]
    headers: list[Row]
    blank_lines: list[int]
    delimiter: str
    decimal: str

    @property
    def width(self) -> int:
        """The count of columns."""
        return len(self.rows[0].cells)

    def column(self, index: int) -> list[str]:
        """The cells of one column, without its heading."""
        return [row.cells[index] for row in self.rows]

    def holds_words(self, index: int) -> bool:
        """Whether a column is mostly text, as names are."""
        cells = [row.cells[index] for row in _sample(self.rows)]
        return sum(map(is_word, cells)) > sum(map(is_value, cells))

    def holds_stamps(self, index: int) -> bool:
        """Whether a column begins with a date or a time of day."""
        return is_stamp(next((row.cells[index] for row in self.rows if not is_missing(row.cells[index])), ""))

    def with_first_row_as_header(self) -> "Table":
        """The table for a header that passed for data, because it is mostly numbers."""
        return replace(self, rows=self.rows[1:], headers=[*self.headers, self.rows[0]])

    def refusal(self, row: Row, problem: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """The (rows, columns) finite values, with NaN for missing ones."""
        cells = [[row.cells[index] or "nan" for index in columns] for row in self.rows]
        try:
            # With semicolons 1.234 may be a thousand and more, which takes the slow way to settle.
            values = np.array(cells, dtype=float) if self._trusts_points() else self._read_cells(columns)
        except InputError:
            raise
        except ValueError:
            values = self._read_cells(columns)
        for row, column in np.argwhere(np.isinf(values))[:1]:
            problem = f"column {columns[column] + 1} is infinite; give a number, or leave the cell empty"
            raise self.refusal(self.rows[row], problem)
        return values

    def _trusts_points(self) -> bool:
        return self.decimal == "point" or (self.decimal == "auto" and self.delimiter != ";")

    def _read_cells(self, columns: Sequence[int]) -> np.ndarray:
        values = np.full((len(self.rows), len(columns)), np.nan)
        doubtful = []
        for position, row in enumerate(self.rows):
            for place, index in enumerate(columns):
                cell = row.cells[index]
                found = set(readings(cell).values())
                if len(found) == 1:
                    values[position, place] = found.pop()
                elif found:
                    doubtful.append((position, place))
                elif not is_missing(cell):
                    problem = (
                        f"{cell[:40]!r} in column {index + 1} is not a number; correct it, or empty the cell"
                    )
                    raise self.refusal(row, problem)
        if doubtful:
            cells = [self.rows[position].cells[columns[place]] for position, place in doubtful]
            mark = self._decimal_mark(cells, values)
            if mark is None:
                either = " or ".join(f"{number:g}" for number in readings(cells[0]).values())
                problem = (
                    f"{cells[0]} may be {either}; give --decimal point or comma, or save without grouping"
                )
                raise self.refusal(self.rows[doubtful[0][0]], problem)
            values[tuple(np.transpose(doubtful))] = [readings(cell)[mark] for cell in cells]
        return values

    def _decimal_mark(self, doubtful: list[str], settled: np.ndarray) -> str | None:
        """The mark of cells such as 1,234, if the rest of the table or a convention tells it."""
        if self.decimal != "auto":
            return self.decimal
        shown: set[str] = set()
        for found in (readings(cell) for row in self.rows for cell in row.cells):
            if len(found) == 1:
                shown.update(found)
        if shown:
            return shown.pop() if len(shown) == 1 else None
        with_commas = sum("," in cell for cell in doubtful)
        if with_commas:
            return "comma" if with_commas == len(doubtful) and self.delimiter == ";" else None
        # Grouped thousands would come with plain whole numbers below a thousand.
        return "point" if self.delimiter != ";" or not np.nan_to_num(settled).any() else None


def read_table(path: Path, decimal: str = "auto", short_rows: bool = False) -> Table:
    """Read a table of numbers and names, without its titles, comments, blank rows and footers.

    With `short_rows`, rows under a header may leave out their last cells.
    """
    every_row, delimiter = split_rows(read_text(path))
    rows = [row for row in every_row if not row.commented and any(row.cells)]
    data = _data_rows(rows)
    if not data:
        found = "no table of numbers with two or more columns" if rows else "no data"
        raise InputError(f"{path}: holds {found}; check that it is the right file, and whole")
    above = [row for row in every_row if row.line < data[0].line and sum(map(bool, row.cells)) > 1]
    repeated = [row.cells for row in above if not row.commented and any(map(is_word, row.cells))]
    data = [row for row in data if row.cells not in repeated]

    usual = median_low(len(row.cells) for row in data)
    headers = [header for row in above if (header := _as_header(row, data, usual, short_rows))]
    named_width = max((_filled_width(row) for row in headers if not row.commented), default=0)
    expected = max(named_width, usual) if not (short_rows and named_width) else named_width
    width = max(named_width, *map(_filled_width, data))
    for row in data:
        if _filled_width(row) > expected or (
            len(row.cells) < min(width, expected) and not (short_rows and named_width)
        ):
            raise InputError(
                f"{path}, line {row.line}: has {len(row.cells)} cells, not {expected}, so the table is ragged or "
                "cut short; give every row the same length, with NaN for a missing value"
            )
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in data + headers)

    def cropped(row: Row) -> Row:
        return row._replace(cells=(row.cells + [""] * (width - len(row.cells)))[margin:width])

    amid = [row for row in every_row if data[0].line < row.line < data[-1].line]
    blank_lines = [row.line for row in amid if not row.commented and not any(row.cells)]
    return Table(path, [*map(cropped, data)], [*map(cropped, headers)], blank_lines, delimiter, decimal)


def _sample(rows: list[Row]) -> list[Row]:
    return rows[:: len(rows) // _SAMPLED_ROWS + 1]


def _filled_width(row: Row) -> int:
    return next((index + 1 for index in reversed(range(len(row.cells))) if row.cells[index]), 0)


def _census(row: Row) -> tuple[int, int, int]:
    """How many values, words and marks of a missing value a row begins with."""
    cells = list(filter(None, row.cells))[:_SAMPLED_CELLS]
    values, words = sum(map(is_value, cells)), sum(map(is_word, cells))
    return values, words, len(cells) - values - words


def _data_rows(rows: list[Row]) -> list[Row]:
    """The rows from the first to the last that looks like data; those between must be data too."""
    typical = [(row, words) for row in _sample(rows) for values, words, _ in [_census(row)] if values > 1]
    if not typical:
        return []
    usual_words = median_low(words for _, words in typical)
    usual_width = median_low(_filled_width(row) for row, _ in typical)

    def is_data(row: Row) -> bool:
        values, words, gaps = _census(row)
        if not words:
            return len(row.cells) > 1
        return values + gaps > 1 and (words <= usual_words or values + gaps > words)

    def is_header(row: Row) -> bool:
        values, words, _ = _census(row)
        return not values and words > max(usual_words, 1) and _filled_width(row) >= usual_width - 1

    def is_footer(row: Row) -> bool:
        values, words, _ = _census(row)
        label = next(filter(None, row.cells))
        # A lone name or number is a row cut short, and must be refused.
        is_note = words > 0 and not is_data(row) and (not usual_words or " " in label or label.endswith(":"))
        return label.lower().rstrip(":") in _SUMMARIES or (is_note and not is_value(label) and values < 2)

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    # Notes such as "rate,100,gain,2" pass for data, but a header below them gives them away.
    for index, row in enumerate(rows[: min(_MOST_TITLE_ROWS, len(rows) - 1)]):
        if is_header(row):
            first = max(first, index + 1)
        elif is_data(row) and _filled_width(row) >= usual_width and _census(row)[1] <= usual_words:
            break
    end = len(rows)
    while end > first and is_footer(rows[end - 1]):
        end -= 1
    return rows[first:end]


def _as_header(row: Row, data: list[Row], width: int, short_rows: bool) -> Row | None:
    """The row aligned with the data's columns, or None if it is only a title."""
    filled = _filled_width(row)
    data_width = median_low(_filled_width(each) for each in _sample(data))
    if row.commented:
        return row if filled in (width, data_width) else None
    # R leaves out the heading of its row names.
    if len(row.cells) == filled == data_width - 1 and not short_rows and is_word(data[0].cells[0]):
        return row._replace(cells=["", *row.cells])
    if sum(map(bool, row.cells)) >= (sum(map(bool, data[0].cells)) + 1) // 2 and filled >= data_width - 1:
        return row
    return None
