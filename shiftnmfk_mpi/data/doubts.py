"""A doubt about an answer, as data. Only `sentences` puts it into words."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.wording import brief_list, sensors_text, share_text
from .sentences import SENTENCES, SPECTRAL_WORDS

_MOST_NAMED = 5
# No flag, file name or field of a sentence.
_WORD = re.compile(r"(?<![-{\w])\w+(?!\w|\.csv)")


@dataclass(frozen=True)
class Doubt:
    """What kind it is, the `sources` (numbered from 1) and the `sensors` that it concerns, and its figures."""

    code: str
    sources: tuple[int, ...] = ()
    sensors: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text()

    def text(self, of_spectra: bool = False) -> str:
        """The sentence, in the words for spectra if so."""
        sentence, sensors = SENTENCES[self.code], sensors_text(self.sensors)
        if of_spectra:
            sentence = _WORD.sub(lambda word: SPECTRAL_WORDS.get(word[0], word[0]), sentence)
            sentence = sentence.replace(" at most spectra", " in most spectra")
            sensors = brief_list(self.sensors)
        figures = {
            name: own.text(of_spectra) if isinstance(own, Doubt) else own
            for name, own in self.figures.items()
        }
        return sentence.format(*self.sources, sensors=sensors, **figures)


def doubt(code: str, *sources: int, sensors: Any = (), **figures: Any) -> Doubt:
    """A `Doubt` about `sources`, which are counted from 0 here."""
    return Doubt(code, tuple(int(k) + 1 for k in sources), tuple(map(str, sensors)), figures)


def about_marked(code: str, is_marked: np.ndarray) -> list[Doubt]:
    """That some events, which are in order of their numbers, are doubtful for this reason. A few are named."""
    numbers = np.flatnonzero(is_marked) + 1
    which = f" (no. {', '.join(map(str, numbers))})" if len(numbers) <= _MOST_NAMED else ""
    if not len(numbers):
        return []
    return [doubt(f"events {code}", count=len(numbers), total=len(is_marked), which=which)]


class Share(float):
    """A chance, which prints as ``2.1%``."""

    def __format__(self, spec: str) -> str:
        return share_text(self)


class Point(tuple[float, ...]):
    """A position, which prints as ``(3.5, 7)``."""

    def __format__(self, spec: str) -> str:
        return "(" + ", ".join(f"{value:.9g}" for value in self) + ")"
