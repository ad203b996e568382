"""The settings of the input readers."""

from dataclasses import dataclass
from typing import Any

from .declare import Parser, choice, non_negative, positive, setting, switch


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("the name of an array")
    return value.strip()


def _rising(example: str) -> Parser:
    def parse(value: Any) -> tuple[float, float]:
        expected = ValueError(f"two rising {example}")
        try:
            low, high = map(non_negative, value.split(":") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            raise expected from None
        if low >= high:
            raise expected
        return low, high

    return parse


def _decimal() -> Any:
    return choice("auto", ("auto", "point", "comma"), "the decimal mark, where 1,234 could be either")


@dataclass(frozen=True)
class ReadSettings:
    """How the observations are read."""

    rate: float | None = setting(None, positive, "samples per second", "HZ")
    reverse_time: bool = setting(False, switch, "flip the time axis on reading")
    layout: str = choice("auto", ("auto", "rows", "columns"), "whether sensors are rows or columns")
    decimal: str = _decimal()
    variable: str | None = setting(None, _name, "which array of an .npz, .mat or HDF5 file to read", "NAME")


@dataclass(frozen=True)
class PrepareSettings:
    """How recordings become non-negative records."""

    band: tuple[float, float] | None = setting(
        None,
        _rising("frequencies in Hz, such as 200:2000"),
        "frequencies to keep, in Hz (default: all but the lowest)",
        "LOW:HIGH",
    )
    rate: float | None = setting(
        None, positive, "samples per second to write (default: 200, or a fifth of a slow recording's)", "HZ"
    )
    onset: bool = setting(False, switch, "keep the sudden rises of the envelope, which resist echoes")
    decimal: str = _decimal()
    onset_windows: tuple[float, float] | None = setting(
        None,
        _rising("times in seconds, such as 0.02:0.2"),
        "seconds after and before a moment that --onset compares (default: from the data)",
        "SHORT:LONG",
    )
