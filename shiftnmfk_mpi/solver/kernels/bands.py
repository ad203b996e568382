"""The loops of the factorisation of spectrograms. The model of one band of one sensor n is

    M[t] = noise + sum over components c of W[c, n] * H_c[t - tau[c, n]]

where a delay between two frames takes from both. A band has `BLOCK` bins. Time and bin share one axis, with the bin
running fastest, so that a delay is an offset and every loop is long. The names are:

    V (bands, N, T * BLOCK)   the power         noise (bands, N, BLOCK)   present (N, T)
    H (bands, R * BLOCK)      all components' frames in turn; c has those from `rows[c]` up to `rows[c + 1]`
    W (bands, C, N)           tau (C, N)        the frame of V on which the first of H_c falls

A component's first and last frame are empty, so that no delay mixes it with the next.
"""

import numpy as np
from numpy import float32 as f32
from numpy import ndarray as Array

from ...support.compiled import kernel
from . import BLOCK

# Against a noise of about one. Smaller numbers would soon be denormal, which is slow.
_NOTHING = f32(1e-12)


@kernel
def _overlap(tau: float, first: int, end: int, values: int) -> tuple[int, int, int, f32]:
    """Where a component's rows meet V's axis and H's, over how many values, and the share of the frame before."""
    whole = int(np.floor(tau))
    low, high = max(1, -whole), min(end - first, values // BLOCK - whole)
    return (whole + low) * BLOCK, (first + low) * BLOCK, max(high - low, 0) * BLOCK, f32(tau - whole)


@kernel
def _add_component(M: Array, H: Array, first: int, end: int, W: f32, tau: float) -> None:
    at, row, count, late = _overlap(tau, first, end, len(M))
    model, now, before, of_now, of_before = M[at:], H[row:], H[row - BLOCK :], W * (f32(1) - late), W * late
    for i in range(count):
        model[i] += of_now * now[i] + of_before * before[i]


@kernel
def add_components(
    M: Array, H: Array, rows: Array, chosen: Array, W: Array, tau: Array, n: int, first: int
) -> None:
    """The `chosen` ones, to all the bands of sensor n from the frame `first` on."""
    for band in range(len(M)):
        for c in chosen:
            _add_component(M[band], H[band], rows[c], rows[c + 1], W[band, c, n], tau[c, n] - first)


@kernel
def _set_ratios(
    up: Array, down: Array, V: Array, noise: Array, present: Array, H: Array, rows: Array, W: Array, tau: Array,
    freedom: f32,
) -> None:  # fmt: skip
    """The two parts of the loss's gradient in one sensor's model: V / M^2, held down where V is wild, and 1 / M."""
    for t in range(len(present)):
        frame = down[t * BLOCK :]
        for f in range(BLOCK):
            frame[f] = noise[f]
    for c in range(len(W)):
        _add_component(down, H, rows[c], rows[c + 1], W[c], tau[c])
    for i in range(len(V)):
        inverse = f32(1) / down[i]
        ratio = V[i] * inverse
        up[i], down[i] = inverse * ratio * (freedom + f32(1)) / (freedom + ratio), inverse
    for t in range(len(present)):
        if not present[t]:
            for i in range(t * BLOCK, (t + 1) * BLOCK):
                up[i] = down[i] = 0.0


@kernel
def _gather(sums: Array, ratios: Array, first: int, end: int, W: f32, tau: float) -> None:
    """The adjoint of `_add_component`, for `ratios` with one more frame of zeros at either end."""
    whole = int(np.floor(tau))
    low, high = max(1, -whole - 1), min(end - first - 1, len(ratios) // BLOCK - 2 - whole)
    now, after = ratios[(whole + low + 1) * BLOCK :], ratios[(whole + low + 2) * BLOCK :]
    into, of_now, of_after = sums[(first + low) * BLOCK :], W * f32(1 - tau + whole), W * f32(tau - whole)
    for i in range((high - low) * BLOCK):
        into[i] += of_now * now[i] + of_after * after[i]


@kernel
def update_sounds(
    H: Array,
    V: Array,
    noise: Array,
    present: Array,
    rows: Array,
    W: Array,
    tau: Array,
    freedom: float,
    steps: int,
) -> None:
    """So many multiplicative `steps` of H, a band at a time, which then stays in the cache."""
    ups, downs = np.zeros(V.shape[2] + 2 * BLOCK, f32), np.zeros(V.shape[2] + 2 * BLOCK, f32)
    up, down = np.empty(H.shape[1], f32), np.empty(H.shape[1], f32)
    for band in range(len(V)):
        own = H[band]
        for _ in range(steps):
            for i in range(len(own)):
                up[i], down[i] = 0.0, 1e-30
            for n in range(V.shape[1]):
                _set_ratios(
                    ups[BLOCK:-BLOCK], downs[BLOCK:-BLOCK], V[band, n], noise[band, n], present[n], own, rows,
                    W[band, :, n], tau[:, n], f32(freedom),
                )  # fmt: skip
                for c in range(len(tau)):
                    _gather(up, ups, rows[c], rows[c + 1], W[band, c, n], tau[c, n])
                    _gather(down, downs, rows[c], rows[c + 1], W[band, c, n], tau[c, n])
            for i in range(len(own)):
                value = own[i] * up[i] / down[i]
                own[i] = value if value > _NOTHING else f32(0.0)


@kernel
def pull_on_paths(
    H: Array, V: Array, noise: Array, present: Array, rows: Array, W: Array, tau: Array, freedom: float
) -> Array:
    """(4, bands, C, N): how the loss pulls the logarithm of W up and down; its fall along tau, and its curvature."""
    pulls = np.zeros((4, W.shape[0], W.shape[1], W.shape[2]))
    ups, downs = np.empty(V.shape[2], f32), np.empty(V.shape[2], f32)
    for band in range(len(V)):
        own = H[band]
        for n in range(V.shape[1]):
            _set_ratios(
                ups,
                downs,
                V[band, n],
                noise[band, n],
                present[n],
                own,
                rows,
                W[band, :, n],
                tau[:, n],
                f32(freedom),
            )
            for c in range(len(tau)):
                at, row, count, late = _overlap(tau[c, n], rows[c], rows[c + 1], len(ups))
                now = own[row:]
                before = own[row - BLOCK :]
                up = ups[at:]
                down = downs[at:]
                weight = W[band, c, n]
                upward = downward = slope = curvature = f32(0.0)
                for i in range(count):
                    moved = weight * (before[i] - now[i])
                    part = weight * now[i] + late * moved
                    upward += part * up[i]
                    downward += part * down[i]
                    slope += moved * (up[i] - down[i])
                    curvature += moved * down[i] * moved * down[i]
                pulls[0, band, c, n], pulls[1, band, c, n] = upward, downward
                pulls[2, band, c, n], pulls[3, band, c, n] = slope, curvature
    return pulls
