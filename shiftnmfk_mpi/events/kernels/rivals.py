"""The loops of `events.ranking`, in which candidates support and exclude each other."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel

# Sums are made, and their highest kept, in blocks of so many samples, which stay in the first cache.
_BLOCK = 512


@kernel
def best_times(terms: Array, lags: Array, times: Array, apart: int, count: int) -> Array:
    """(E, count): when `terms` (N, length) add up highest along `lags` (E, N), `apart` from each other and `times`."""
    length = terms.shape[1]
    found, sums = np.empty((len(lags), count), np.int64), np.empty(length, np.float32)
    # No sum is negative, so its bits are in the same order as itself, and the highest integer is found in vectors.
    bits, tops = sums.view(np.int32), np.empty(-(-length // _BLOCK), np.int32)
    for e in range(len(lags)):
        for t in range(length):
            sums[t] = 0.0
        for n in range(len(terms)):
            own, row = sums[max(-lags[e, n], 0) :], terms[n, max(lags[e, n], 0) :]
            for t in range(min(len(own), len(row))):
                own[t] += row[t]
        time = times[e]
        for repeat in range(count):
            first, end = min(max(time - apart, 0), length - 1), min(max(time + apart, 1), length)
            for t in range(first, end):
                sums[t] = 0.0
            for block in range(first // _BLOCK, (end - 1) // _BLOCK + 1) if repeat else range(len(tops)):
                tops[block] = bits[
                    block * _BLOCK + _first_highest(bits[block * _BLOCK : (block + 1) * _BLOCK])
                ]
            time = _BLOCK * _first_highest(tops)
            found[e, repeat] = time = time + _first_highest(bits[time : time + _BLOCK])
    return found


@kernel
def _first_highest(values: Array) -> int:
    top, first = values[0], len(values)
    for i in range(len(values)):
        top = max(top, values[i])
    for i in range(len(values)):
        first = min(first, i if values[i] == top else len(values))
    return first


@kernel
def are_parts(
    repeats: Array, terms: Array, others: Array, scores: Array, reach: float, share: float
) -> Array:
    """(R,): the `repeats` (R, N) with over a `share` of their `terms` in `reach` of one of the `others` (E, N).

    That share of the other's score must pass the repeat's own.
    """
    found = np.zeros(len(repeats), np.bool_)
    for r in range(len(repeats)):
        own = 0.0
        for n in range(repeats.shape[1]):
            own += terms[r, n]
        for e in range(len(others)):
            if share * scores[e] > own:
                shared = 0.0
                for n in range(repeats.shape[1]):
                    shared += terms[r, n] * (abs(repeats[r, n] - others[e, n]) < reach)
                found[r] |= shared > share * own
    return found


@kernel
def distinct(
    claims: Array, owners: Array, terms: Array, order: Array, other: Array, reach: float, share: float
) -> Array:  # fmt: skip
    """The candidates, in `order`, with a `share` of their `terms` (E, N) out of the earlier ones' reach.

    The first E `claims` (C, N) are their arrivals, and each claim has one of them among the `owners` (C,). It holds on
    its own row and on that row's `other`.
    """
    rows = terms.shape[1]
    kept, made, count, total = np.empty(len(order), np.int64), np.empty((2, len(claims), rows)), 0, 0
    gaps = np.empty(rows)
    for e in order:
        for n in range(rows):
            gaps[n] = reach
        for c in range(total):
            for n in range(rows):
                gap = min(abs(claims[e, n] - made[0, c, n]), abs(claims[e, n] - made[1, c, n]))
                gaps[n] = min(gaps[n], gap)
        whole = free = 0.0
        for n in range(rows):
            whole, free = whole + terms[e, n], free + terms[e, n] * (gaps[n] >= reach)
        if free >= share * whole:
            kept[count], count = e, count + 1
            for c in range(len(claims)):
                for n in range(rows if owners[c] == e else 0):
                    made[0, total, n], made[1, total, n] = claims[c, n], claims[c, other[n]]
                total += owners[c] == e
    return kept[:count]
