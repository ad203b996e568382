"""The settings of the input readers."""

from dataclasses import dataclass

from .declare import positive, setting, switch


@dataclass(frozen=True)
class ReadSettings:
    """How the observations are read."""

    rate: float | None = setting(None, positive, "samples per second", "HZ")
    reverse_time: bool = setting(False, switch, "flip the time axis on reading")
