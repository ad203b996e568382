"""Components that only reshape another: they make up for peaks that move unevenly, or widen in a way of their own."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..model import delay
from ..solver import Mixer, Mixture

# To move or widen a peak takes nothing from its surroundings of so many pulse widths.
_ONE_PEAK = 2.0
# A peak is where a shape bends by this share of its most.
_AT_A_PEAK = 0.2
# Reshaping may be behind a component if it takes this share of what that does.
_RESHAPES = 0.55
# No one blur widens all peaks rightly, and it may miss by this share of what it changes.
_BLUR_ERROR = 1 / 6
# Two components' amounts are in proportion if they differ from that by less than this share.
_IN_PROPORTION = 0.04
# A peak has this share of its component's height. It is that one's own if it is so many times all the others there.
_PEAK, _OWN_PEAK = 0.25, 2.0


def is_reshaping(mixer: Mixer, fewer: Mixture, more: Mixture) -> bool:
    """Whether most of what the fit with one component `more` gains could come from the peaks of that with `fewer`."""
    before, after = mixer.residual(fewer), mixer.residual(more)
    left = np.sum(_unreshaped(mixer, fewer, before) ** 2) - np.sum(_unreshaped(mixer, fewer, after) ** 2)
    return bool(left < (1 - _RESHAPES) * (np.sum(before**2) - np.sum(after**2)))


def is_within_blur(mixer: Mixer, fewer: Mixture, more: Mixture) -> bool:
    """Whether it gains no more than the widths of `fewer` may well miss."""
    by_widths = mixer.model(fewer) - mixer.model(replace(fewer, blur=0 * fewer.blur))
    return bool(mixer.cost(fewer) - mixer.cost(more) < _BLUR_ERROR**2 * np.sum(by_widths**2))


def _unreshaped(mixer: Mixer, mixture: Mixture, residual: np.ndarray) -> np.ndarray:
    """What is left once each peak follows its component's shifts and widths in a way of its own."""
    left, pulse = np.pad(residual, [(0, 0), (0, mixer.problem.margin)]), mixer.pulse
    for W, H, tau, blur in zip(mixture.W.T, mixture.H, mixture.tau.T, mixture.blur.T, strict=True):
        causes = [W * tau] * mixer.shifts + [W * blur, W * blur**2] * mixer.widens
        amounts = np.linalg.qr(np.column_stack([W, *causes]))[0][:, 1:]
        bends = maximum_filter1d(
            np.abs(gaussian_filter1d(H, pulse / 2, order=2, mode="wrap")), int(3 * pulse) + 1
        )
        at_peaks = np.minimum(bends / (_AT_A_PEAK * bends[: mixer.samples].max() + 1e-300), 1)
        patterns = amounts.T @ delay(left, -tau) * at_peaks
        left -= delay(amounts @ (patterns - gaussian_filter1d(patterns, _ONE_PEAK * pulse, mode="wrap")), tau)
        left[:, mixer.samples :] = 0
    return left


def likeliest_copy(mixer: Mixer, resolved: Mixture) -> tuple[int, int] | None:
    """A component that lacks amounts or a peak of its own, and the one that it is most like. None if all have both."""
    W, H = (
        each / (np.linalg.norm(each, axis=1, keepdims=True) + 1e-300) for each in (resolved.W.T, resolved.H)
    )
    H = gaussian_filter1d(H[:, : mixer.samples], mixer.pulse / 2)
    heights, found = H * (resolved.W.mean(axis=0) * np.linalg.norm(resolved.H, axis=1))[:, None], []
    for k, j in permutations(range(len(H)), 2):
        if k > j:
            found.append((np.linalg.norm(W[k] - W[j]) / _IN_PROPORTION, k, j))
        others = np.delete(np.arange(len(H)), k)
        if j == others[np.argmax(H[others] @ H[k])]:
            is_peak = (H[k] == maximum_filter1d(H[k], int(6 * mixer.pulse) + 1)) & (
                H[k] >= _PEAK * H[k].max()
            )
            clearest = np.max(heights[k, is_peak] / (heights[others].sum(axis=0)[is_peak] + 1e-300))
            found.append((clearest / _OWN_PEAK, max(k, j), min(k, j)))
    score, k, j = min(found, default=(np.inf, 0, 0))
    return (k, j) if score < 1 else None


def merged(mixer: Mixer, mixture: Mixture, k: int, j: int) -> Mixture:
    """With component k as a part of j."""
    W, H, (own, other) = mixture.W.copy(), mixture.H.copy(), mixture.W[:, [k, j]].mean(axis=0)
    lag = np.average(mixture.tau[:, k] - mixture.tau[:, j], weights=W[:, k] ** 2 + 1e-300)
    H[j] = other * H[j] + own * delay(H[k], lag)
    W[:, j] = W[:, [k, j]] @ mixture.H[[k, j]].sum(axis=1) / (H[j].sum() + 1e-300)
    rest = replace(mixture, W=W, H=H).of_components(np.arange(len(H)) != k)
    return mixer.fitted(rest, positive=True, keeps_shapes=True)
