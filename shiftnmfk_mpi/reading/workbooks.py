"""The cells of an Excel workbook, as the rows of a text table."""

import warnings
import zipfile
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.memory import most_text
from ..support.wording import brief_list
from .splitting import Row

# A sheet's XML takes about this many times the bytes that its cells would as text.
_MARKUP = 3


def is_workbook(path: Path) -> bool:
    """By its content."""
    if not path.is_file():  # A look at a pipe would use it up.
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def workbook_rows(path: Path, sheet: str | None) -> tuple[list[Row], list[str]]:
    """The rows of the one sheet that holds numbers, or of `sheet`; and a note of the sheets that were left out."""
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > _MARKUP * most_text():
            raise InputError(f"{path}: is too large to read as a workbook; save the numbers as .npy or HDF5")
    sheets = _sheets(path, computed=True)
    filled = [
        name
        for name, rows in sheets.items()
        if any(isinstance(cell, int | float) for row in rows for cell in row)
    ]
    if (sheet is None and len(filled) > 1) or (sheet is not None and sheet not in sheets):
        raise InputError(
            f"{path}: has numbers in the sheets {brief_list(filled)}; choose one with --variable"
        )
    sheet = sheet or next(iter(filled or sheets))
    cells = sheets[sheet]
    if any(None in row for row in cells):
        for line, (values, written) in enumerate(
            zip(cells, _sheets(path, computed=False)[sheet], strict=True), 1
        ):
            # A formula may well give an empty text.
            formulas = [
                str(text) for value, text in zip(values, written, strict=True) if value is None and text
            ]
            if any('""' not in formula for formula in formulas):
                raise InputError(
                    f"{path}, line {line}: a formula has no stored value; open the workbook and save it"
                )
    width = max(map(len, cells), default=0)
    rows = [
        Row(line, [*map(cell_text, row), *[""] * (width - len(row))]) for line, row in enumerate(cells, 1)
    ]
    others = [name for name in sheets if name != sheet and sheets[name]]
    return rows, ([f"the sheets {brief_list(others)}"] if others else [])


def _sheets(path: Path, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=computed).worksheets
            for each in sheets:
                each.reset_dimensions()  # Some programs write wrong ones.
            return {each.title: list(each.values) for each in sheets}
    except Exception:  # The zip, the XML and openpyxl each have their own.
        raise InputError(f"{path}: is cut short or damaged; save it again") from None


def cell_text(cell: Any) -> str:
    """A value as it would stand in a text table."""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return (
        ""
        if cell is None
        else cell.isoformat()
        if isinstance(cell, date | time)
        else " ".join(str(cell).split())
    )
