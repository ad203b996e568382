"""A doubt about an answer, as data, and the warnings that a job's doubts make. Only `sentences` has the words."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.wording import brief_list, counted, sensors_text, share_text
from .sentences import CLAUSES, DOUBT_LABELS, MARKS, SENTENCES, SPECTRAL_WORDS, WARNINGS

_MOST_NAMED = 5
# No flag, file name or field of a sentence.
_WORD = re.compile(r"(?<![-{\w])\w+(?!\w|\.csv)")
_KIND_OF = {code: kind for kind, codes in (*CLAUSES.items(), *MARKS.items()) for code in codes}
# The readers' own warnings, about how the input was taken, rank with this one.
_AS_THE_READERS = "dead"


@dataclass(frozen=True)
class Doubt:
    """Its code, the `sources` (numbered from 1) and the `sensors` that it concerns, and its figures."""

    code: str
    sources: tuple[int, ...] = ()
    sensors: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text()

    def text(self, of_spectra: bool = False) -> str:
        """Its sentence by itself, in the words for spectra if so."""
        if self.code in _KIND_OF or self.code in WARNINGS:
            return in_words([self], of_spectra)[0]
        return self.filled(SENTENCES[self.code], of_spectra)

    def filled(self, sentence: str, of_spectra: bool, **more: str) -> str:
        sensors = sensors_text(self.sensors)
        if of_spectra:
            sentence = _WORD.sub(lambda word: SPECTRAL_WORDS.get(word[0], word[0]), sentence)
            sentence = sentence.replace(" at most spectra", " in most spectra")
            sensors = brief_list(self.sensors)
        figures = {
            name: own.text(of_spectra) if isinstance(own, Doubt) else own
            for name, own in self.figures.items()
        }
        return sentence.format(*self.sources, sensors=sensors, **figures, **more)


class _Warning(str):
    """Its text, which knows its `kind` until it is stored."""

    kind: str


def doubt(code: str, *sources: int, sensors: Any = (), **figures: Any) -> Doubt:
    """A `Doubt` about `sources`, which are counted from 0 here."""
    return Doubt(code, tuple(int(k) + 1 for k in sources), tuple(map(str, sensors)), figures)


def about_marked(code: str, is_marked: np.ndarray) -> list[Doubt]:
    """That some events, which are in order of their numbers, have this mark."""
    return [doubt(code, *np.flatnonzero(is_marked), noun="event")] if is_marked.any() else []


def in_words(doubts: Iterable[Doubt], of_spectra: bool = False) -> tuple[str, ...]:
    """A warning for each kind among the `doubts`. Marks that only state an error get none."""
    by_kind: dict[str, list[Doubt]] = {}
    for own in doubts:
        if own.code in _KIND_OF or own.code not in DOUBT_LABELS:
            by_kind.setdefault(_KIND_OF.get(own.code, own.code), []).append(own)
    warnings = []
    for kind, alike in by_kind.items():
        if kind in MARKS:
            texts = [WARNINGS[kind].format(why=_marks_text(kind, alike, of_spectra))]
        elif kind in CLAUSES:
            clauses = [own.filled(CLAUSES[kind][own.code], of_spectra) for own in alike]
            texts = [alike[0].filled(WARNINGS[kind], of_spectra, why="; ".join(clauses))]
        else:
            texts = [own.filled(WARNINGS[kind], of_spectra) for own in alike]
        for warning in map(_Warning, texts):
            warning.kind = kind
            warnings.append(warning)
    return tuple(warnings)


def worst_first(*warnings: str) -> tuple[str, ...]:
    kinds = list(WARNINGS)
    ranked = sorted(warnings, key=lambda own: kinds.index(getattr(own, "kind", _AS_THE_READERS)))
    return tuple(map(str.__str__, ranked))


def _marks_text(kind: str, marks: Sequence[Doubt], of_spectra: bool) -> str:
    """Such as "Sources 1, 3: may be noise. 12 events: few sensors"."""
    numbers: dict[tuple[str, str], set[int]] = {}
    for own in marks:
        noun = own.figures.get("noun", "component" if of_spectra else "source")
        numbers.setdefault((own.code, noun), set()).update(own.sources)
    parts = []
    for (code, noun), own_numbers in numbers.items():
        who = counted(len(own_numbers), noun)
        if len(own_numbers) <= _MOST_NAMED:
            plural = "s" if len(own_numbers) > 1 else ""
            who = f"{noun.capitalize()}{plural} {', '.join(map(str, sorted(own_numbers)))}"
        parts.append(f"{who}: {DOUBT_LABELS[code]}{MARKS[kind][code]}")
    return ". ".join(parts)


class Share(float):
    """A chance, which prints as ``2.1%``."""

    def __format__(self, spec: str) -> str:
        return share_text(self)


class Point(tuple[float, ...]):
    """A position, which prints as ``(3.5, 7)``."""

    def __format__(self, spec: str) -> str:
        return "(" + ", ".join(f"{value:.9g}" for value in self) + ")"
