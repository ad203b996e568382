"""Settings from a TOML file."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.textfile import read_text

# What word processors and web pages put in place of the characters that TOML needs.
_PLAIN_CHARACTERS = str.maketrans("\u201c\u201d\u2018\u2019\u00a0", "\"\"'' ")


def read_config(path: Path, groups: Sequence[type], extra_keys: Sequence[str] = ()) -> dict[str, Any]:
    """Read the settings that a TOML file gives.

    Parameters
    ----------
    path
        Its keys are the flags, with - or _, in any case. Tables such as ``[search]`` only group them.
    groups
        The settings dataclasses whose fields may be given.
    extra_keys
        Keys that hold a path, which is taken from the folder of the TOML file.

    Returns
    -------
    dict
        Checked values by field name, for the keys that are present.
    """
    declared = {each.name: each for group in groups for each in fields(group)}
    known = [*declared, *extra_keys]
    names = {_spelling(name): name for name in known}
    values: dict[str, Any] = {}
    for key, value in _entries(_load(path)):
        name = names.get(_spelling(key))
        if name is None:
            raise InputError(f"{path}: unknown key {key!r}; {_suggestion(key, known)}")
        if name in values:
            raise InputError(f"{path}: {key} is set twice; keep one")
        try:
            if name in declared and declared[name].metadata["metavar"] in ("FILE", "FOLDER"):
                value = _resolve(path, value)
            values[name] = _parse(declared[name], value) if name in declared else _resolve(path, value)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: {key} cannot be {value!r}; give {error}") from None
    return values


def _load(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = text.translate(_PLAIN_CHARACTERS)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}; write each key once, as restarts = 20, blind = true "
            "or sources = '1:6'"
        ) from None


def _entries(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _entries(value)
        else:
            yield key, value


def _spelling(key: str) -> str:
    return re.sub(r"[-_\s]", "", key).casefold()


def _suggestion(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key.lower(), known, 1)
    return f"did you mean {close[0]}?" if close else "the keys are " + ", ".join(sorted(known))


def _parse(declared: Field[Any], value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # As in restarts = 1e3.
    if isinstance(value, str) and isinstance(declared.default, bool):
        value = {"true": True, "false": False}.get(value.strip().lower(), value)
    return declared.metadata["parse"](value)


def _resolve(config: Path, value: Any) -> Path:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError("a path in quotes, with / between folders")
    return config.parent / os.path.expanduser(value.strip())
