"""The loops that take the pulses of events, and their echoes, off the records."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel


@kernel
def gathered(rows: Array, firsts: Array, count: int) -> Array:
    """(E, N, count): `rows` (N, length) from the samples `firsts` (E, N) on, with zero beyond their ends."""
    found = np.zeros((len(firsts), len(rows), count))
    for e in range(len(firsts)):
        for n in range(len(rows)):
            for s in range(max(-firsts[e, n], 0), min(rows.shape[1] - firsts[e, n], count)):
                found[e, n, s] = rows[n, firsts[e, n] + s]
    return found


@kernel
def flanks(heights: Array, rows: Array, peaks: Array, least: int, most: int, ripple: float) -> Array:
    """(2, E, R): the first sample and the end of the pulses at `peaks` (E, R), in these `rows` (R,) of `heights`.

    Each side goes on for `least` to `most` samples, until it sinks to a `ripple` or rises again by one.
    """
    found, last = np.empty((2, *peaks.shape), np.int64), heights.shape[1] - 1
    for e in range(len(peaks)):
        for r in range(len(rows)):
            for end in range(2):
                row, side, step = heights[rows[r]], 2 * end - 1, least
                lowest = row[min(max(peaks[e, r] + side * step, 0), last)]
                while step + 1 < most:
                    height = row[min(max(peaks[e, r] + side * (step + 1), 0), last)]
                    if not ripple < height < lowest + ripple:
                        break
                    lowest, step = min(lowest, height), step + 1
                found[end, e, r] = min(max(peaks[e, r] + side * step + end, 0), last + 1)
    return found


@kernel
def marked(spans: Array, rows: Array, count: int, length: int) -> Array:
    """(count, length): the samples within any of the `spans` (2, E, R), each on its one of the `rows` (R,)."""
    found = np.zeros((count, length), np.bool_)
    for e in range(spans.shape[1]):
        for r in range(len(rows)):
            own = found[rows[r], spans[0, e, r] : spans[1, e, r]]
            for t in range(len(own)):
                own[t] = True
    return found


@kernel
def share_left(faint: Array, clear: Array, left: Array, free: Array) -> Array:
    """`faint` (N, length) where it is `free`, times the share of any `clear` that is `left`."""
    found = np.empty(faint.shape)
    for n in range(len(faint)):
        for t in range(faint.shape[1]):
            share = min(max(left[n, t] / max(clear[n, t], 1e-300), 0.0), 1.0)
            found[n, t] = faint[n, t] * free[n, t] * (share if clear[n, t] > 0 else 1.0)
    return found


@kernel
def take_echoes(left: Array, starts: Array, ends: Array, lags: int, reach: int, least: float) -> None:
    """Take off `left` (N, length) what follows half of a source's events alike, to within `reach` samples.

    The events' `starts` (E, N) are in order of their sources, each up to one of the `ends`. An echo is up to so many
    `lags` late, and passes `least` over all its repeats.
    """
    length = left.shape[1]
    near, echo = np.zeros(length + 2 * lags), np.empty(length + 2 * lags)
    heights = np.empty(len(starts))
    firsts = np.empty(len(starts), np.int64)
    passing = np.empty(lags, np.int64)
    for n in range(len(left)):
        _widen(near[lags : lags + length], left[n], reach)
        for t in range(len(echo)):
            echo[t] = 0.0
        for k in range(len(ends)):
            own = starts[ends[k - 1] if k else 0 : ends[k], n]
            for lag in range(lags):
                passing[lag] = 0
            for e in range(len(own)):
                firsts[e] = min(max(own[e] + lags, 0), length + lags)
                after = near[firsts[e] :]
                for lag in range(lags):
                    passing[lag] += after[lag] * (len(own) // 2) > least
            for lag in range(lags):
                if passing[lag] > len(own) // 2:
                    for e in range(len(own)):
                        heights[e] = near[firsts[e] + lag]
                    median = _lower_median(heights[: len(own)])
                    for e in range(len(own)):
                        echo[firsts[e] + lag] = max(echo[firsts[e] + lag], median)
        row, inner = left[n], echo[lags:]
        for t in range(length):
            row[t] = max(row[t] - inner[t], 0.0)


@kernel
def _widen(highest: Array, row: Array, reach: int) -> None:
    for t in range(len(row)):
        highest[t] = row[t]
    for lag in range(1, reach + 1):
        later, shifted = row[lag:], highest[lag:]
        for t in range(len(later)):
            highest[t] = max(highest[t], later[t])
        for t in range(len(later)):
            shifted[t] = max(shifted[t], row[t])


@kernel
def _lower_median(values: Array) -> float:
    """Sorts them in place."""
    for i in range(1, len(values)):
        value = values[i]
        while i and values[i - 1] > value:
            values[i], i = values[i - 1], i - 1
        values[i] = value
    return values[(len(values) - 1) // 2]
