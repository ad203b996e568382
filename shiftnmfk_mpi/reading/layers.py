"""The table of --layers: depth, P speed and optionally S speed."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..settings.run import Layers, checked_layers
from ..support.errors import InputError
from .headings import length_unit, words
from .table import read_table

_EXAMPLE = "depth (km), vp (km/s), vs (km/s)"
_NAMES = ({"depth", "top"}, {"vp", "p"}, {"vs"})
_PER_SECOND = {"s", "sec", "second"}


def with_layers(values: dict[str, Any]) -> dict[str, Any]:
    """Settings by name, with the table in place of the name of a file of layers."""
    given = values.get("layers")
    return values | {"layers": read_layers(Path(given))} if isinstance(given, str | PathLike) else values


def read_layers(path: Path) -> Layers:
    """In metres and seconds. Each column must state its unit."""
    table = read_table(path, "auto")
    header = next((row for row in reversed(table.headers) if 0 in map(_meaning, row.cells)), None)
    meanings = [_meaning(cell) for cell in header.cells] if header else []
    if header is None or 1 not in meanings:
        raise InputError(
            f"{path}: has no header that names the depth and the P speed; add one such as {_EXAMPLE}"
        )
    # The units may have a row of their own.
    below = [row.cells for row in table.headers if row.line > header.line]
    headings = [" ".join(cells).strip() for cells in zip(header.cells, *below[:1], strict=True)]
    units = {}
    for column, (heading, meaning) in enumerate(zip(headings, meanings, strict=True)):
        if meaning is None and table.holds_words(column):
            continue  # Such as the name of the rock.
        if meaning is None or meanings.count(meaning) > 1:
            raise table.refusal(header, f"the column {heading!r} has no use here; keep only {_EXAMPLE}")
        units[meaning] = length_unit(heading)
        if units[meaning] is None or (meaning and words(heading)[-1] not in _PER_SECOND):
            raise table.refusal(
                header, f"{heading!r} states no unit that is known; write them as in {_EXAMPLE}"
            )
    order = sorted(units)
    rows = table.numbers([meanings.index(each) for each in order]) * np.array([units[each] for each in order])
    for count in range(1, len(rows) + 1):
        try:
            checked_layers(rows[max(count - 3, 0) : count])
        except ValueError as error:
            raise table.refusal(table.rows[count - 1], f"this row cannot be a layer; give {error}") from None
    return checked_layers(rows)


def _meaning(heading: str) -> int | None:
    """0 for the depth, 1 for the speed of P and 2 for that of S."""
    parts = words(heading)
    found = [meaning for meaning, names in enumerate(_NAMES) if names & set(parts)]
    return found[0] if found else 2 if "s" in parts[:-1] or parts == ["s"] else None
