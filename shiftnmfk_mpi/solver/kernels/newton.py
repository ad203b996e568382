"""Gauss-Newton steps on the weights and delays.

The unknowns of a sensor are its K weights and then its K delays, so a step is (N, 2K). With H projected out,
the matrix is one block per sensor minus a product that couples them all. It is never formed: conjugate
gradients, preconditioned by the blocks, apply it in time linear in N and F.
"""

import numpy as np
from numpy import ndarray as Array

from ...support.compiled import kernel
from .spectra import add_sensor, add_source
from .waveforms import substitute

MOST_ITERATIONS = 16


@kernel
def set_arrivals(S: Array, E: Array, H: Array, n: int) -> None:
    """S[n, k] = E[n, k] * H[k]: each waveform as it reaches sensor n."""
    for k in range(H.shape[0]):
        for f in range(H.shape[2]):
            a, b, p, q = E[n, k, 0, f], E[n, k, 1, f], H[k, 0, f], H[k, 1, f]
            S[n, k, 0, f], S[n, k, 1, f] = a * p - b * q, a * q + b * p


@kernel
def set_descent(out: Array, S: Array, R: Array, W: Array, c: Array, omega: Array, n: int) -> None:
    """out[n] = J' R[n], for the Jacobian J of sensor n's model."""
    sources = W.shape[1]
    for k in range(sources):
        along, across = 0.0, 0.0
        for f in range(R.shape[2]):
            a, b, p, q = S[n, k, 0, f], S[n, k, 1, f], c[f] * R[n, 0, f], c[f] * R[n, 1, f]
            along += a * p + b * q
            across += omega[f] * (b * p - a * q)
        out[n, k], out[n, sources + k] = along, W[n, k] * across


@kernel
def factor_block(
    B: Array, ridge: Array, descent: Array, S: Array, W: Array, c: Array, omega: Array, n: int, damping: float
) -> None:
    """Cholesky factor B[n] of sensor n's own J' J plus the damping, which goes to ridge[n]."""
    sources = W.shape[1]
    for k in range(sources):
        for j in range(k + 1):
            level, slope, curve = 0.0, 0.0, 0.0
            for f in range(S.shape[3]):
                a, b, p, q = S[n, k, 0, f], S[n, k, 1, f], S[n, j, 0, f], S[n, j, 1, f]
                re, im = c[f] * (a * p + b * q), c[f] * (a * q - b * p)
                level += re
                slope += omega[f] * im
                curve += omega[f] * omega[f] * re
            B[n, k, j] = level
            B[n, sources + k, sources + j] = W[n, k] * W[n, j] * curve
            B[n, sources + j, k] = W[n, j] * slope
            B[n, sources + k, j] = -W[n, k] * slope
        # A weight at zero that wants to fall is held there. A faint arrival's delay moves warily.
        held = W[n, k] <= 0.0 and descent[n, k] < 0.0
        ridge[n, k] = level * (1e8 if held else damping) + 1e-30
        ridge[n, sources + k] = curve * damping * (W[n, k] ** 2 + 0.1 / W.shape[0]) + 1e-30
    for i in range(2 * sources):
        B[n, i, i] += ridge[n, i]
        for j in range(i + 1):
            value = B[n, i, j]
            for m in range(j):
                value -= B[n, i, m] * B[n, j, m]
            B[n, i, j] = value * B[n, j, j] if j < i else 1.0 / np.sqrt(max(value, ridge[n, i]))


@kernel
def solve_block(out: Array, B: Array, right: Array, n: int) -> None:
    """out[n] = ``(B[n] B[n]')^-1 right[n]``."""
    size = out.shape[1]
    for i in range(size):
        value = right[n, i]
        for j in range(i):
            value -= B[n, i, j] * out[n, j]
        out[n, i] = value * B[n, i, i]
    for i in range(size - 1, -1, -1):
        value = out[n, i]
        for j in range(i + 1, size):
            value -= B[n, j, i] * out[n, j]
        out[n, i] = value * B[n, i, i]


@kernel
def move(W: Array, tau: Array, step: Array, n: int, longest: float) -> None:
    """Take sensor n's step, keeping weights non-negative and each delay's change within `longest`."""
    sources = W.shape[1]
    for k in range(sources):
        W[n, k] = max(W[n, k] + step[n, k], 0.0)
        tau[n, k] += min(longest, max(-longest, step[n, sources + k]))


@kernel
def move_all(W: Array, tau: Array, step: Array, longest: float) -> None:
    """`move` every sensor."""
    for n in range(W.shape[0]):
        move(W, tau, step, n, longest)


@kernel
def linearise(
    B: Array, ridge: Array, descent: Array, S: Array, R: Array, W: Array, E: Array, H: Array,
    c: Array, omega: Array, damping: float,
) -> None:  # fmt: skip
    """Set the arrivals S, the descent direction, and the damped blocks of every sensor."""
    for n in range(W.shape[0]):
        set_arrivals(S, E, H, n)
        set_descent(descent, S, R, W, c, omega, n)
        factor_block(B, ridge, descent, S, W, c, omega, n, damping)


@kernel
def apply_matrix(
    out: Array,
    step: Array,
    Y: Array,
    G: Array,
    S: Array,
    L: Array,
    W: Array,
    E: Array,
    c: Array,
    omega: Array,
) -> None:
    """out = J' (1 - A (A* A + pull)^-1 A*) J step. Y (as R) and G (as H) are scratch."""
    sensors, sources = W.shape
    for k in range(sources):
        for f in range(Y.shape[2]):
            G[k, 0, f] = G[k, 1, f] = 0.0
    for n in range(sensors):
        for f in range(Y.shape[2]):
            Y[n, 0, f] = Y[n, 1, f] = 0.0
        for k in range(sources):
            gain, lag = step[n, k], W[n, k] * step[n, sources + k]
            for f in range(Y.shape[2]):
                a, b, turn = S[n, k, 0, f], S[n, k, 1, f], lag * omega[f]
                Y[n, 0, f] += gain * a + turn * b
                Y[n, 1, f] += gain * b - turn * a
        for k in range(sources):
            add_sensor(G, E, Y, n, k, W[n, k])
    substitute(G, L)
    for n in range(sensors):
        for k in range(sources):
            add_source(Y, E, G, n, k, -W[n, k])
        set_descent(out, S, Y, W, c, omega, n)


@kernel
def precondition(out: Array, B: Array, right: Array, span: Array) -> float:
    """Apply the preconditioner; returns <right, out>.

    With rows in `span` (rows, N, K), the delays' part is ``span' span right``, so that the whole search
    stays within the delay patterns that those rows span.
    """
    sensors, sources = span.shape[1], span.shape[2]
    for n in range(sensors):
        solve_block(out, B, right, n)
    if span.shape[0]:
        for n in range(sensors):
            for k in range(sources):
                out[n, k], out[n, sources + k] = right[n, k] * B[n, k, k] ** 2, 0.0
    for row in range(span.shape[0]):
        amount = 0.0
        for n in range(sensors):
            for k in range(sources):
                amount += span[row, n, k] * right[n, sources + k]
        for n in range(sensors):
            for k in range(sources):
                out[n, sources + k] += amount * span[row, n, k]
    total = 0.0
    for n in range(sensors):
        for i in range(2 * sources):
            total += right[n, i] * out[n, i]
    return total


@kernel
def conjugate_gradients(
    vectors: Array, B: Array, ridge: Array, span: Array, Y: Array, G: Array, S: Array, L: Array,
    W: Array, E: Array, c: Array, omega: Array, tolerance: float,
) -> float:  # fmt: skip
    """Solve for the step; returns the fall in cost that the linear model promises.

    `vectors` (5, N, 2K) holds the descent direction in row 0 on entry, and the step in row 1 on return.
    """
    residual, step, search, scaled, image = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    sensors, size = step.shape
    for n in range(sensors):
        for i in range(size):
            step[n, i] = search[n, i] = 0.0
    promise, previous = 0.0, 1.0
    for _ in range(MOST_ITERATIONS):
        current = precondition(scaled, B, residual, span)
        for n in range(sensors):
            for i in range(size):
                search[n, i] = scaled[n, i] + current / previous * search[n, i]
        apply_matrix(image, search, Y, G, S, L, W, E, c, omega)
        curvature = 0.0
        for n in range(sensors):
            for i in range(size):
                image[n, i] += ridge[n, i] * search[n, i]
                curvature += search[n, i] * image[n, i]
        if not (curvature > 0.0 and current > 0.0):
            break
        length = current / curvature
        for n in range(sensors):
            for i in range(size):
                step[n, i] += length * search[n, i]
                residual[n, i] -= length * image[n, i]
        promise += length * current
        if length * current < tolerance * promise:
            break
        previous = current
    return promise
