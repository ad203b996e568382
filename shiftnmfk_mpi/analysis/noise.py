"""What a fit leaves unexplained, and the noise that it shows: by sensor, by frequency and by the signal's level.

With the waveforms free, each frequency's residual has exactly n - K degrees of freedom, which makes its size a fair
measure of the noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..solver import Factors, Problem, phases, residual
from ..support.fourier import irfft, rfft
from ..support.levels import bridge_gaps, smooth

# Edges of the classes of signal level, in standard deviations of the noise.
LEVELS = np.array([1.0, 3.0, 10.0, 30.0])
_COMPARED_SHARE = 0.2  # Of the squares of a source's weights.


@dataclass(frozen=True)
class Projection:
    """Records X (F, n) and mixing matrices A (F, n, K), both with each sensor divided by its noise.

    `basis` (F, n, K) spans A's columns and R (F, n) is X's part outside them. `freedom` (n,) is the share of
    each sensor's noise that stays in R.
    """

    X: np.ndarray
    A: np.ndarray
    basis: np.ndarray
    R: np.ndarray
    freedom: np.ndarray

    def power(self, bins: slice) -> np.ndarray:
        """(F, n): the residual's power in `bins`."""
        return np.abs(self.R[bins]) ** 2


def completed(problem: Problem, factors: Factors) -> np.ndarray:
    """The spectra (F, n) of the data with the model standing in for missing samples, less the baseline."""
    return rfft(factors.model() + residual(problem, factors) - factors.offset[:, None]).T


def where_compared(problem: Problem, factors: Factors) -> Factors:
    """With straight lines in the waveforms where few sensors recorded them. Those parts tell nothing of the delays."""
    if problem.present is None:
        return factors
    H = factors.H.copy()
    for waveform, W, tau in zip(H, factors.W.T, np.rint(factors.tau.T).astype(int), strict=True):
        heard = W**2 @ np.array([np.roll(row, -lag) for row, lag in zip(problem.mask, tau, strict=True)])
        waveform[heard < _COMPARED_SHARE * heard.max()] = np.nan
    return replace(factors, H=bridge_gaps(H))


def mixing(W: np.ndarray, tau: np.ndarray, length: int, noise: np.ndarray) -> np.ndarray:
    """The matrices A (F, n, K) of `Projection`."""
    return ((W / noise[:, None])[:, :, None] * phases(tau, length)).transpose(2, 0, 1)


def project(X: np.ndarray, W: np.ndarray, tau: np.ndarray, length: int, noise: np.ndarray) -> Projection:
    """Project X (F, n) off what any waveforms could give with these weights and delays (n, K)."""
    X = X / noise
    A = mixing(W, tau, length, noise)
    basis = np.linalg.qr(A)[0] if W.size else A
    R = X - (basis @ (basis.conj().transpose(0, 2, 1) @ X[:, :, None]))[:, :, 0]
    return Projection(
        X, A, basis, R, np.maximum(1 - np.mean(np.sum(np.abs(basis) ** 2, axis=2), axis=0), 1e-3)
    )


def inner_bins(length: int) -> slice:
    """All bins but zero, which a baseline moves, and Nyquist, which has no phase."""
    return slice(1, (length + 1) // 2)


@dataclass(frozen=True)
class Noise:
    """A DFT bin of a sensor has the variance ``(sensors[n]) ** 2 * colour[f]``.

    `local` (n, K) is the factor on a delay's variance for gaps, and for noise that grows with the signal.
    """

    sensors: np.ndarray
    colour: np.ndarray
    local: np.ndarray


def estimate_noise(problem: Problem, factors: Factors) -> Noise:
    """Measure the noise in what `factors` leave."""
    (sensors, count), length = factors.W.shape, problem.length
    bins, X = inner_bins(length), completed(problem, factors)
    present = np.ones(problem.data.shape, bool) if problem.present is None else problem.present
    recorded = present.mean(axis=1)
    least = 1e-16 * np.mean(np.abs(X) ** 2)
    # The weights and delays have themselves taken up some of the noise.
    unspent = max(1 - 2 * count / (length * recorded.mean() * (1 - count / sensors)), 0.25)
    units = problem.scale / problem.scale.max()
    levels = np.ones(sensors)
    for _ in range(2):
        fit = project(X, factors.W, factors.tau, length, levels)
        variances = (fit.power(bins).mean(axis=0) * levels**2 / (fit.freedom * recorded * unspent)) + least
        levels = np.sqrt(_shrunk(variances * units**2, 2 / (length * recorded * fit.freedom))) / units

    fit = project(X, factors.W, factors.tau, length, levels)
    power = fit.power(bins).sum(axis=1) / (np.sum(fit.freedom * recorded) * unspent) + 1e-6
    width = max(3, len(power) // 30, 40 // (sensors - count)) | 1
    colour = np.ones(len(X))
    colour[bins] = _shrunk(smooth(power, width), np.full(len(power), 1 / (width * (sensors - count))))
    colour[0], colour[bins.stop :] = colour[1], colour[bins.stop - 1]

    squares = irfft(fit.R.T, length) ** 2 / fit.freedom[:, None]
    squares /= np.mean(squares, where=present) + 1e-300
    model = factors.model()
    # From the record's median, so that a dip is classed as a peak is.
    heights = np.abs(model - np.median(model[:, : problem.samples], axis=1, keepdims=True))
    classes = np.searchsorted(LEVELS, heights * np.sqrt(length) / levels[:, None])
    counts = np.bincount(classes[present], minlength=len(LEVELS) + 1)
    by_class = (np.bincount(classes[present], squares[present], len(counts)) + 10) / (counts + 10)
    by_class = np.clip(
        1.0, by_class / (1 + np.sqrt(2 / (counts + 10))), by_class * (1 + np.sqrt(2 / (counts + 10)))
    )
    relative = by_class[classes]
    if problem.settings.loss == "kl":
        # The residual understates the noise at the highest peaks, which the fit follows. Counts have a law.
        means = np.maximum(model + (problem.floor / problem.scale)[:, None], 1e-300)
        relative = np.maximum(relative, means / np.mean(means, axis=1, where=present, keepdims=True))
    local = np.empty((sensors, count))
    for k in range(count):
        slopes = np.gradient(irfft(fit.A[:, :, k].T * rfft(factors.H[[k]]), length), axis=1) ** 2 + 1e-300
        useful = slopes * _compared(present, factors.tau[:, k])
        heard = useful.sum(axis=1) + 1e-6 * slopes.sum(axis=1)
        local[:, k] = np.maximum(np.sum(useful * relative, axis=1) / heard, 1.0)
        local[:, k] *= slopes.sum(axis=1) / heard
    return Noise(levels, colour, local)


def _compared(present: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """(n, length): for each recorded sample, the share of sensors that recorded that moment of the source.

    A delay is a comparison between sensors, so a pulse that the others missed says little of it.
    """
    lags = np.rint(tau).astype(int)
    share = np.mean([np.roll(row, -lag) for row, lag in zip(present, lags, strict=True)], axis=0)
    return present * np.array([np.roll(share, lag) for lag in lags])


def _shrunk(variances: np.ndarray, log_variance: np.ndarray) -> np.ndarray:
    """Draw estimated `variances` together, as far as the variance of their logarithms explains their spread."""
    logs = np.log(variances)
    middle = np.average(logs, weights=1 / log_variance)
    spread = max(np.average((logs - middle) ** 2 - 1.5 * log_variance, weights=1 / log_variance), 0.0)
    shrunk = np.exp(middle + (logs - middle) * spread / (spread + log_variance))
    return shrunk * np.average(variances / shrunk, weights=1 / log_variance)
