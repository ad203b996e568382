"""The stack over the coarse grid, and what feeds it."""

import numpy as np

from ...support.compiled import kernel
from .lanes import LANES, keep_if_higher

# A filter is run over so many samples at a time, which then stay in the first cache.
_BLOCK = 512


@kernel
def best_cells(
    table: np.ndarray, lags: np.ndarray, priors: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each of `steps`, the highest sum of the rows of `table` along any cell's `lags` (C, N), and that cell.

    Each sum starts from its cell's `priors` (C,). The rows reach `steps` and `LANES` more beyond every lag.
    """
    offsets, size = np.empty(lags.shape, np.intp), -(-steps // LANES) * LANES
    for cell in range(len(lags)):
        for n in range(len(table)):
            if not 0 <= lags[cell, n] <= table.shape[1] - size:
                raise IndexError
            offsets[cell, n] = n * table.shape[1] + lags[cell, n]
    highest, cells = np.zeros(size, np.int16), np.zeros(size, np.int16)
    for first in range(0, steps, LANES):
        for cell in range(len(lags)):
            keep_if_higher(table, offsets[cell], priors[cell], np.int16(cell), first, highest, cells)
    return highest[:steps], cells[:steps]


@kernel
def blurred(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """`rows` (R, length) filtered around a circle, in single precision. `taps` are the middle one and one side's."""
    (count, length), reach = rows.shape, len(taps) - 1
    found, padded = np.empty((count, length), np.float32), np.empty(length + 2 * reach, np.float32)
    for r in range(count):
        for t in range(reach):
            padded[t], padded[reach + length + t] = rows[r, (t - reach) % length], rows[r, t % length]
        middle = padded[reach:]
        for t in range(length):
            middle[t] = rows[r, t]
        for first in range(0, length, _BLOCK):
            sums, here = found[r, first : first + _BLOCK], padded[reach + first :]
            for t in range(len(sums)):
                sums[t] = taps[0] * here[t]
            for lag in range(1, reach + 1):
                before, after, tap = padded[reach + first - lag :], padded[reach + first + lag :], taps[lag]
                for t in range(len(sums)):
                    sums[t] += tap * (before[t] + after[t])
    return found


@kernel
def step_means(rows: np.ndarray, steps: int) -> np.ndarray:
    """(R, steps): the means of `rows` (R, length) around evenly spaced times, of which the first is 0."""
    length = rows.shape[1]
    means = np.empty((len(rows), steps), np.float32)
    before = np.empty(steps + 1, np.uint32)
    share = np.empty(steps + 1)
    for s in range(steps + 1):
        edge = min(max((s - 0.5) * length / steps - 0.5, 0.0), length - 1.0)
        before[s] = min(int(edge), length - 2)
        share[s] = edge - before[s]
    totals = np.empty(length)
    for r in range(len(rows)):
        row, total, last = rows[r], 0.0, 0.0
        for t in range(length):
            total += row[t]
            totals[t] = total
        for s in range(steps + 1):
            total = totals[before[s]] + share[s] * row[np.uint32(before[s] + 1)]
            if s:
                means[r, s - 1] = max(total - last, 0.0) * steps / length
            last = total
    return means


@kernel
def peak_cells(
    table: np.ndarray, lags: np.ndarray, priors: np.ndarray, ends: np.ndarray, steps: int
) -> np.ndarray:
    """(3, P): the sums, steps and cells at which `best_cells` peaks, in each part of the cells up to one of `ends`."""
    found, count, first = np.empty((3, len(ends) * (steps // 2 + 1)), np.int64), 0, 0
    for end in ends:
        sums, cells = best_cells(table, lags[first:end], priors[first:end], steps)
        for t in range(1, steps - 1):
            # Written in any case and kept only at a peak, since no branch could be predicted.
            found[0, count], found[1, count], found[2, count] = sums[t], t, first + cells[t]
            count += (sums[t] > sums[t - 1]) & (sums[t] >= sums[t + 1])
        first = end
    return found[:, :count]


@kernel
def winners(scores: np.ndarray, contests: np.ndarray, count: int, most: int) -> np.ndarray:
    """The indices of the `most` highest `scores` in each of `count` contests, by contest and then best first."""
    best, sizes = np.empty(count * most, np.int64), np.zeros(count, np.int64)
    for i in range(len(scores)):
        own, place = best[contests[i] * most :], sizes[contests[i]]
        while place and scores[own[place - 1]] < scores[i]:
            if place < most:
                own[place] = own[place - 1]
            place -= 1
        if place < most:
            own[place], sizes[contests[i]] = i, min(sizes[contests[i]] + 1, most)
    total = 0
    for contest in range(count):
        for place in range(sizes[contest]):
            best[total + place] = best[contest * most + place]
        total += sizes[contest]
    return best[:total]
