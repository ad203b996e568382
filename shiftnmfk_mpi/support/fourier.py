"""Planned FFTW transforms over fixed, aligned buffers."""

import threading
from functools import cache, lru_cache

import numpy as np
import pyfftw

# A measured plan depends on timings, so two ranks could round differently. An estimated one cannot.
_FLAGS = ("FFTW_ESTIMATE",)


class Transform:
    """DFTs of `rows` signals at once, between `time` (rows, length) and `spectrum` (rows, bins).

    Neither direction scales, so a round trip multiplies by `length`. `inverse` spoils `spectrum`. The signals
    are of this `kind`, and the spectrum of complex ones has all the bins.
    """

    def __init__(self, rows: int, length: int, kind: type) -> None:
        bins = length if issubclass(kind, np.complexfloating) else length // 2 + 1
        self.time = pyfftw.zeros_aligned((rows, length), dtype=kind, n=64)
        self.spectrum = pyfftw.zeros_aligned((rows, bins), dtype=np.result_type(kind, np.complex64), n=64)
        self.forward = pyfftw.FFTW(self.time, self.spectrum, flags=_FLAGS, threads=1).execute
        self.inverse = pyfftw.FFTW(
            self.spectrum, self.time, direction="FFTW_BACKWARD", flags=_FLAGS, threads=1
        ).execute
        # For kernels, which may use it for as long as this object lives.
        self.handle = self.time, self.spectrum, id(self.forward), id(self.inverse)


def transform(rows: int, length: int, kind: type = np.float64) -> Transform:
    """This thread's plan for a shape. Its buffers are shared, so they keep nothing between steps."""
    return _planned(rows, length, kind, threading.get_ident())


@lru_cache(maxsize=64)
def _planned(rows: int, length: int, kind: type, thread: int) -> Transform:
    return Transform(rows, length, kind)


def rfft(signals: np.ndarray) -> np.ndarray:
    """As `numpy.fft.rfft`, for (rows, length)."""
    plan = transform(*signals.shape)
    plan.time[:] = signals
    plan.forward()
    return plan.spectrum.copy()


def irfft(spectra: np.ndarray, length: int) -> np.ndarray:
    """As `numpy.fft.irfft`, for (rows, bins); bins that are not given are zero."""
    plan = transform(len(spectra), length)
    plan.spectrum[:, : spectra.shape[1]] = spectra
    plan.spectrum[:, spectra.shape[1] :] = 0.0
    plan.inverse()
    return plan.time * (1 / length)


@cache
def fast_length(least: int) -> int:
    """The smallest multiple of 4 from `least` up whose only prime factors are 2, 3 and 5."""
    length = -(-least // 4) * 4
    while 30**40 % length:
        length += 4
    return length
