"""The counts, copies and rarities of `events.background`."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel


@kernel
def tally(terms: Array, states: Array, kinds: int, bins: int, width: float) -> tuple[Array, Array]:
    """How many `terms` (N, length) of each row and state fall in each bin; and the flat samples, by row and state."""
    rows, length = terms.shape
    counts, members = np.zeros((rows, kinds, bins), np.int64), np.empty(rows * length, np.int64)
    firsts = np.empty(kinds, np.int64)
    for n in range(rows):
        for t in range(length):
            counts[n, states[n, t], min(int(terms[n, t] / width + 0.5), bins - 1)] += 1
        at = n * length
        for kind in range(kinds):
            firsts[kind] = at
            for count in counts[n, kind]:
                at += count
        for t in range(length):
            members[firsts[states[n, t]]] = n * length + t
            firsts[states[n, t]] += 1
    return counts, members


@kernel
def rotated(members: Array, sizes: Array, lags: Array) -> Array:
    """The sample that takes each one's place when the groups of `members`, of these `sizes`, turn by their `lags`."""
    order, first = np.empty(len(members), np.int64), 0
    for group in range(len(sizes)):
        own, lag = members[first : first + sizes[group]], lags[group]
        for i in range(len(own)):
            order[own[i]] = own[i + lag - len(own)]
        first += len(own)
    return order


@kernel
def along(arrivals: Array, terms: Array, states: Array) -> tuple[Array, Array]:
    """`terms` (N, length) on a parabola through the samples around `arrivals` (E, N), and the `states` there.

    Both are zero where the state is, and beyond the record.
    """
    values, found = np.zeros(arrivals.shape), np.zeros(arrivals.shape, np.int64)
    for e in range(len(arrivals)):
        for n in range(len(terms)):
            at = int(min(max(np.rint(arrivals[e, n]), 1.0), terms.shape[1] - 2.0))
            past = arrivals[e, n] - at
            if abs(past) <= 0.5 and states[n, at]:
                before, here, after = np.float64(terms[n, at - 1]), terms[n, at], terms[n, at + 1]
                value = here + past * (after - before + past * (after - 2 * here + before)) / 2
                values[e, n], found[e, n] = min(max(value, 0.0), max(here, before, after)), states[n, at]
    return values, found


@kernel
def rarities(values: Array, states: Array, log_means: Array, tilts: Array) -> Array:
    """(E,): the best of Chernoff's bounds on the sums of `values` (E, N), by `log_means` (N, states, tilts)."""
    found, bounds = np.zeros(len(values)), np.empty(len(tilts))
    for e in range(len(values)):
        for i in range(len(tilts)):
            bounds[i] = 0.0
        for n in range(values.shape[1]):
            own, value = log_means[n, states[e, n]], values[e, n]
            for i in range(len(tilts)):
                bounds[i] += value * tilts[i] - own[i]
        for bound in bounds:
            found[e] = max(found[e], bound)
    return found
