"""The frequencies that a fit works on. Leaving out those that hold only noise is faster and more accurate."""

import copy
from functools import cached_property

import numpy as np

from ..model import angular_frequencies, bin_weights
from ..support.fourier import fast_length, irfft, rfft
from .kernels import BLOCK, waveforms
from .problem import Problem

# The share of the signal's energy that a band may leave out.
_SEARCH_TAIL = 5e-4
_POLISH_TAIL = 1e-7
# On a logarithmic axis the noise has no floor to tell it from signal, so the polish would take every frequency.
_STRETCHED_TAIL = 1e-4


def split(spectrum: np.ndarray, bins: int) -> np.ndarray:
    """The first `bins` of complex spectra (rows, ...) in the kernels' layout (rows, 2, F)."""
    result = np.zeros((len(spectrum), 2, -(-bins // BLOCK) * BLOCK))
    result[:, 0, :bins], result[:, 1, :bins] = spectrum[:, :bins].real, spectrum[:, :bins].imag
    return result


def join(spectrum: np.ndarray, bins: int) -> np.ndarray:
    """The inverse of `split`."""
    return spectrum[..., 0, :bins] + 1j * spectrum[..., 1, :bins]


class Band:
    """The first `bins` frequencies of a problem, and the constants that every fit on them needs.

    Nyquist is never among them: a real signal has no phase there, so it says nothing of a delay.
    """

    def __init__(self, problem: Problem, tail: float) -> None:
        """Keep the frequencies that hold all of the signal above the noise but a share `tail`."""
        power, self.noise = problem.spectrum
        excess = np.maximum(power - self.noise * (1 + 1.5 / np.sqrt(len(problem.data))), 0.0)
        needed = np.searchsorted(np.cumsum(excess), (1 - tail) * excess.sum()) if tail else len(power)
        width = max(-(-int(needed) // BLOCK), 2) * BLOCK
        self.problem = problem
        # Spectra lie flat at their ends, so until the polish the straight lines across the margin do as well.
        self.fills = tail < _SEARCH_TAIL or not problem.has_small_shifts or problem.hidden is not None
        self.length = problem.length
        self.bins = bins = min(width, (self.length + 1) // 2)
        self.grid = self.length if 2 * bins + 1 >= self.length else fast_length(2 * bins)
        self.X = split(rfft(problem.data), bins)
        self.c, self.omega, self.signal = (np.zeros(self.X.shape[2]) for _ in range(3))
        self.c[:bins] = bin_weights(self.length)[:bins]
        self.c[0] = 0.0 if problem.fits_baseline else 1.0
        self.omega[:bins] = angular_frequencies(self.length)[:bins]
        self.signal[:bins] = excess[:bins] + 1e-3 * self.noise
        self.total = float(waveforms.energies(self.X, self.c).sum())
        # About the half width of a typical pulse, in samples.
        self.pulse = float(np.sqrt(self.signal.sum() / (self.signal @ self.omega**2)))

    @cached_property
    def lag_scale(self) -> float:
        """The size of a typical delay in samples, from the correlation peaks of some pairs of sensors."""
        X = join(self.X, self.bins)
        X[:, 0] = 0.0
        peaks = [irfft(X * np.roll(X, step, 0).conj(), self.grid).argmax(axis=1) for step in (1, len(X) // 2)]
        lags = (np.concatenate(peaks) + self.grid // 2) % self.grid - self.grid // 2
        return min(
            float(np.median(np.abs(lags))) * self.length / self.grid + self.pulse, self.problem.max_lag
        )

    def blurred(self, width: float) -> "Band":
        """This band with details shorter than `width` samples faded from the cost."""
        band = copy.copy(self)
        band.c = self.c / (1 + (self.omega * width) ** 4)
        band.pulse = 1.5 * width
        return band


def search_band(problem: Problem) -> Band:
    """The frequencies that the search works on."""
    return _band_of(problem, _SEARCH_TAIL)


def polish_band(problem: Problem) -> Band:
    """Those of the polish."""
    return _band_of(problem, _POLISH_TAIL if problem.log_axis is None else _STRETCHED_TAIL)


def whole_band(problem: Problem) -> Band:
    """All that have a phase."""
    return _band_of(problem, 0.0)


def _band_of(problem: Problem, tail: float) -> Band:
    """The `Band`, which is made once for all of a problem's restarts."""
    problem = problem.searched
    if (key := ("band", tail)) not in problem.derived:
        problem.derived[key] = Band(problem, tail)
    return problem.derived[key]
