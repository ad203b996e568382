"""A series of spectra with a file for each, whose axes may differ."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.folders import files_in, natural_key
from ..support.wording import brief_list
from .containers import container_kind
from .grid import Clock, onto_grid
from .headings import names_uncertainty, words
from .table import Table
from .table_shapes import headed_table, picked_columns

_SUFFIXES = (".xy", ".xye", ".csv", ".txt", ".dat", ".tsv", ".chi", ".asc", ".xlsx")
_MOST_NOTES = 3
_DIFFRACTION = (".xy", ".xye")


def read_series(paths: Sequence[Path], settings: ReadSettings) -> Records:
    """The spectra of files and folders, in the natural order of their names and named by them."""
    found = [each for path in paths for each in (files_in(path) if path.is_dir() else [path])]
    files = [
        each for each in found if each in paths or each.name.lower().removesuffix(".gz").endswith(_SUFFIXES)
    ]
    if len(files) < 2:
        for each in found:
            container_kind(each)  # It refuses a recording with the cure.
        raise InputError(
            f"{paths[0]}: holds fewer than two spectra; give a file for each ({', '.join(_SUFFIXES[:4])})"
        )
    files.sort(key=lambda path: natural_key(path.with_suffix(""), decimals=True))
    others = [each.name for each in found if each not in files]
    spectra = []
    for path in files:
        try:
            spectra.append(_spectrum(path, settings))
        except InputError as error:
            cure = "" if path in paths else ". If it is no spectrum, move it out of the folder"
            raise InputError(f"{error}{cure}") from None
    clocks, values, errors, headings, tables = zip(*spectra, strict=True)
    kinds = {"".join(words(heading)): path for heading, path in zip(headings, files, strict=True) if heading}
    if len(kinds) > 1 and not settings.axis:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{second}: its axis is headed unlike that of {first.name}; if they are the same, give --axis"
        )
    gridded, rate, start, skew = onto_grid(
        brief_list([str(path) for path in paths], 2), list(zip(clocks, values, strict=True)), None
    )
    warnings = [warning for table in tables for warning in table.warnings]
    lacking = [path.name for path, own in zip(files, errors, strict=True) if own is None]
    uncertainty = None if lacking else onto_grid("", list(zip(clocks, errors, strict=True)), None)[0]
    if 0 < len(lacking) < len(files):
        warnings.append(f"the uncertainties were not used, as there are none in {brief_list(lacking)}")
    guess = "2theta" if files[0].suffix.lower() in _DIFFRACTION else "axis"
    notes = Counter(note for table in tables for note in table.left_out)
    left_out = [f"{note} in {count} of the files" for note, count in notes.most_common(_MOST_NOTES)]
    return Records(
        gridded, _names(files), rate, start, warnings=tuple(warnings), axis=next(filter(None, headings), guess),
        left_out=(*left_out, *([f"the files {brief_list(others)}"] if others else [])), uncertainty=uncertainty,
        falling=clocks[0].falls, files=tuple(path.name for path in files), skew=skew,
    )  # fmt: skip


def _spectrum(path: Path, settings: ReadSettings) -> tuple[Clock, np.ndarray, np.ndarray | None, str, Table]:
    """The axis, the values, their uncertainties and the axis's heading."""
    table, header = headed_table(path, settings)
    columns = picked_columns(header, settings.columns) if settings.columns else list(range(table.width))
    columns = [0, *columns] if len(columns) == 1 else columns
    if len(columns) > 3 or (
        len(columns) == 3 and header[columns[2]] and not names_uncertainty(header[columns[2]])
    ):
        raise InputError(
            f"{path}: has {len(columns)} columns; pick the axis, the values and any uncertainties with --columns"
        )
    table.leave_out(header, [index for index in range(table.width) if index not in columns])
    axis, values, *errors = table.numbers(columns).T
    if errors and not np.nan_to_num(errors[0]).any():
        errors = []
    clock = Clock(axis, [table.place(row) for row in table.rows])
    return clock, values, errors[0] if errors else None, header[columns[0]], table


def _names(files: list[Path]) -> tuple[str, ...]:
    for names in (
        [path.stem for path in files],
        [path.name for path in files],
        [str(path) for path in files],
    ):
        if len(set(names)) == len(names):
            break
    return tuple(name.encode(errors="replace").decode() for name in names)
