"""What each peak does beyond its component's one shift and one blur.

A peak that moves or widens by a factor of its own leaves a misfit, which another component would otherwise take. That
misfit follows the component's shifts or blurs and has the shape of its slopes, so a regression at each place finds it.
"""

from dataclasses import replace

import numpy as np

from ..model import angular_frequencies
from ..support.fourier import rfft
from .mixture import Mixer, Mixture

_ONE_PEAK_WIDTHS = 3  # The factors are constant over this many pulse widths.
_FINEST_WIDTHS = 0.15  # Finer detail in a shape is noise, which its slopes would magnify.
# How far a peak's own move and its own widening usually differ from its component's, as shares of those.
_OWN_MOVES = 0.3
_OWN_WIDTHS = 2.0
_MOST_ROUNDS = 6
_SETTLED_SHARE = 0.01  # They end once one takes less off the cost.


def with_uneven_peaks(mixer: Mixer, mixture: Mixture, move_evenly: bool = False) -> Mixture:
    """The fit nearest to `mixture` in which each peak follows its component's widths in its own way.

    So it does the shifts, unless the peaks are to `move_evenly`.
    """
    own_moves = mixer.shifts and not move_evenly
    for _ in range(_MOST_ROUNDS if own_moves or mixer.widens else 0):
        before = mixer.cost(mixture)
        even = replace(mixture, uneven=None)
        mixture = mixer.fitted(replace(even, uneven=_uneven(mixer, even, _changes(mixer, even, own_moves))))
        if mixer.cost(mixture) > (1 - _SETTLED_SHARE) * before:
            break
    return mixture


def _uneven(mixer: Mixer, mixture: Mixture, curves: np.ndarray) -> np.ndarray:
    """(n, M): the mean of two ridge regressions on the `curves`, in stretches of the axis that overlap by half."""
    roots, left = np.sqrt(mixer.weights), mixer.residual(mixture)
    half = max(round(_ONE_PEAK_WIDTHS * mixer.pulse / 2), 1)
    ridge = np.mean(left**2) * mixer.pulse * np.eye(len(curves)) + 1e-300
    uneven = np.zeros_like(left)
    for start in range(-half, mixer.samples, half):
        near = slice(max(start, 0), start + 2 * half)
        design = (curves[..., near] * roots[:, near]).reshape(len(curves), -1)
        factors = np.linalg.solve(design @ design.T + ridge, design @ left[:, near].ravel())
        uneven[:, near] += np.tensordot(factors, curves[..., near], 1) / 2
    return uneven


def _changes(mixer: Mixer, mixture: Mixture, own_moves: bool) -> np.ndarray:
    """(c, n, M): what a usual difference in each component's shifts or blurs does, to first and second order."""
    omega = mixer.pulse * angular_frequencies(mixer.problem.length)
    spectra = mixer.paths(mixture) * rfft(mixture.H) * np.exp(-((_FINEST_WIDTHS * omega) ** 2))
    weights, terms = mixture.W**2 + 1e-300, []
    free = [(mixture.tau, _OWN_MOVES, mixer.slopes[0])] if own_moves else []
    if mixer.widens:
        free.append((mixture.blur, _OWN_WIDTHS, mixer.slopes[-1]))
    for values, share, slope in free:
        apart = share * (values - np.average(values, 0, weights))
        terms += [(apart, slope), (apart**2 - np.average(apart**2, 0, weights), slope**2)]
    if mixer.widens:
        terms.append((terms[-2][0], omega**2))  # A line may be more Gaussian than the blur takes it to be.
    return np.concatenate(
        [mixer.curves((mixture.W * sizes)[..., None] * slope * spectra) for sizes, slope in terms], axis=1
    ).transpose(1, 0, 2)
