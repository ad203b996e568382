"""Freeing a sensor that has locked on the wrong peaks, with H fixed.

One source at a time cannot leave such a trap: another source has taken the place that it needs. So each
pair of sources is moved at once, from tables of correlations on a grid of lags.
"""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from .newton import factor_block, move, set_arrivals, set_descent, solve_block
from .spectra import cross_spectrum, energy, set_phase, set_sensor_residual

PEAKS = 3
POLISH_STEPS = 3


@kernel
def cross_spectra(buffer: Array, R: Array, H: Array, k: int, c: Array, bins: int) -> None:
    """Set up the correlation of every row of R with waveform k."""
    for n in range(R.shape[0]):
        cross_spectrum(buffer, n, R, n, H, k, c, bins)


@kernel
def _add_overlap(row: Array, overlaps: Array, pair: int, lag: float, weight: float) -> None:
    """row[i] += weight * overlaps[pair, i - lag], interpolated; `lag` counts from the row's start."""
    whole = np.floor(lag)
    late, early = weight * (lag - whole), weight * (1.0 - lag + whole)
    start = (-int(whole) - 1) % (overlaps.shape[1] // 2)
    for i in range(len(row)):
        row[i] += (
            late * overlaps[pair, np.uint64(start + i)] + early * overlaps[pair, np.uint64(start + i + 1)]
        )


@kernel
def _next_peak(row: Array, below: float) -> int:
    """The highest positive local maximum under `below`, or -1."""
    best, height = -1, 0.0
    for i in range(1, len(row) - 1):
        if row[i] > height and row[i] < below and row[i] >= row[i - 1] and row[i] > row[i + 1]:
            best, height = i, row[i]
    return best


@kernel
def propose(
    new_W: Array, new_tau: Array, correlations: Array, overlaps: Array, W: Array, tau: Array,
    length: int, near: float,
) -> None:  # fmt: skip
    """For each sensor, the best other place for one pair of its arrivals.

    `correlations` (N, K, width) is of the residuals with the waveforms, around lag zero; `overlaps`
    (K K, 2 lags) is of the waveforms with each other, twice around the circle.
    A place within `near` samples of the present one is no other place.
    """
    sensors, sources = W.shape
    lags, width = overlaps.shape[1] // 2, correlations.shape[2]
    per_sample, reach = lags / length, width // 2
    own, first, second, gains = np.empty((sources, width)), np.empty(width), np.empty(width), np.empty(width)
    at = np.empty(sources)
    for n in range(sensors):
        for k in range(sources):
            at[k] = tau[n, k] * per_sample + reach
            for i in range(width):
                own[k, i] = correlations[n, k, i]
            _add_overlap(own[k], overlaps, k * sources + k, at[k], W[n, k])
        best = -np.inf
        for k in range(sources):
            for j in range(sources):
                if j == k:
                    continue
                for i in range(width):
                    first[i], second[i] = own[k, i], own[j, i]
                _add_overlap(first, overlaps, j * sources + k, at[j], W[n, j])
                _add_overlap(second, overlaps, k * sources + j, at[k], W[n, k])
                kk, jj, pair = overlaps[k * sources + k, 0], overlaps[j * sources + j, 0], k * sources + j
                now_k, now_j = (min(width - 1, max(0, round(at[k]))), min(width - 1, max(0, round(at[j]))))
                present = W[n, k] * first[now_k] + W[n, j] * second[now_j]
                a = np.inf
                for _ in range(PEAKS):
                    peak = _next_peak(first, a)
                    if peak < 0:
                        break
                    a, start = first[peak], lags - peak
                    stays = near * per_sample if abs(peak - at[k]) < near * per_sample else -1.0
                    here = at[j]
                    for i in range(width):
                        kj, b = overlaps[pair, np.uint64(start + i)], second[i]
                        wk, wj = jj * a - kj * b, kk * b - kj * a
                        allowed = (wk > 0.0) & (wj > 0.0) & (abs(i - here) > stays)
                        gains[i] = (a * wk + b * wj) / (1.001 * kk * jj - kj * kj) if allowed else 0.0
                    other = _next_peak(gains, np.inf)
                    if other < 0 or gains[other] - present <= best:
                        continue
                    best = gains[other] - present
                    for m in range(sources):
                        new_W[n, m], new_tau[n, m] = W[n, m], tau[n, m]
                    kj, b = overlaps[pair, start + other], second[other]
                    determinant = 1.001 * kk * jj - kj * kj
                    new_W[n, k] = (jj * a - kj * b) / determinant
                    new_W[n, j] = (kk * b - kj * a) / determinant
                    new_tau[n, k], new_tau[n, j] = (peak - reach) / per_sample, (other - reach) / per_sample


@kernel
def try_proposals(
    new_W: Array, new_tau: Array, vectors: Array, B: Array, ridge: Array, Y: Array, S: Array, new_E: Array,
    X: Array, R: Array, W: Array, tau: Array, H: Array, c: Array, omega: Array, length: int, longest: float,
) -> int:  # fmt: skip
    """Polish each sensor's proposal, and adopt it where it fits better; returns how many were adopted."""
    adopted = 0
    descent, step = vectors[0], vectors[1]
    for n in range(W.shape[0]):
        present, previous = energy(R, n, c), np.inf
        for steps in range(POLISH_STEPS + 1):
            for k in range(W.shape[1]):
                set_phase(new_E, n, k, 2 * np.pi * new_tau[n, k] / length)
            cost = set_sensor_residual(Y, X, new_W, new_E, H, c, n)
            if cost < present:
                adopted += 1
                for k in range(W.shape[1]):
                    W[n, k], tau[n, k] = new_W[n, k], new_tau[n, k]
                break
            if steps == POLISH_STEPS or cost - present > previous - cost:
                break
            previous = cost
            set_arrivals(S, new_E, H, n)
            set_descent(descent, S, Y, new_W, c, omega, n)
            factor_block(B, ridge, descent, S, new_W, c, omega, n, 1e-2)
            solve_block(step, B, descent, n)
            move(new_W, new_tau, step, n, longest)
    return adopted
