"""A doubt about an answer, as data. Only `sentences` puts it into words."""

from dataclasses import dataclass, field
from typing import Any

from ..support.wording import sensors_text, share_text
from .sentences import SENTENCES


@dataclass(frozen=True)
class Doubt:
    """What kind it is, the `sources` (numbered from 1) and the `sensors` that it concerns, and its figures."""

    code: str
    sources: tuple[int, ...] = ()
    sensors: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return SENTENCES[self.code].format(*self.sources, sensors=sensors_text(self.sensors), **self.figures)


def doubt(code: str, *sources: int, sensors: Any = (), **figures: Any) -> Doubt:
    """A `Doubt` about `sources`, which are counted from 0 here."""
    return Doubt(code, tuple(int(k) + 1 for k in sources), tuple(map(str, sensors)), figures)


class Share(float):
    """A chance, which prints as ``2.1%``."""

    def __format__(self, spec: str) -> str:
        return share_text(self)


class Point(tuple[float, ...]):
    """A position, which prints as ``(3.5, 7)``."""

    def __format__(self, spec: str) -> str:
        return "(" + ", ".join(f"{value:.9g}" for value in self) + ")"
