"""Writing CSV files that other programs read safely."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from .atomic import replacing


def write_table(path: Path, header: Sequence[str] | None, rows: Iterable[Iterable[Any]]) -> None:
    """Write numbers in full, an empty cell for what is missing or infinite, and text as text."""
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        _write_rows(file, [header] if header else [])
        _write_rows(file, rows)


def table_text(rows: Iterable[Iterable[Any]]) -> str:
    """The lines that `write_table` writes for `rows`."""
    _write_rows(text := io.StringIO(newline=""), rows)
    return text.getvalue()


def _write_rows(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a sensor's name that starts like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return value
