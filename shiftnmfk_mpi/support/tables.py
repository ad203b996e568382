"""Writing CSV files that other programs read safely."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .atomic import replacing


def write_table(path: Path, header: Sequence[str] | None, rows: Iterable[Iterable[Any]]) -> None:
    """Write numbers in full, an empty cell for what is missing or infinite, and text as text."""
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if header:
            writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a sensor's name that starts like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return value
