"""Spans of samples, as ranges. They are cut and grouped by absolute time, so that adding some moves no others."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def runs_of(mask: np.ndarray, first: int = 0) -> list[range]:
    """Where `mask` (M,), which begins at the sample `first`, is true."""
    edges = first + np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [range(*pair) for pair in edges.reshape(-1, 2).tolist()]


def merged(spans: Iterable[range], gap: int = 0) -> list[range]:
    """In order, with those that are no more than a `gap` apart made one."""
    found: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if found and span.start - found[-1].stop <= gap:
            found[-1] = range(found[-1].start, max(found[-1].stop, span.stop))
        else:
            found.append(span)
    return found


def cut(span: range, size: int, zero: int) -> list[range]:
    """At the multiples of `size` on a clock that reads `zero` at sample 0, but into nothing under half of `size`."""
    first = span.start + size // 2
    cuts = range(first + -(first + zero) % size, span.stop - size // 2 + 1, size)
    return [range(*pair) for pair in pairwise([span.start, *cuts, span.stop])]


def stretches(spans: Iterable[range], size: int, zero: int) -> list[range]:
    """Each of the `spans`, `cut`."""
    return [piece for span in spans for piece in cut(span, size, zero)]


def packed(spans: Sequence[range], most: int, zero: int) -> list[Sequence[range]]:
    """Consecutive groups of the `spans` that hold up to `most` samples, found by halving that clock's time."""
    if len(spans) <= 1 or sum(map(len, spans)) <= most:
        return [spans] if spans else []
    times = [(zero + span.start + 2**62) for span in spans]
    half = 1 << (times[0] ^ times[-1]).bit_length() - 1
    count = sum(not time & half for time in times)
    return packed(spans[:count], most, zero) + packed(spans[count:], most, zero)


def settled(items: Sequence[Item], least: int) -> Sequence[Item]:
    """The first `least` items, doubled while more follow. What is learnt from them changes only when all double."""
    while 2 * least < len(items):
        least *= 2
    return items[:least]


def breaks(firsts: np.ndarray, ends: np.ndarray, pause: float) -> np.ndarray:
    """Which spans, in the order of their `firsts`, begin more than a `pause` after all before them have ended."""
    return 1 + np.flatnonzero(firsts[1:] - np.maximum.accumulate(ends)[:-1] > pause)
