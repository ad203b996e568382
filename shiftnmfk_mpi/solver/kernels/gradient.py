"""The model and its adjoint over all frequencies, straight between FFTW's buffers."""

from numpy import ndarray as Array

from ...support.compiled import kernel
from .newton import set_arrivals, set_descent
from .spectra import add_sensor, add_source, from_buffer, to_buffer


@kernel
def synthesise(buffer: Array, Y: Array, W: Array, E: Array, H: Array) -> None:
    """Put the model's spectrum in `buffer`. Y (as R) is scratch."""
    for n in range(W.shape[0]):
        for f in range(Y.shape[2]):
            Y[n, 0, f] = Y[n, 1, f] = 0.0
        for k in range(W.shape[1]):
            add_source(Y, E, H, n, k, W[n, k])
        to_buffer(buffer, n, Y, n, buffer.shape[1])


@kernel
def pull_back(
    out: Array,
    G: Array,
    buffer: Array,
    Y: Array,
    S: Array,
    W: Array,
    E: Array,
    H: Array,
    c: Array,
    omega: Array,
) -> None:
    """From the spectrum of a loss's slope in `buffer`, its derivatives by (W, tau) in `out` and by H in G."""
    for n in range(W.shape[0]):
        from_buffer(Y, n, buffer, n, buffer.shape[1], 1.0)
        set_arrivals(S, E, H, n)
        set_descent(out, S, Y, W, c, omega, n)
        for k in range(W.shape[1]):
            add_sensor(G, E, Y, n, k, W[n, k])
