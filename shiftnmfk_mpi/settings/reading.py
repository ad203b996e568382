"""The settings of the input readers."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any, Final, Literal

from ..support.errors import InputError
from ..support.selecting import zone_of
from .declare import Parser, build, choice, flag, non_negative, positive, setting, switch, whole

AUTO: Final = "auto"


def _or_auto(parse: Parser) -> Parser:
    return lambda value: AUTO if isinstance(value, str) and value.strip().lower() == AUTO else parse(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("a name")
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


def moment(value: Any) -> float | str:
    """A number, or an ISO date as text."""
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    try:
        return datetime.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError("a number, or a date and time such as 2024-05-01T05:30:00") from None


def _zone(value: Any) -> str:
    zone_of(name := str(value).strip())
    return name


def wishes(value: Any) -> tuple[str, ...]:
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    if not (wishes := tuple(filter(None, (str(part).strip() for part in parts)))):
        raise ValueError("numbers, names or patterns, such as 1-4,7 or 'HH?'")
    return wishes


def _sensor_unit() -> Any:
    return choice(
        None,
        ("m", "km", "cm", "mm", "ft"),
        "unit of the sensor file's coordinates, if its headings name none",
    )


def _decimal() -> Any:
    return choice("auto", ("auto", "point", "comma"), "the decimal mark, where 1,234 could be either")


@dataclass(frozen=True)
class ReadSettings:
    """How the observations are read."""

    rate: float | None = setting(
        None, positive, "samples per second of a table; for recordings, of their onsets or envelopes", "HZ"
    )
    reverse_time: bool = setting(False, switch, "flip the time axis on reading")
    layout: str = choice("auto", ("auto", "rows", "columns"), "whether sensors are rows or columns")
    decimal: str = _decimal()
    variable: str | None = setting(
        None, _name, "which array or sheet of a binary file or workbook to read", "NAME"
    )
    start: float | str | None = setting(
        None, moment, "seconds into the record, a date and time, or a value on a spectral axis", "T"
    )
    end: float | str | None = setting(None, moment, "where to stop, as --start", "T")
    columns: tuple[str, ...] | None = setting(
        None, wishes, "the columns (or sensors) to use, by number, name or pattern: 2-9 or 'S*'", "LIST"
    )
    header_line: int | None = setting(
        None, whole(0), "the line of the headings, or 0 for none (default: found)", "N"
    )
    time_unit: str | None = choice(
        None, ("ns", "us", "ms", "s", "min", "h", "d", "excel"), "of the times; excel is a spreadsheet's days"
    )
    date_order: str | None = choice(None, ("dmy", "mdy"), "whether 01/02/2024 has its day or its month first")
    axis: str | None = setting(
        None, _name, "says that these are spectra, along this axis: 2theta, Q, ppm, ...", "NAME"
    )
    sensor_unit: str | None = _sensor_unit()


@dataclass(frozen=True)
class PrepareSettings:
    """How recordings become non-negative records. An `onset` of None is to be chosen, as what is "auto" is."""

    band: tuple[float, float] | Literal["auto"] | None = setting(
        None,
        _or_auto(_rising("frequencies in Hz, such as 200:2000")),
        "frequencies to search, in Hz, or auto (default: auto, but nearly all for `prepare`)",
        "LOW:HIGH",
    )
    rate: float | Literal["auto"] | None = setting(
        None,
        _or_auto(positive),
        "samples per second of the onsets or envelopes, or auto (default: auto; for `prepare`, 200 if that suits)",
        "HZ",
    )
    onset: bool | None = setting(
        False, switch, "search onsets (sudden rises in loudness, which resist echoes) or envelopes (loudness)"
    )
    decimal: str = _decimal()
    onset_windows: tuple[float, float] | None = setting(
        None,
        _rising("times in seconds, such as 0.02:0.2"),
        "seconds after and before a moment that --onset compares (default: from the data)",
        "SHORT:LONG",
    )
    start: float | str | None = setting(None, moment, "seconds into the recordings, or a date and time", "T")
    end: float | str | None = setting(None, moment, "where to stop, as --start", "T")
    channels: tuple[str, ...] | None = setting(
        None, wishes, "the channels to use, by number, name or pattern: 1-4,7 or 'HH?'", "LIST"
    )
    sensor_unit: str | None = _sensor_unit()
    timezone: str | None = setting(
        None,
        _zone,
        "time zone of file names and dates that state none: +10:00 or Europe/Oslo (default: UTC)",
        "ZONE",
    )
    stamps: str | None = choice(
        None, ("names", "metadata", "none"),
        "where a file's name and metadata give different start times, which to believe (default: metadata); "
        "none starts all recorders together",
    )  # fmt: skip
    skip_damaged: bool = setting(False, switch, "use what can be read of bad files, and list the rest")

    @property
    def is_open(self) -> bool:
        """Whether anything is left to choose."""
        return AUTO in (self.band, self.rate) or self.onset is None


def for_recordings(values: dict[str, Any]) -> tuple[PrepareSettings, dict[str, Any]]:
    """Of the `values` of a job that is given recordings: how they are prepared, and the rest."""
    own = [each.name for each in fields(PrepareSettings)]
    rest = {name: value for name, value in values.items() if name not in own}
    _refuse(rest, ReadSettings, ("reverse_time",), "is for tables, and these are recordings")
    settings = build(PrepareSettings, values)
    onset = None if values.get("onset") is None else settings.onset
    return replace(settings, band=settings.band or AUTO, rate=settings.rate or AUTO, onset=onset), rest


def refuse_preparing(values: dict[str, Any], allowed: Iterable[str]) -> None:
    """For a job whose input is no recording, and which has its own use for the settings that are `allowed`."""
    _refuse(
        values,
        PrepareSettings,
        tuple(allowed),
        "is for recordings, and this input is a table or is prepared already",
    )


def _refuse(values: dict[str, Any], group: Any, allowed: tuple[str, ...], reason: str) -> None:
    for each in fields(group):
        if (
            each.name not in allowed
            and getattr(build(group, {each.name: values.get(each.name)}), each.name) != each.default
        ):
            raise InputError(f"{flag(each.name)} {reason}: leave it out")
