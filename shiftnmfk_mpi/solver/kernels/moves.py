"""Whole moves of the search, each as one kernel. `solver.moves` says what they do."""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from . import newton, relock, spectra, sweep, waveforms
from .fftw import Plan, call_back, cut_below, forward, inverse

# What stands in for missing samples: a plan of the whole length, the target and the weights (N, length), which are
# empty if nothing is missing, whether there is a baseline, and the arrays of any smooth `Backgrounds`.
# A weight of -1 marks a clipped sample, which counts only where the model is below it.
Filling = tuple[Plan, Array, Array, bool, Array, Array]
# What ties the delays to a model: the rows of `newton.precondition`, of which there are none if the delays are free;
# and the addresses of the Python functions that set those rows, make the delays follow the step, and take it back.
Ties = tuple[Array, int, int, int]


@kernel
def copy_into(target: Array, source: Array) -> None:
    """For (N, K) arrays. Assigning to a slice takes seconds to compile."""
    for n in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[n, k] = source[n, k]


@kernel
def total_energy(R: Array, c: Array) -> float:
    """The cost of a residual."""
    total = 0.0
    for n in range(R.shape[0]):
        total += spectra.energy(R, n, c)
    return total


@kernel
def normalise(W: Array, H: Array) -> None:
    """Give each column of W unit length, leaving the model as it is."""
    for k in range(W.shape[1]):
        norm = 0.0
        for n in range(W.shape[0]):
            norm += W[n, k] * W[n, k]
        norm = np.sqrt(norm) + 1e-150
        for n in range(W.shape[0]):
            W[n, k] /= norm
        for f in range(H.shape[2]):
            H[k, 0, f] *= norm
            H[k, 1, f] *= norm


@kernel
def clip(target: Array, H: Array, plan: Plan, bins: int, lowest: float) -> None:
    """Set `target` to the spectra `H`, with their waveforms held from `lowest` up."""
    waveforms.unload(plan[1], H, bins)
    cut_below(plan, lowest)
    waveforms.load(target, plan[1], bins, 1 / plan[0].shape[1])


@kernel
def _remove_background(row: Array, weights: Array, basis: Array, inverse: Array) -> None:
    sums = np.zeros(len(basis))
    for j in range(len(basis)):
        total = 0.0
        for t in range(len(row)):
            total += basis[j, t] * row[t] * (weights[t] == 1.0)
        sums[j] = total
    for j in range(len(basis)):
        amount = 0.0
        for i in range(len(basis)):
            amount += inverse[j, i] * sums[i]
        for t in range(len(row)):
            row[t] -= amount * basis[j, t]


@kernel
def hold(W: Array, tau: Array, bound: float) -> None:
    """Cut each source's delays to a span of `bound`, placed so that they move as little as may be."""
    for k in range(W.shape[1]):
        low, high = np.inf, -np.inf
        for n in range(W.shape[0]):
            low, high = min(low, tau[n, k]), max(high, tau[n, k])
        if high - low <= bound:
            continue
        high -= bound
        for _ in range(30):
            first, pull = (low + high) / 2, 0.0
            for n in range(W.shape[0]):
                pull += W[n, k] ** 2 * (tau[n, k] - min(max(tau[n, k], first), first + bound))
            low, high = (first, high) if pull > 0 else (low, first)
        for n in range(W.shape[0]):
            tau[n, k] = min(max(tau[n, k], low), low + bound)


@kernel
def _pin(B: Array, descent: Array, tau: Array, bound: float) -> None:
    """Keep out of the next step the delays that press against the bound."""
    sensors, sources = tau.shape
    for k in range(sources):
        low, high = np.inf, -np.inf
        for n in range(sensors):
            low, high = min(low, tau[n, k]), max(high, tau[n, k])
        for n in range(sensors):
            room = low + bound - tau[n, k] if descent[n, sources + k] > 0 else tau[n, k] - (high - bound)
            if room < 1e-6:
                B[n, sources + k, sources + k] = 0.0


@kernel
def impute(X: Array, R: Array, c: Array, bins: int, filling: Filling) -> float:
    """Let the model stand in for what was not recorded, and for the baseline. Returns the cost, which cannot rise."""
    plan, target, weights, has_baseline, basis, inverses = filling
    (time, spectrum, _, _), unseen = plan, 0.0
    if not len(weights):
        for n in range(X.shape[0] if has_baseline else 0):
            X[n, 0, 0] -= R[n, 0, 0]
            R[n, 0, 0] = 0.0
        return total_energy(R, c)
    length = time.shape[1]
    for n in range(X.shape[0]):
        for f in range(bins):
            X[n, 0, f] -= R[n, 0, f]
            X[n, 1, f] -= R[n, 1, f]
    waveforms.unload(spectrum, X, bins)
    inverse(plan)
    for n in range(X.shape[0]):
        total, weight = 0.0, 0.0
        for t in range(length):
            time[n, t] = target[n, t] - time[n, t] / length
            total += max(weights[n, t], 0.0) * time[n, t]
            weight += max(weights[n, t], 0.0)
        level = total / weight if has_baseline else 0.0
        if len(basis):
            _remove_background(time[n], weights[n], basis, inverses[n])
        for t in range(length):
            shortfall = time[n, t] - level
            time[n, t] = weights[n, t] * shortfall if weights[n, t] >= 0 else max(shortfall, 0.0)
            unseen += time[n, t] * (shortfall - time[n, t])
    forward(plan)
    waveforms.load(R, spectrum, bins, 1.0)
    for n in range(X.shape[0]):
        for f in range(bins):
            X[n, 0, f] += R[n, 0, f]
            X[n, 1, f] += R[n, 1, f]
    return total_energy(R, c) + length * unseen


@kernel
def centre(W: Array, tau: Array, E: Array, H: Array, length: int) -> None:
    """Move each source's audible delays, by whole samples, to the middle of the lags that are searched."""
    for k in range(W.shape[1]):
        loudest, early, late = 0.0, np.inf, -np.inf
        for n in range(W.shape[0]):
            loudest = max(loudest, W[n, k])
        for n in range(W.shape[0]):
            if W[n, k] >= 0.15 * loudest:
                early, late = min(early, tau[n, k]), max(late, tau[n, k])
        shift = np.rint((early + late) / 2)
        if not abs(shift) > 0:
            continue
        spectra.set_phase(E, np.int64(0), k, 2 * np.pi * shift / length)
        for f in range(H.shape[2]):
            a, b, p, q = E[0, k, 0, f], E[0, k, 1, f], H[k, 0, f], H[k, 1, f]
            H[k, 0, f], H[k, 1, f] = a * p - b * q, a * q + b * p
        for n in range(W.shape[0]):
            tau[n, k] -= shift
            spectra.set_phase(E, n, k, 2 * np.pi * tau[n, k] / length)


@kernel
def sweep_sources(
    sources: Array, R: Array, W: Array, tau: Array, E: Array, H: Array, c: Array, bins: int, length: int,
    around: Array, reach: float, lags: Plan, wave: Plan, lowest: float,
) -> None:  # fmt: skip
    """Refit each of `sources` in turn."""
    for k in sources:
        sweep.release(lags[1], R, W, E, H, c, k, bins)
        inverse(lags)
        sweep.align(wave[1], lags[0], R, W, tau, E, H, c, k, bins, length, around, reach)
        cut_below(wave, lowest)
        sweep.restore(wave[1], R, W, E, H, k, bins, 1 / wave[0].shape[1])


@kernel
def refine(
    state: tuple, scratch: tuple, band: tuple, waves: Plan, filling: Filling, steps: int, tolerance: float,
    pull: float, last: float, ties: Ties,
) -> float:  # fmt: skip
    """From the cost `last`; returns the new one."""
    X, R, W, tau, E, H = state
    S, L, B, Y, G, ridge, vectors = scratch
    c, omega, bins, length, pulse, bound, lowest = band
    descent, step, target, old = vectors[0], vectors[1], np.zeros_like(H), np.empty((2, *W.shape))
    (span, set_span, follow, take_back), damping, precision = ties, 0.03, min(0.05, 10 * tolerance)
    normalise(W, H)
    for number in range(steps):
        clip(target, H, waves, bins, lowest)
        if number == 0:
            waveforms.factor(L, W, E, pull)
        cost = new_cost = waveforms.project_factored(H, R, L, X, W, E, c, target, pull)
        copy_into(old[0], W)
        copy_into(old[1], tau)
        if len(span) and not call_back(set_span):
            return last
        for _ in range(4):
            newton.linearise(B, ridge, descent, S, R, W, E, H, c, omega, damping)
            _pin(B, descent, tau, bound)
            newton.conjugate_gradients(vectors, B, ridge, span, Y, G, S, L, W, E, c, omega, precision)
            newton.move_all(W, tau, step, pulse)
            hold(W, tau, bound)
            if len(span) and not call_back(follow):
                return last
            spectra.set_phases(E, tau, length)
            new_cost = waveforms.project(H, R, L, X, W, E, c, target, pull)
            if new_cost <= cost:
                damping = max(damping / 5, 1e-6)
                break
            damping *= 10
            copy_into(W, old[0])
            copy_into(tau, old[1])
            if len(span) and not call_back(take_back):
                return last
            spectra.set_phases(E, tau, length)
            waveforms.project(H, R, L, X, W, E, c, target, pull)
        before, last = last, impute(X, R, c, bins, filling)
        # Filling in missing samples gains too, and goes on gaining after the steps have become small.
        gain = max(cost - new_cost, before - last) if len(filling[2]) else cost - new_cost
        if gain < tolerance * cost:
            break
    return last


@kernel
def correlate(
    R: Array, H: Array, c: Array, bins: int, reach: int, lags: Plan, pairs: Plan
) -> tuple[Array, Array]:
    """The tables of `relock.propose`, for lags up to `reach` steps of the plans' grid."""
    sensors, count, grid = R.shape[0], H.shape[0], lags[0].shape[1]
    correlations, overlaps = np.empty((sensors, count, 2 * reach + 1)), np.empty((count * count, 2 * grid))
    for k in range(count):
        relock.cross_spectra(lags[1], R, H, k, c, bins)
        inverse(lags)
        relock.cross_spectra(pairs[1], H, H, k, c, bins)
        inverse(pairs)
        for n in range(sensors):
            for i in range(reach):
                correlations[n, k, i] = lags[0][n, np.uint64(grid - reach + i)]
            for i in range(reach + 1):
                correlations[n, k, np.uint64(reach + i)] = lags[0][n, i]
        for j in range(count):
            for i in range(grid):
                overlaps[j * count + k, i] = overlaps[j * count + k, np.uint64(grid + i)] = pairs[0][j, i]
    return correlations, overlaps


@kernel
def hold_positive(
    time: Array,
    X: Array,
    W: Array,
    E: Array,
    c: Array,
    waves: Plan,
    filling: Filling,
    steps: int,
    lowest: float,
) -> None:
    """Least squares for the waveforms `time` (K, length), from where they are and kept from `lowest` up, by ADMM.

    X holds all frequencies, and each column of W has unit length.
    """
    (count, length), bins, buffer = time.shape, waves[1].shape[1], waves[0]
    H, target = np.zeros((count, 2, X.shape[2])), np.zeros((count, 2, X.shape[2]))
    L, R, dual = np.zeros((count, count, 2, X.shape[2])), np.zeros_like(X), np.zeros_like(time)
    # First all but free, which is exact where the data allow it; then held to the constraint.
    for step in range(steps + 1):
        pull = 0.3 if step else 1e-3
        if step < 2:
            waveforms.factor(L, W, E, pull)
        for k in range(count):
            for t in range(length):
                buffer[k, t] = time[k, t] - dual[k, t]
        forward(waves)
        waveforms.load(target, waves[1], bins, 1.0)
        waveforms.solve(H, L, X, W, E, target, pull)
        waveforms.unload(waves[1], H, bins)
        inverse(waves)
        for k in range(count):
            for t in range(length):
                free = buffer[k, t] / length + dual[k, t]
                time[k, t] = max(free, lowest)
                dual[k, t] = free - time[k, t] if step else 0.0
        if step and len(filling[2]):
            spectra.set_residual(R, X, W, E, H, c)
            impute(X, R, c, bins, filling)
