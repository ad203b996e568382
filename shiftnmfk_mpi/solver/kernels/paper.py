"""The updates of the published solver. Each leaves the residual R in step with the factors."""

import numpy as np
from numpy import ndarray as Array

from ...support.algebra import solve_small
from ...support.compiled import kernel
from . import newton, spectra, waveforms
from .fftw import Plan, forward, inverse
from .moves import Filling, impute, total_energy

TINY = 1e-12
# In samples. While H is still flat, a full Newton step would throw a delay anywhere.
LONGEST_STEP = 0.5
_LARGEST_RATIO = 100.0
_MOST_ROOTS = 12
_BOLDER_EVERY = 4  # Iterations, after which a longer step of H is tried.


@kernel
def _pull_back(plan: Plan, G: Array, Z: Array, W: Array, E: Array, bins: int) -> None:
    """Leave in the plan's time buffer the adjoint of the mixing, applied to the spectra Z. G is scratch."""
    for k in range(W.shape[1]):
        for f in range(G.shape[2]):
            G[k, 0, f] = G[k, 1, f] = 0.0
        for n in range(W.shape[0]):
            spectra.add_sensor(G, E, Z, n, k, W[n, k])
    waveforms.unload(plan[1], G, bins)
    inverse(plan)


@kernel
def update_waveforms(time: Array, state: tuple, c: Array, bins: int, plan: Plan, roots: int) -> int:
    """The multiplicative update of the waveforms `time` (K, length), by the square of its ratios.

    Each of the `roots` halves that exponent, and more are taken until the cost falls. Returns how many were.
    """
    X, R, W, _, E, H = state
    (count, length), buffer = time.shape, plan[0]
    G, ratio, cost = np.zeros_like(H), np.empty_like(time), total_energy(R, c)
    _pull_back(plan, G, X, W, E, bins)
    heard = buffer.copy()
    _pull_back(plan, G, R, W, E, bins)
    for k in range(count):
        for t in range(length):
            own = max(heard[k, t], TINY) / max(heard[k, t] - buffer[k, t], TINY)
            ratio[k, t] = min(max(own, 1 / _LARGEST_RATIO), _LARGEST_RATIO) ** 2
    for taken in range(_MOST_ROOTS):
        for k in range(count if taken else 0):
            for t in range(length):
                ratio[k, t] = np.sqrt(ratio[k, t])
        if taken < roots:
            continue
        for k in range(count):
            for t in range(length):
                buffer[k, t] = max(time[k, t] * ratio[k, t], TINY)
        forward(plan)
        waveforms.load(G, plan[1], bins, 1.0)
        if spectra.set_residual(R, X, W, E, G, c) <= cost:
            waveforms.load(H, plan[1], bins, 1.0)
            for k in range(count):
                for t in range(length):
                    time[k, t] = buffer[k, t]
            return taken
    spectra.set_residual(R, X, W, E, H, c)
    return _MOST_ROOTS - 1


@kernel
def update_weights(state: tuple, c: Array) -> None:
    """The multiplicative update of W."""
    X, R, W, _, E, H = state
    for n in range(len(W)):
        for k in range(len(H)):
            heard, left = 0.0, 0.0
            for f in range(len(c)):
                a, b, p, q = E[n, k, 0, f], E[n, k, 1, f], H[k, 0, f], H[k, 1, f]
                re, im = c[f] * (a * p - b * q), c[f] * (a * q + b * p)
                heard += re * X[n, 0, f] + im * X[n, 1, f]
                left += re * R[n, 0, f] + im * R[n, 1, f]
            W[n, k] = max(W[n, k] * max(heard, TINY) / max(heard - left, TINY), TINY)
        spectra.set_sensor_residual(R, X, W, E, H, c, n)


@kernel
def _adopt(state: tuple, c: Array, length: int, n: int, weights: Array, delays: Array, forced: bool) -> bool:
    """Give sensor n these `weights` and `delays` (K,) if they fit it better or are `forced`; returns whether."""
    X, R, W, tau, E, H = state
    before = spectra.energy(R, n, c)
    for attempt in range(2):  # The second swap undoes the first.
        for k in range(len(H)):
            W[n, k], weights[k] = weights[k], W[n, k]
            tau[n, k], delays[k] = delays[k], tau[n, k]
            spectra.set_phase(E, n, k, 2 * np.pi * tau[n, k] / length)
        cost = spectra.set_sensor_residual(R, X, W, E, H, c, n)
        if attempt == 0 and (forced or cost <= before):
            return True
    return False


@kernel
def update_delays(state: tuple, S: Array, c: Array, omega: Array, length: int, strides: Array) -> None:
    """A Newton-Raphson step on each sensor's delays, shortened by its one of the `strides`, which adapt."""
    _, R, W, tau, E, H = state
    count = len(H)
    descent, hessian = np.empty((len(W), 2 * count)), np.empty((count, count))
    weights, step = np.empty(count), np.empty(count)
    for n in range(len(W)):
        newton.set_arrivals(S, E, H, n)
        newton.set_descent(descent, S, R, W, c, omega, n)
        trace = 0.0
        for k in range(count):
            for j in range(k, count):
                curve = 0.0
                for f in range(len(c)):
                    alike = S[n, k, 0, f] * S[n, j, 0, f] + S[n, k, 1, f] * S[n, j, 1, f]
                    curve += c[f] * omega[f] * omega[f] * alike
                hessian[k, j] = W[n, k] * W[n, j] * curve
            trace += hessian[k, k]
        for k in range(count):
            hessian[k, k] += 1e-9 * trace + TINY
            step[k], weights[k] = descent[n, count + k], W[n, k]
        solve_small(hessian, step)
        for k in range(count):
            step[k] = tau[n, k] + strides[n] * min(max(step[k], -LONGEST_STEP), LONGEST_STEP)
        is_better = _adopt(state, c, length, n, weights, step, False)
        strides[n] = min(2 * strides[n], 1.0) if is_better else max(strides[n] / 2, 1e-4)


@kernel
def correlate(state: tuple, c: Array, bins: int, lags: Plan, k: int, reach: int, forced: bool) -> None:
    """Take source k's weights and whole delays, up to `reach`, from its correlation with what the others leave."""
    _, R, W, tau, E, H = state
    correlation, length = lags[0], lags[0].shape[1]
    for n in range(len(W)):
        spectra.add_source(R, E, H, n, k, W[n, k])
        spectra.cross_spectrum(lags[1], n, R, n, H, k, c, bins)
        spectra.add_source(R, E, H, n, k, -W[n, k])
    inverse(lags)
    for n in range(len(W)):
        best = 0
        for lag in range(-reach, reach + 1):
            if correlation[n, lag % length] > correlation[n, best % length]:
                best = lag
        weights, delays = W[n].copy(), tau[n].copy()
        weights[k] = max(correlation[n, best % length] / spectra.energy(H, k, c), TINY)
        delays[k] = best
        _adopt(state, c, length, n, weights, delays, forced)


@kernel
def iterate(
    time: Array, state: tuple, band: tuple, waves: Plan, filling: Filling, strides: Array, roots: int,
    iterations: int,
) -> int:  # fmt: skip
    """So many `iterations` of the three updates. Returns the `roots` for the next update of the waveforms."""
    c, omega, bins, length = band
    S = np.zeros_like(state[4])
    for iteration in range(iterations):
        roots = update_waveforms(
            time, state, c, bins, waves, roots - 1 if iteration % _BOLDER_EVERY == 0 else roots
        )
        update_delays(state, S, c, omega, length, strides)
        update_weights(state, c)
        impute(state[0], state[1], c, bins, filling)
    return roots
