"""Latitudes and longitudes as people write them: with minutes, with letters, or counted towards the west."""

import re
from dataclasses import replace

import numpy as np

from .cells import is_missing, is_number
from .headings import compass_sign, is_reversed
from .table import Table

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_PART}\s*[°º]?\s*(?:(?<=[°º ]){_PART}\s*['\u2032\u2019]?\s*)?"
    rf"(?:(?<=['\u2032\u2019 ]){_PART}\s*(?:[\"\u2033\u201d]|'')?\s*)?([NSEW]?)"
)


def read_degrees(table: Table, header: list[str], columns: list[int]) -> tuple[np.ndarray, list[int]]:
    """(N, 2) north and east, from the `columns` of latitude and longitude; and those that gave their hemispheres."""
    degrees = _with_decimal_degrees(table, columns).numbers(columns)
    used: list[int] = []
    for own, column, letters in zip(degrees.T, columns, ("NS", "EW"), strict=True):
        signs = np.full(len(own), -1 if is_reversed(header[column]) else 0)
        for index in range(table.width):
            cells = table.column(index)
            if any(cells) and all(
                is_missing(cell) or (compass_sign(cell) and cell[0].upper() in letters) for cell in cells
            ):
                signs, used = np.array([compass_sign(cell) or 0 for cell in cells]), [*used, index]
        # A minus sign or a letter in the cell may say the same as the heading, or turn it round.
        for row in np.flatnonzero((own < 0) & (signs > 0 if used else signs < 0))[:1]:
            raise table.refusal(table.rows[row], "a sign and a hemisphere are both given; keep one")
        own[signs < 0] = -np.abs(own[signs < 0])
    for row in np.flatnonzero((np.abs(degrees) > (90, 360)).any(axis=1))[:1]:
        problem = "latitude or longitude is out of range; give degrees, and check that they are not swapped"
        raise table.refusal(table.rows[row], problem)
    return degrees, used


def _with_decimal_degrees(table: Table, columns: list[int]) -> Table:
    """Rewrite angles such as 53°30'N as numbers."""

    def decimal(cell: str) -> str:
        angle = _ANGLE.fullmatch(cell.upper())
        if angle is None or is_number(cell):
            return cell
        before, *parts, after = angle.groups("0")
        degrees = sum(float(part.replace(",", ".")) / 60**place for place, part in enumerate(parts))
        return f"{-degrees if {before, after} & set('-SW') else degrees:.12f}"

    rows = [
        row._replace(
            cells=[decimal(cell) if index in columns else cell for index, cell in enumerate(row.cells)]
        )
        for row in table.rows
    ]
    return replace(table, rows=rows)
