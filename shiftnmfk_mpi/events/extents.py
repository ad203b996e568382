"""Which samples each window of a catalogue reads. Time in which nothing was recorded is in none."""

from collections.abc import Sequence

import numpy as np

from ..data.window import Extent
from ..support.spans import cut, merged, packed

# Short spells share a window up to this many times its usual size, which leaves windows about that size on average.
_FULLEST = 1.5


def extents(recorded: Sequence[range], size: int, longest: int, clock: int) -> list[Extent]:
    """For windows of about `size` samples and arrivals that span up to `longest`. Sample 0 is at this `clock` reading.

    A long spell is cut into windows that overlap. Short ones share a window, with too much space between them for one
    event to reach two.
    """
    spare, found, short = longest // 2 + 1, [], []
    for spell in merged(range(own.start - spare, own.stop + spare) for own in recorded):
        if len(pieces := cut(spell, size, clock)) == 1:
            short.append(spell)
            continue
        for own in pieces:
            read = range(max(own.start - longest, spell.start), min(own.stop + longest, spell.stop))
            found.append(Extent([read], [own], read.start))
    found += [Extent(own, own, own[0].start) for own in packed(short, int(_FULLEST * size), clock)]
    return sorted(found, key=lambda extent: extent.own[0].start)


def in_equal_parts(shares: np.ndarray, every: Sequence[Extent], length: int, count: int) -> np.ndarray:
    """(N, count) over the records' `length`, from the `shares` (N, windows, parts) of each window's own samples."""
    spans = np.array([(own.start, len(own)) for extent in every for own in extent.own])
    sizes = np.repeat([sum(map(len, extent.own)) / shares.shape[2] for extent in every], shares.shape[2])
    ends, order = np.cumsum([0, *sizes]), np.argsort(spans[:, 0])
    firsts, (starts, lengths) = (np.cumsum(spans[:, 1]) - spans[:, 1])[order], spans[order].T
    edges = np.concatenate([starts[:1], np.linspace(0, length, count + 1)[1:-1], [starts[-1] + lengths[-1]]])
    at = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
    found = []
    for own in shares.reshape(len(shares), -1):
        total = np.cumsum([0, *own * sizes])
        before, after = (np.interp(each, ends, total) for each in (firsts, firsts + lengths))
        within = np.interp(firsts[at] + np.clip(edges - starts[at], 0, lengths[at]), ends, total) - before[at]
        found.append(np.diff((np.cumsum(after - before) - (after - before))[at] + within) * count / length)
    return np.clip(found, 0, 1).astype(np.float32)
