"""From a fit of spectra with factors of either sign to the components that are reported, and what else fits as well.

Components that move alike can hold any part of each other. A component that is absent from much of the axis is taken
as it is once all of the others is removed. Where it is not, as with edges and broad bands, nothing marks that end of
the range, and it is taken as near to the spectra as their amounts allow.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..model import delay
from .factors import Factors, lag_between
from .finish import centred
from .mixture import Mixer, Mixture
from .purity import alike_groups, purest, purified, resting

_ABSENT_SHARE = 0.05  # Of a component's height.
_MUCH_OF_AXIS = 0.12
# Another fit is as good if its squared residual is larger by less than this share.
_AS_GOOD = 0.01
# A fit has stalled if it leaves this share of what one component takes off noise.
_STALLED = 0.5
# Spectra without noise are fitted to about this share of their squares.
_ROUNDING = 1e-8
_HALVINGS, _SHAPE_STEPS = 10, 10


class Resolved(NamedTuple):
    """The `mixture`, strongest first, and which (K,) of its components are the purest spectra and so still `mixed`."""

    mixture: Mixture
    mixed: np.ndarray


def resolved(mixer: Mixer, free: Mixture, exact: bool = False) -> Resolved:
    """With no negative amount or shape."""
    # Without shifts every rotation has the same minimum, so one that ends higher has only stalled.
    tried, share = [], 1.0 if mixer.shifts else _STALLED / len(free.H)
    for start, mixed in _rotations(mixer, free):
        tried.append(Resolved(mixer.fitted(free.with_factors(start), positive=True, exact=exact), mixed))
        if _is_as_good(mixer, tried[-1].mixture, free, share):
            break
    least = min((each.mixture for each in tried), key=mixer.cost)
    best, mixed = next(each for each in tried if _is_as_good(mixer, each.mixture, least, share))
    if exact and not mixed.any():
        best = _purest_as_good(mixer, best)
    middle = centred(mixer.problem, best.factors)
    best = replace(best, H=np.maximum(middle.H, 0), tau=middle.tau) if mixer.shifts else best
    scale = mixer.problem.scale / mixer.problem.scale.max()
    strengths = np.linalg.norm(best.W * scale[:, None], axis=0) * np.linalg.norm(
        best.H[:, : mixer.samples], axis=1
    )
    order = np.argsort(-strengths, kind="stable")
    return Resolved(best.of_components(order), mixed[order])


def _rotations(mixer: Mixer, free: Mixture) -> Iterator[tuple[Factors, np.ndarray]]:
    """Starts for a fit with no negative value, the best first, each with the components that it leaves mixed."""
    problem, signs = mixer.problem, np.where(free.W.sum(axis=0) < 0, -1.0, 1.0)
    inner = start = Factors(free.W * signs, free.H * signs[:, None], free.tau, np.zeros(len(free.W)))
    groups, mixed = alike_groups(problem, start), np.zeros(len(free.H), bool)
    for group in groups:
        inner = _as_purest_spectra(mixer, inner, group)
    inner = replace(inner, H=resting(problem, inner.H))
    # The floors are found better once the shapes are nearly parted.
    outer = purified(problem, purified(problem, inner))
    W, H, tau = outer.W.copy(), outer.H.copy(), outer.tau.copy()
    for group in groups:
        mixed[group] = ~_is_often_absent(mixer, outer.of_sources(group))
        if mixed[group].all():
            W[:, group], H[group], tau[:, group] = inner.W[:, group], inner.H[group], inner.tau[:, group]
            continue
        for k, j in permutations(group, 2):
            is_heard = W[:, k] > _ABSENT_SHARE * W[:, k].max()
            if mixed[k] and is_heard.any():
                share = np.min(W[is_heard, j] / W[is_heard, k])
                H[k] += share * delay(H[j], lag_between(W, tau, k, j))
                W[:, j] -= share * W[:, k]
    yield replace(outer, W=W, H=H, tau=tau), mixed
    if groups and mixer.shifts:
        # The components may move differently enough for the data to part them.
        yield replace(start, H=resting(problem, start.H)), np.zeros_like(mixed)
    if groups and not mixed.all():
        yield inner, np.isin(np.arange(len(mixed)), np.concatenate(groups))


def _purest_as_good(mixer: Mixer, positive: Mixture) -> Mixture:
    """Least squares mixes the shapes a little, to lift their noise above zero.

    This parts them again, if that costs no more than their noise.
    """
    free = mixer.with_shapes(positive, positive=False)
    found = free.with_factors(purified(mixer.problem, free.factors))
    for _ in range(_SHAPE_STEPS):
        found = mixer.with_shapes(replace(found, H=np.maximum(found.H, 0)), positive=True)
    return found if _is_as_good(mixer, found, positive) else positive


def _is_as_good(mixer: Mixer, one: Mixture, other: Mixture, share: float = 1.0) -> bool:
    """Whether it is worse by no more than this `share` of the noise that the shapes of the `other` may have taken."""
    spectra, count = one.W.shape
    return mixer.cost(one) <= (1 + share * count / (spectra - count)) * mixer.cost(
        other
    ) + _ROUNDING * mixer.cost(None)


def _as_purest_spectra(mixer: Mixer, factors: Factors, group: np.ndarray) -> Factors:
    """With the most unlike spectra as the shapes of the `group`, moved out until no amount is negative."""
    W, H, tau = factors.W.copy(), factors.H.copy(), factors.tau.copy()
    weights = (W[:, group] * np.linalg.norm(H[group], axis=1)) ** 2 + 1e-300
    middles = np.average(tau[:, group], 0, weights)
    shapes = delay(H[group], middles)
    points = W[:, group] @ np.linalg.qr(shapes[:, : mixer.samples].T)[1].T
    # On a plane, so that a spectrum is not pure for being loud. The faintest are mostly noise.
    heights = points @ points.mean(axis=0)
    sizes = np.maximum(heights, 0.2 * np.abs(heights).max()) + 1e-300
    rows = purest((points / sizes[:, None]).T, len(group))
    if np.linalg.cond(corners := (W[:, group] / sizes[:, None])[rows]) > 1e10:
        return factors
    amounts = W[:, group] @ np.linalg.inv(corners)
    lacks = np.minimum(np.min(amounts / sizes[:, None], axis=0), 0)
    outwards = np.eye(len(group)) - lacks
    W[:, group], H[group] = amounts @ outwards, np.linalg.solve(outwards, corners @ shapes)
    tau[:, group] = np.average(tau[:, group] - middles, 1, weights)[:, None]
    return replace(factors, W=W, H=H, tau=tau)


def _is_often_absent(mixer: Mixer, factors: Factors) -> np.ndarray:
    """(K,): whether each component is, on the part of the axis from the first signal to the last."""
    shapes = gaussian_filter1d(factors.H[:, : mixer.samples], mixer.pulse / 2)
    total = np.abs(factors.W.mean(axis=0) @ shapes)
    first, last = np.flatnonzero(total >= 2 * _ABSENT_SHARE * total.max())[[0, -1]]
    return (
        np.mean(shapes[:, first : last + 1] < _ABSENT_SHARE * shapes.max(axis=1, keepdims=True), axis=1)
        > _MUCH_OF_AXIS
    )


def equally_good(mixer: Mixer, best: Mixture) -> list[Mixture]:
    """`best`, and for each pair the fits in which one holds the most and the least of the other."""
    found, most = [best], (1 + _AS_GOOD) * mixer.cost(best)
    sizes = np.linalg.norm(best.W, axis=0), np.linalg.norm(best.H, axis=1)
    for k, j in permutations(np.flatnonzero(sizes[0] * sizes[1] > 0).tolist(), 2):
        other = delay(best.H[j], lag_between(best.W, best.tau, k, j))
        for limit in (sizes[0][j] / sizes[0][k], -sizes[1][k] / sizes[1][j]):
            share, farthest = 0.0, best
            for step in limit / 2 ** np.arange(1, _HALVINGS + 1):
                W, H = best.W.copy(), best.H.copy()
                H[k] = np.maximum(H[k] + (share + step) * other, 0)
                W[:, j] = np.maximum(W[:, j] - (share + step) * W[:, k], 0)
                if mixer.cost(trial := replace(best, W=W, H=H)) <= most:
                    share, farthest = share + step, trial
            found.append(farthest)
    return found
