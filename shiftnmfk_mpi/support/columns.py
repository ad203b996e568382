"""Tables as NumPy structured arrays. A column may hold an array in each row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def table_of(**columns: np.ndarray) -> np.ndarray:
    """A table with these columns, whose first axis runs over the rows."""
    rows = len(next(iter(columns.values())))
    table = np.empty(rows, [(name, each.dtype, each.shape[1:]) for name, each in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table


def columns_of(table: np.ndarray) -> dict[str, np.ndarray]:
    """The inverse of `table_of`."""
    return {name: np.asarray(table[name]) for name in table.dtype.names or ()}


def with_columns(table: np.ndarray, **columns: np.ndarray) -> np.ndarray:
    """A copy with these columns added, or in place of those that have their names."""
    return table_of(**columns_of(table) | columns)


def updated(table: np.ndarray, **columns: Any) -> np.ndarray:
    """A copy with new values in some of the columns that it has."""
    table = table.copy()
    for name, column in columns.items():
        table[name] = column
    return table


def blank_rows(count: int, columns: np.dtype) -> np.ndarray:
    """A table with NaN for each real number, and zero or nothing for the rest."""
    table = np.zeros(count, columns)
    for column in columns_of(table).values():
        if column.dtype.kind == "f":
            column[...] = np.nan
    return table


def storable(table: np.ndarray) -> np.ndarray:
    """A copy without the columns that hold Python objects."""
    return table_of(**{name: own for name, own in columns_of(table).items() if own.dtype != object})


def joined(*tables: np.ndarray) -> np.ndarray:
    """The rows of tables that have the same columns, in turn."""
    names = columns_of(tables[0]).keys()
    assert all(set(table.dtype.names or ()) == names for table in tables)
    return table_of(**{name: np.concatenate([each[name] for each in tables]) for name in names})


def table_from(rows: Sequence[Mapping[str, Any]], columns: np.dtype) -> np.ndarray:
    """A table of these `rows`, each of which has a value for every one of the `columns`."""
    return np.array([tuple(row[name] for name in columns.names or ()) for row in rows], columns)


def side_by_side(values: np.ndarray) -> np.ndarray:
    """The samples that each row has, in their order, and NaN after the last."""
    is_missing = np.isnan(values)
    order = np.argsort(is_missing, axis=1, kind="stable")
    return np.take_along_axis(values, order[:, : np.sum(~is_missing, axis=1).max()], axis=1)
