"""A text table: its rows of data, the possible headers above them, and its numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median_low

import numpy as np

from ..support.errors import InputError
from ..support.textfile import read_text
from ..support.wording import brief_list, counted
from .body import body_below, filled_width, find_body, spread_sample
from .cells import is_missing, is_stamp, is_value, is_word, readings, without_overloads
from .splitting import Row, split_rows
from .workbooks import is_workbook, workbook_rows

PICK = "pick the table with --header-line and --columns"
_FACT = re.compile(r"(\D\w*) *[=: ] *(\S+)")


@dataclass(frozen=True)
class Table:
    """Rows of equal width.

    Attributes
    ----------
    headers
        The rows above the data that are as wide as it, from the top down; some may be comments.
    blank_lines
        Lines that hold delimiters only.
    blank_columns
        How many empty columns were cut from the sides, not counting one after a trailing delimiter.
    decimal
        The mark to assume where the file does not show it: "point", "comma" or "auto".
    facts
        The numbers that the header gives by name above no column, as in "tInc = 1e-5".
    left_out, warnings
        What of the file was not used, and what is doubtful. Each step of the reading adds its own.
    """

    path: Path
    rows: list[Row]
    headers: list[Row]
    blank_lines: list[int]
    blank_columns: int
    delimiter: str
    decimal: str
    facts: dict[str, float] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    row_word: str = "line"

    @property
    def width(self) -> int:
        """The count of columns."""
        return len(self.rows[0].cells)

    def column(self, index: int) -> list[str]:
        """The cells of one column, without its heading."""
        return [row.cells[index] for row in self.rows]

    def holds_words(self, index: int) -> bool:
        """Whether a column is mostly text, as names are."""
        cells = [row.cells[index] for row in spread_sample(self.rows)]
        return sum(map(is_word, cells)) > sum(map(is_value, cells))

    def holds_stamps(self, index: int) -> bool:
        """Whether a column begins with a date or a time of day."""
        return is_stamp(next((row.cells[index] for row in self.rows if not is_missing(row.cells[index])), ""))

    def with_first_row_as_header(self) -> "Table":
        """The table for a header that passed for data, because it is mostly numbers."""
        return replace(self, rows=self.rows[1:], headers=[*self.headers, self.rows[0]])

    def only(self, columns: Sequence[int]) -> "Table":
        """The table of these columns."""

        def cut(rows: list[Row]) -> list[Row]:
            return [row._replace(cells=[row.cells[index] for index in columns]) for row in rows]

        return replace(self, rows=cut(self.rows), headers=cut(self.headers))

    def leave_out(self, header: Sequence[str], columns: Sequence[int], reason: str = "") -> None:
        """Note that these columns are not used."""
        if names := [
            header[index] or str(index + 1) for index in columns if any(self.column(index)) or header[index]
        ]:
            self.left_out.append(f"the column{'s' if len(names) > 1 else ''} {brief_list(names)}{reason}")

    def place(self, row: Row) -> str:
        """The file and the row's line."""
        return f"{self.path}, {self.row_word} {row.line}"

    def refusal(self, row: Row, problem: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.place(row)}: {problem}")

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """The (rows, columns) finite values, with NaN for missing ones."""
        values = self._read_plain(columns)
        if values is None:
            values = self._read_cells(columns)
        for row, column in np.argwhere(np.isinf(values))[:1]:
            problem = f"column {columns[column] + 1} is infinite; give a number, or leave the cell empty"
            raise self.refusal(self.rows[row], problem)
        values, overloads = without_overloads(values)
        self.warnings.extend(
            f"{self.place(self.rows[row])}: column {columns[i] + 1}{said}" for row, i, said in overloads
        )
        return values

    def _read_plain(self, columns: Sequence[int]) -> np.ndarray | None:
        """The quick way, if every cell is empty or a plain number with the expected mark."""
        expects_commas = self.decimal == "comma" or (self.decimal == "auto" and self.delimiter == ";")
        values = np.empty((len(self.rows), len(columns)))
        try:
            for position, row in enumerate(self.rows):
                cells = [row.cells[index] or "nan" for index in columns]
                if expects_commas:
                    if any("." in cell for cell in cells):  # Then 1.234 may be more than a thousand.
                        return None
                    cells = [cell.replace(",", ".") for cell in cells]
                values[position] = list(map(float, cells))
        except ValueError:
            return None
        return values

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
                    problem = f"{cell[:40]!r} in column {index + 1} is not a number; correct it, or {PICK}"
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


def read_table(
    path: Path,
    decimal: str = "auto",
    short_rows: bool = False,
    header_line: int | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table of numbers and names, and account for its titles and footers. Comments and blank rows are skipped.

    With `short_rows`, rows under a header may leave out their last cells. With a `header_line`, all that is below
    it is data but for rows of units.
    """
    warnings: list[str] = []
    if is_workbook(path):
        rows, left_out = workbook_rows(path, sheet)
        delimiter = ","
        decimal = "point" if decimal == "auto" else decimal
    else:
        (rows, delimiter), left_out = split_rows(read_text(path, warnings), header_line or 0), []
    headers, data = find_body(rows) if header_line is None else body_below(rows, header_line)
    if not data:
        raise InputError(
            f"{path}: holds no table of numbers with two or more columns; check that it is the right file, "
            "and whole (sensors on a line need a y too, such as 0)"
        )
    headers, facts = _without_loose_headings(headers, data, left_out) if not short_rows else (headers, {})
    used = {row.line for row in (*data, *headers)}
    if skipped := [
        str(row.line) for row in rows if row.line not in used and not row.commented and any(row.cells)
    ]:
        left_out.append(f"the line{'s' if len(skipped) > 1 else ''} {brief_list(skipped)} around the table")
    headed_width = max((filled_width(row) for row in headers if not row.commented), default=0)
    may_be_short = short_rows and headed_width > 0
    usual_width = median_low(len(row.cells) for row in data)
    expected = headed_width if may_be_short else max(headed_width, usual_width)
    width = max(headed_width, *map(filled_width, data))
    for row in data if header_line is None else ():
        if filled_width(row) > expected or (len(row.cells) < min(width, expected) and not may_be_short):
            raise InputError(
                f"{path}, line {row.line}: has {counted(len(row.cells), 'cell')}, not {expected}, so the table "
                "is ragged or cut short; give every row the same length, with NaN for a missing value, or "
                + PICK
            )
    # A spreadsheet's table may start some columns in.
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in data + headers)

    def cropped(row: Row) -> Row:
        return row._replace(cells=(row.cells + [""] * (width - len(row.cells)))[margin:width])

    blank_lines = [row.line for row in rows if not row.commented and not any(row.cells)]
    blank_columns = margin + max(usual_width - width - 1, 0)
    data, headers = [*map(cropped, data)], [*map(cropped, headers)]
    return Table(
        path, data, headers, blank_lines, blank_columns, delimiter, decimal, facts, left_out, warnings
    )


def _without_loose_headings(
    headers: list[Row], data: list[Row], left_out: list[str]
) -> tuple[list[Row], dict[str, float]]:
    """Cut off the last headings that have no column below them, or a number of their own and an empty column."""
    plain, facts = [row for row in headers if not row.commented], {}
    filled, present = max(map(filled_width, data)), max(len(row.cells) for row in data)
    width = max(map(filled_width, plain), default=0)
    while width > filled:
        text = " ".join(row.cells[width - 1] for row in plain if len(row.cells) >= width).strip()
        fact = _FACT.fullmatch(text)
        if fact and (number := readings(fact[2])):
            facts[fact[1].strip().casefold()] = next(iter(number.values()))
        elif width <= present:
            break
        else:
            left_out.append(f"the heading {text!r}, which has no column")
        width -= 1
    return [
        row if row.commented else row._replace(cells=row.cells[: max(width, filled)]) for row in headers
    ], facts
