"""What each peak does beyond its component's one shift and one blur.

A peak that moves or widens by a factor of its own leaves a misfit whose size follows the component's shifts or blurs,
and which only moves signal about within that peak. Just such a misfit is fitted here, so that it needs no component.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..model import angular_frequencies
from ..support.fourier import irfft, rfft
from .factors import phases
from .mixture import Mixer, Mixture

_ONE_PEAK_WIDTHS = 8.0  # Signal moves only within a peak.
_FINEST_WIDTHS = 0.1  # It has no finer detail.
# A peak is where a shape bends by this share of its most.
_AT_A_PEAK = 0.03
# What the peaks' own changes may do, as a share of what their common one does. Without a limit, a shift that is next
# to nothing could carry a whole compound.
_OWN_MOVES = 0.4
_OWN_WIDTHS = 1.0
_MOST_ROUNDS = 4
_SETTLED_SHARE = 0.02  # They end once one takes less off the cost.


def with_uneven_peaks(mixer: Mixer, mixture: Mixture) -> Mixture:
    """The fit nearest to `mixture` in which each peak follows its component's shifts and widths in its own way."""
    for _ in range(_MOST_ROUNDS):
        before = mixer.cost(mixture)
        mixture = mixer.fitted(replace(mixture, uneven=_uneven(mixer, replace(mixture, uneven=None))))
        if mixer.cost(mixture) > (1 - _SETTLED_SHARE) * before:
            break
    return mixture


def _uneven(mixer: Mixer, mixture: Mixture) -> np.ndarray:
    """(n, M): the part of the residual that the peaks could make, found for each component in turn, twice over."""
    length, count = mixer.problem.length, len(mixture.H)
    whole = rfft(np.pad(mixer.weights * mixer.unexplained(mixture), [(0, 0), (0, mixer.problem.margin)]))
    omega, turns = mixer.pulse * angular_frequencies(length), phases(mixture.tau, length)
    band = -np.expm1(-((_ONE_PEAK_WIDTHS * omega) ** 2) / 2) / (1 + (_FINEST_WIDTHS * omega) ** 4)
    left, parts = whole.copy(), np.zeros((count, *whole.shape), complex)
    freedoms = [(_at_peaks(mixer, mixture.H[k]), *_causes(mixer, mixture, k, band)) for k in range(count)]
    for k, (at_peaks, amounts, limits) in list(enumerate(freedoms)) * 2:
        left += parts[k]
        patterns = rfft(irfft(amounts.T @ (left * turns[:, k].conj()), length) * at_peaks) * band
        patterns *= np.minimum(limits / (np.linalg.norm(patterns, axis=1) + 1e-300), 1)[:, None]
        parts[k] = amounts @ patterns * turns[:, k]
        left -= parts[k]
    return irfft(whole - left, length)[:, : mixer.samples]


def _at_peaks(mixer: Mixer, shape: np.ndarray) -> np.ndarray:
    """(length,): one where `shape` has a peak or an edge, and less where it is straight."""
    bends = np.abs(gaussian_filter1d(shape, mixer.pulse / 2, order=2, mode="wrap"))
    bends = maximum_filter1d(bends, int(3 * mixer.pulse) + 1)
    return np.minimum(bends / (_AT_A_PEAK * bends[: mixer.samples].max() + 1e-300), 1)


def _causes(mixer: Mixer, mixture: Mixture, k: int, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit columns (n, c) that follow component k's shifts and blurs and their squares, and the most (c,) of each."""
    W, spectrum = mixture.W[:, k], rfft(mixture.H[[k]])[0] * band
    free = [(mixture.tau[:, k], _OWN_MOVES)] if mixer.shifts else []
    if mixer.widens:
        free.append((mixture.blur[:, k], _OWN_WIDTHS))
    causes, limits = [], []
    for (values, share), slope in zip(free, mixer.slopes, strict=True):
        apart = values - np.average(values, weights=W**2 + 1e-300)
        causes += [W * apart, W * apart**2]
        limits += [share * np.linalg.norm(W * apart) * np.linalg.norm(slope * spectrum)] * 2
    amounts = np.linalg.qr(np.column_stack([W, *causes]))[0][:, 1:]
    return amounts, np.array(limits[: amounts.shape[1]])
