"""Components that only reshape another: they make up for peaks that move unevenly, or widen in a way of their own."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..model import delay
from ..solver import Mixer, Mixture, lag_between, resolved, with_uneven_peaks
from .ladder import LARGE, MUCH, NOTABLE, STANDS_OUT, Ladder, Rung

# Among many clean spectra, shifts and widths that are slightly off take up to this much off the logarithm.
_TRIFLE = 0.15
# A component of this size counts below a copy, although that kept it from standing out.
_HIDDEN = 0.1
# To move or widen a peak takes nothing from its surroundings of so many pulse widths.
_ONE_PEAK = 2.0
# A peak is where a shape bends by this share of its most.
_AT_A_PEAK = 0.2
# Reshaping may be behind a component if it takes this share of what that does.
_RESHAPES = 0.55
# No one blur widens all peaks rightly, and it may miss by this share of what it changes.
_BLUR_ERROR = 1 / 6
# Where every peak is free, a component needs so many times the usual evidence, since those freedoms pattern the noise.
_SURE = 6.0
# They also miss by up to this share of what they do.
_UNEVEN_ERROR = 0.25
# Two components' amounts are in proportion if they differ from that by less than this share.
_IN_PROPORTION = 0.04
# A peak has this share of its component's height. It is that one's own if it is so many times all the others there.
_PEAK, _OWN_PEAK = 0.25, 2.0


@dataclass(frozen=True)
class Counted:
    """The `count` of compounds, and their `fit` if its peaks had to be free to tell that."""

    count: int
    fit: Mixture | None = None


def without_copies(ladder: Ladder, seeks_hidden: bool = True) -> Counted:
    """The ladder counts as far as its components can be no copies. Fits with uneven peaks judge those beyond.

    Misfit can also keep a compound from standing out. Unless it `seeks_hidden` ones, it only looks for copies.
    """
    mixer, standing = ladder.mixer, ladder.standing()
    if not standing or not (mixer.shifts or mixer.widens):
        return Counted(ladder.highest())
    counts = [
        own for own in range(standing[-1], 1, -1) if own in standing or ladder.rungs[own].size >= _HIDDEN
    ]
    plain = next((count for count in counts if not _may_be_copy(ladder, count)), 1)
    if not ladder.leaves_pattern(plain) or not (seeks_hidden or plain < standing[-1]):
        return Counted(plain)
    fits, rungs = [with_uneven_peaks(mixer, ladder.rungs[plain].fit)], list[Rung]()
    while len(fits[-1].H) < ladder.most and (not rungs or _is_no_misfit(ladder, rungs[-1])):
        starts = [mixer.fitted(mixer.grown(fits[-1]))]
        starts += [own.fit] if (own := ladder.rungs.get(len(fits[-1].H) + 1)) else []
        fits.append(min((with_uneven_peaks(mixer, each) for each in starts), key=mixer.cost))
        rungs.append(ladder.measured(fits[-2], fits[-1]))
    added = 0
    for number, (rung, after) in enumerate(zip(rungs, [*rungs[1:], None], strict=True), 1):
        stands_out = (plain + number in standing and rung.size >= NOTABLE) or _meets_noise(rung, after)
        if stands_out and _is_no_misfit(ladder, rung) and plain + number in ladder.rungs:
            added = number
    return Counted(plain + added, None if not added and plain == standing[-1] else fits[added])


def _may_be_copy(ladder: Ladder, count: int) -> bool:
    """Whether a rung looks like misfit, and leaves some component without a peak or amounts of its own."""
    if count == 1 or (rung := ladder.rungs[count]).size >= LARGE:
        return False
    mixer, below = ladder.mixer, ladder.rungs[count - 1].fit
    is_misfit = rung.drop < _TRIFLE or _is_reshaping(mixer, below, rung.fit)
    # What a copy leaves of the misfit makes further, smaller ones.
    is_misfit = is_misfit or (
        rung.size < NOTABLE and (_is_within_blur(mixer, below, rung.fit) or _may_be_copy(ladder, count - 1))
    )
    return is_misfit and bool(likeliest_copy(mixer, resolved(mixer, rung.fit).mixture))


def _meets_noise(rung: Rung, after: Rung | None) -> bool:
    """Measured peaks may change in more ways than these fits allow, and then every further rung takes much."""
    return after is None or (
        after.drop < MUCH and (rung.size >= NOTABLE or rung.pattern >= STANDS_OUT * after.pattern)
    )


def _is_no_misfit(ladder: Ladder, rung: Rung) -> bool:
    assert rung.fit.uneven is not None
    uneven = ladder.size(float(np.sum(ladder.mixer.weights * rung.fit.uneven**2)))
    return ladder.is_pattern(rung, _SURE) and rung.size >= _UNEVEN_ERROR * uneven


def _is_reshaping(mixer: Mixer, fewer: Mixture, more: Mixture) -> bool:
    """Whether most of what the fit with one component `more` gains could come from the peaks of that with `fewer`."""
    before, after = mixer.residual(fewer), mixer.residual(more)
    left = np.sum(_unreshaped(mixer, fewer, before) ** 2) - np.sum(_unreshaped(mixer, fewer, after) ** 2)
    return bool(left < (1 - _RESHAPES) * (np.sum(before**2) - np.sum(after**2)))


def _is_within_blur(mixer: Mixer, fewer: Mixture, more: Mixture) -> bool:
    """Whether it gains no more than the widths of `fewer` may well miss."""
    by_widths = mixer.model(fewer) - mixer.model(replace(fewer, blur=0 * fewer.blur))
    return bool(mixer.cost(fewer) - mixer.cost(more) < _BLUR_ERROR**2 * np.sum(by_widths**2))


def _unreshaped(mixer: Mixer, mixture: Mixture, residual: np.ndarray) -> np.ndarray:
    """What is left once each peak follows its component's shifts and widths in a way of its own."""
    left, pulse = np.pad(residual, [(0, 0), (0, mixer.problem.margin)]), mixer.pulse
    for W, H, tau, blur in zip(mixture.W.T, mixture.H, mixture.tau.T, mixture.blur.T, strict=True):
        causes = ([W * tau] if mixer.shifts else []) + ([W * blur, W * blur**2] if mixer.widens else [])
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
    H[j] = other * H[j] + own * delay(H[k], -lag_between(mixture.W, mixture.tau, k, j))
    W[:, j] = W[:, [k, j]] @ mixture.H[[k, j]].sum(axis=1) / (H[j].sum() + 1e-300)
    rest = replace(mixture, W=W, H=H).of_components(np.arange(len(H)) != k)
    return mixer.fitted(rest, positive=True, keeps_shapes=True)
