"""The loops over spectrograms, each of which would take NumPy many passes through memory. All is single precision."""

import numpy as np
from numpy import ndarray as Array

from ..support.compiled import kernel


@kernel
def cut_frames(frames: Array, samples: Array, firsts: Array, window: Array) -> None:
    """Fill the first rows of `frames` with the `samples` from each of `firsts` on, under the `window`."""
    for row in range(len(firsts)):
        frame, own = frames[row], samples[firsts[row] :]
        for i in range(len(window)):
            frame[i] = own[i] * window[i]


@kernel
def box_means(power: Array) -> Array:
    """(N, T, F): the means over five frames and three bins, with the edges repeated."""
    (sensors, frames, bins), found = power.shape, np.empty(power.shape, np.float32)
    sums = np.empty(bins + 2, np.float32)
    inner, after, last = sums[1:], sums[2:], frames - 1
    for n in range(sensors):
        for t in range(frames):
            a, b, c = power[n, max(t - 2, 0)], power[n, max(t - 1, 0)], power[n, t]
            d, e, means = power[n, min(t + 1, last)], power[n, min(t + 2, last)], found[n, t]
            for f in range(bins):
                inner[f] = a[f] + b[f] + c[f] + d[f] + e[f]
            sums[0], sums[bins + 1] = sums[1], sums[bins]
            for f in range(bins):
                means[f] = (sums[f] + inner[f] + after[f]) / np.float32(15)
    return found


@kernel
def overlap_add(sums: Array, frames: Array, phases: Array, window: Array, step: int) -> None:
    """Add the first complex `frames`, a `step` apart, times their `phases` and the `window`.

    Each frame begins at its middle and goes around.
    """
    half = len(window) // 2
    for row in range(len(phases)):
        for first in (0, half):
            into, own, weights = sums[row * step + first :], frames[row, half - first :], window[first:]
            for i in range(half):
                value = own[i] * phases[row]
                into[i] += complex(value.real * weights[i], value.imag * weights[i])


@kernel
def weigh_bins(weighed: Array, spectra: Array, power: Array, noise: Array, shares: Array) -> None:
    """`spectra` (T, F) times `shares`. A bin counts as far as its `power` is above its `noise`, and none for more."""
    for t in range(len(spectra)):
        for f in range(len(noise)):
            above = max(
                np.float32(1) - noise[f] / (np.float32(2) * power[t, f] + np.float32(1e-30)), np.float32(0)
            )
            gain = np.sqrt(above / (power[t, f] + noise[f])) * shares[t, f]
            weighed[t, f] = complex(spectra[t, f].real * gain, spectra[t, f].imag * gain)


@kernel
def pooled_power(highest: Array, values: Array, pooled: int) -> None:
    """Set each of `highest` to the most power among the next `pooled` of the complex `values`."""
    # No power is negative, so its bits are in the same order as itself, and the highest integer is found in vectors.
    for i in range(len(highest)):
        own, top = values[i * pooled :], np.int32(0)
        for j in range(pooled):
            top = max(top, np.float32(own[j].real * own[j].real + own[j].imag * own[j].imag).view(np.int32))
        highest[i] = np.int32(top).view(np.float32)
