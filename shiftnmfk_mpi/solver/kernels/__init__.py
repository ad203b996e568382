"""The compiled loops between the transforms.

A spectrum is stored split, as (2, F): real parts, then imaginary parts, which is what SIMD wants. F is a
multiple of `BLOCK`; bins past the band hold zeros. The names are the same in every kernel:

    X (N, 2, F)     the records            R (N, 2, F)      their residual
    H (K, 2, F)     the waveforms          E (N, K, 2, F)   the phases exp(-i omega tau)
    W, tau (N, K)   weights and delays     c (F,)           each bin's weight in the cost
"""

BLOCK = 16
