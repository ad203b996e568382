"""The peaks of a curve. SciPy has these too, but importing `scipy.signal` would cost every rank half a second."""

import numpy as np


def find_peaks(curve: np.ndarray) -> np.ndarray:
    """The samples that are above the one before and not below the next."""
    return 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))


def parabola_peak(before: np.ndarray, here: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How many samples past `here` the parabola through these three peaks."""
    return (after - before) / np.maximum(2 * (2 * here - before - after), 1e-30)


def prominence(curve: np.ndarray, peak: int) -> float:
    """How far one must go down from `peak` to reach higher ground, or an end."""
    lows = []
    for side in (curve[peak::-1], curve[peak:]):
        higher = np.flatnonzero(side > curve[peak])
        lows.append(side[: higher[0] if len(higher) else None].min())
    return float(curve[peak] - max(lows))


def crossings(curve: np.ndarray, peak: int, level: float) -> tuple[float, float]:
    """Where the curve last rose through `level` before `peak`, and next falls through it."""
    reaches = []
    for side in (curve[peak::-1], curve[peak:]):
        below = int(np.argmax(side <= level))
        reaches.append(below - (level - side[below]) / (side[below - 1] - side[below]) if below else 0.0)
    return peak - reaches[0], peak + reaches[1]


def running_max(values: np.ndarray, size: int) -> np.ndarray:
    """As `scipy.ndimage.maximum_filter1d`, by doubling the span. That has no branches, so it is vectorised."""
    padded = np.empty((*values.shape[:-1], values.shape[-1] + size - 1), values.dtype)
    first, end = size // 2, size // 2 + values.shape[-1]
    padded[..., :first], padded[..., first:end], padded[..., end:] = values[..., :1], values, values[..., -1:]
    span = 1
    while span < size:
        step = min(span, size - span)
        padded, span = np.maximum(padded[..., :-step], padded[..., step:]), span + step
    return padded
