"""How a setting is declared. Its flag, TOML key, keyword and line of help all come from one field."""

import math
from collections.abc import Callable
from dataclasses import Field, field, fields
from numbers import Integral
from typing import Any, TypeVar

from ..support.errors import InputError

Group = TypeVar("Group")

# Takes a flag's text, a TOML value or a Python value; raises ValueError with what it expected.
Parser = Callable[[Any], Any]


def setting(default: Any, parse: Parser, text: str, metavar: str | None = None) -> Any:
    """Declare one field of a frozen dataclass of settings."""
    return field(default=default, metadata={"parse": parse, "help": text, "metavar": metavar})


def choice(default: str | None, options: tuple[str, ...], text: str) -> Any:
    """Declare a setting that is one of a few words."""

    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in options:
            raise ValueError("one of " + ", ".join(options))
        return word

    return setting(default, parse, text, "|".join(options))


def switch(value: Any) -> bool:
    """Parse true or false. On the command line such a setting is a bare flag."""
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def whole(least: int, most: int = 2**63 - 1) -> Parser:
    """A parser of whole numbers from `least` to `most`."""
    expected = f"a whole number from {least} " + (f"to {most}" if most < 2**63 - 1 else "up")

    def parse(value: Any) -> int:
        if isinstance(value, str) and value.strip().isdecimal():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
            raise ValueError(expected)
        return int(value)

    return parse


def _number(accept: Callable[[float], bool], expected: str) -> Parser:
    def parse(value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ValueError(expected) from None
        if isinstance(value, bool) or not math.isfinite(number) or not accept(number):
            raise ValueError(expected)
        return number

    return parse


positive = _number(lambda number: number > 0, "a number above 0")
non_negative = _number(lambda number: number >= 0, "a number from 0 up")
share = _number(lambda number: 0 <= number < 1, "a number from 0 to below 1")


def flag(name: str) -> str:
    """The command-line flag of the setting `name`."""
    return "--" + name.replace("_", "-")


def parse_value(declared: Field[Any], value: Any) -> Any:
    """Check one value against its declaration. None stands for the default."""
    if value is None:
        return declared.default
    try:
        return declared.metadata["parse"](value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{flag(declared.name)} cannot be {value!r}: give {error}") from None


def build(group: type[Group], values: dict[str, Any]) -> Group:
    """Make a group of settings from those of `values` that it declares."""
    declared = fields(group)  # type: ignore[arg-type]
    return group(
        **{each.name: parse_value(each, values[each.name]) for each in declared if each.name in values}
    )
