"""Descent in the time domain for waveforms that are zero but for a few moments. Its cost is that of those moments."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel

# A delay is a windowed sinc (Lanczos) that reaches this many samples to either side.
REACH = 4
# In samples, at each sweep: within it a pulse is near enough to a parabola.
_LONGEST_STEP = 0.5
_STEPS = np.arange(1 - REACH, REACH + 1)
_SINES, _COSINES = ((-1.0) ** _STEPS * wave(np.pi * _STEPS / REACH) for wave in (np.sin, np.cos))


@kernel
def _taps(taps: Array, delay: float) -> int:
    """Set the taps that delay by the part of `delay` beyond the whole samples, which it returns."""
    whole, total = np.floor(delay), 0.0
    part = min(max(delay - whole, 1e-6), 1 - 1e-6)
    # The sinc's own sine differs among the taps only in its sign, and the window's follows from the sum of two angles.
    sine, cosine = np.sin(np.pi * part / REACH), np.cos(np.pi * part / REACH)
    for j in range(2 * REACH):
        taps[j] = (_SINES[j] * cosine - _COSINES[j] * sine) / (j - REACH + 1 - part) ** 2
        total += taps[j]
    for j in range(2 * REACH):
        taps[j] /= total
    return int(whole)


@kernel
def _delayed(out: Array, packed: Array, taps: Array) -> None:
    for i in range(REACH, len(packed) - REACH):
        value = 0.0
        for j in range(2 * REACH):
            value += taps[j] * packed[np.uint64(i + REACH - 1 - j)]
        out[i] = value


@kernel
def _add(row: Array, times: Array, lag: int, values: Array, weight: float) -> None:
    lag %= len(row)
    for i in range(len(times)):
        t = times[i] + lag
        row[t - len(row) if t >= len(row) else t] += weight * values[i]


@kernel
def _gather(out: Array, row: Array, times: Array, lag: int) -> None:
    lag %= len(row)
    for i in range(len(times)):
        t = times[i] + lag
        out[i] = row[t - len(row) if t >= len(row) else t]


@kernel
def take_off(R: Array, W: Array, tau: Array, packed: Array, times: Array) -> None:
    """Subtract one source from R (N, length). The arguments are as in `refit_source`."""
    taps, arrival = np.empty(2 * REACH), np.zeros(len(times))
    for n in range(len(W)):
        lag = _taps(taps, tau[n])
        _delayed(arrival, packed, taps)
        _add(R[n], times, lag, arrival, -W[n])


@kernel
def heard_from(W: Array, H: Array, tau: Array, source: Array, firsts: Array, count: int) -> Array:
    """(E, N, count): what each `source` (E,) of W, tau (K, N) and H adds from the samples `firsts` (E, N) on."""
    found, taps, near = np.zeros((*firsts.shape, count)), np.empty(2 * REACH), np.empty(count + 2 * REACH)
    arrival = np.empty(len(near))
    for e, k in enumerate(source):
        for n in range(firsts.shape[1]):
            first = (firsts[e, n] - _taps(taps, tau[k, n]) - REACH) % H.shape[1]
            for i in range(len(near)):
                near[i], first = H[k, first], first + 1 if first + 1 < H.shape[1] else 0
            _delayed(arrival, near, taps)
            for i in range(count):
                found[e, n, i] = W[k, n] * arrival[REACH + i]
    return found


@kernel
def refit_source(
    R: Array, weights: Array, W: Array, tau: Array, packed: Array, times: Array, free: Array, is_in_R: bool
) -> None:
    """Fit one source's waveform, then its weights and delays (N,), to the residual R (N, length), and take it off.

    The waveform is `packed`: its values at `times`, which reach 2 `REACH` beyond the moments that are `free`. Unless
    it `is_in_R` still, it is first given back.
    """
    size, taps = len(times), np.empty(2 * REACH)
    arrival, later, left, trust = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    total, weight = np.zeros(size), np.zeros(size)
    for n in range(len(W)):
        lag = _taps(taps, tau[n])
        if not is_in_R:
            _delayed(arrival, packed, taps)
            _add(R[n], times, lag, arrival, W[n])
        _gather(left, R[n], times, lag)
        _gather(trust, weights[n], times, lag)
        for i in range(REACH, size - REACH):
            value = 0.0
            for j in range(2 * REACH):
                value += taps[j] * left[np.uint64(i - REACH + 1 + j)]
            total[i] += W[n] * trust[i] * value
            weight[i] += W[n] * W[n] * trust[i]
    for i in range(size):
        packed[i] = max(total[i], 0.0) / (weight[i] + 1e-300) if free[i] else 0.0

    for n in range(len(W)):
        lag = _taps(taps, tau[n])
        _delayed(arrival, packed, taps)
        _gather(left, R[n], times, lag)
        _gather(trust, weights[n], times, lag)
        for i in range(1, size - 1):
            later[i] = (arrival[i - 1] - arrival[i + 1]) / 2
        along, across, level, curve = 0.0, 0.0, 1e-300, 1e-300
        for i in range(1, size - 1):
            along += trust[i] * left[i] * arrival[i]
            level += trust[i] * arrival[i] * arrival[i]
            curve += trust[i] * (arrival[i] - arrival[i - 1]) ** 2
        W[n] = max(along / level, 0.0)
        for i in range(size):
            across += trust[i] * (left[i] - W[n] * arrival[i]) * later[i]
        if W[n] > 0:
            tau[n] += min(max(across / (W[n] * curve), -_LONGEST_STEP), _LONGEST_STEP)
        lag = _taps(taps, tau[n])
        _delayed(arrival, packed, taps)
        _add(R[n], times, lag, arrival, -W[n])
