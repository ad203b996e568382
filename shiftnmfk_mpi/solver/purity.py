"""Choosing among fits that are equally good because their sources move alike.

Where two components share their delays, either can hold any part of the other. Of those fits this takes the one
in which each has some peak to itself, as is usual for spectra.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.csgraph import connected_components

from ..model import delay
from ..spectra.background import lower_envelopes
from ..support.levels import row_quantiles
from .band import search_band
from .factors import Factors
from .problem import Problem

# Two sources move alike where their delays differ by less than this share of a pulse's width, RMS.
_ALIKE = 0.5
# A peak is where a waveform has this share of its height.
_PEAK = 0.25
# The amounts are clear of the noise where all components together have this share of their height.
_CLEAR, _SINGULAR = 0.1, 1e4
_ROUNDS = 12
# Waveforms that are mostly noise cannot be parted: they grow and cancel. It is given up once they grow by this factor.
_RUNAWAY = 100.0


def purified(problem: Problem, factors: Factors) -> Factors:
    """`factors`, whose waveforms may be negative, with each resting on zero and free of the others."""
    W = factors.W.copy()
    H = factors.H.copy()
    tau = factors.tau.copy()
    samples = problem.samples
    pulse = search_band(problem).pulse
    for attempt in range(2):
        H = resting(problem, H)
        for group in alike_groups(problem, replace(factors, W=W, tau=tau)) if attempt == 0 else ():
            if len(group) > 2:
                _to_purest(W, H, tau, group, pulse, samples)
        for _ in range(_ROUNDS):
            moved = [_part(W, H, tau, k, j, pulse, samples) for k, j in permutations(range(len(H)), 2)]
            heights = np.abs(H).max(axis=1) + 1e-100
            W, H = W * heights, H / heights[:, None]
            if not _size(W, H) <= _RUNAWAY * _size(factors.W, factors.H):
                return replace(factors, W=np.maximum(factors.W, 0.0))
            if max(moved, default=0) < 1e-3:
                break
    return replace(factors, W=np.maximum(W, 0.0), H=H, tau=tau)


def _size(W: np.ndarray, H: np.ndarray) -> float:
    return float(np.abs(W).sum(axis=0) @ np.abs(H).sum(axis=1))


def resting(problem: Problem, H: np.ndarray) -> np.ndarray:
    """Less what the background may as well hold."""
    inside = H[:, : problem.samples]
    if problem.backgrounds is not None:
        under = lower_envelopes(inside, problem.backgrounds.basis[:, : problem.samples])
        return H - np.pad(under, [(0, 0), (0, problem.margin)], "edge")
    floors = row_quantiles(gaussian_filter1d(inside, search_band(problem).pulse), 0.05)
    return H - problem.fits_baseline * floors[:, None]


def alike_groups(problem: Problem, factors: Factors) -> list[np.ndarray]:
    """The sets of two or more sources that move alike."""
    every, pulse = range(len(factors.H)), search_band(problem).pulse
    alike = [[_behind(factors.W, factors.tau, k, j, pulse) is not None for j in every] for k in every]
    groups = connected_components(np.array(alike), directed=False)[1]
    return [np.flatnonzero(groups == each) for each in np.flatnonzero(np.bincount(groups) > 1)]


def purest(columns: np.ndarray, count: int) -> list[int]:
    """The most unlike of the `columns`, by successive projection (Araujo et al., 2001)."""
    found: list[int] = []
    for _ in range(count):
        found.append(int(np.argmax(np.sum(columns**2, axis=0))))
        columns = columns - np.outer(columns[:, found[-1]], np.linalg.pinv(columns[:, found[-1:]]) @ columns)
    return found


def _behind(W: np.ndarray, tau: np.ndarray, k: int, j: int, pulse: float) -> float | None:
    """How much later source j is than k, if they move alike."""
    # A lag is as well known as the fainter of the two is heard.
    weights = np.min(W[:, [k, j]] / (np.abs(W[:, [k, j]]).max(axis=0) + 1e-300), axis=1) ** 2 + 1e-300
    lags = tau[:, j] - tau[:, k]
    behind = float(np.average(lags, weights=weights))
    return behind if np.average((lags - behind) ** 2, weights=weights) <= (_ALIKE * pulse) ** 2 else None


def _to_purest(
    W: np.ndarray, H: np.ndarray, tau: np.ndarray, group: np.ndarray, pulse: float, samples: int
) -> None:
    """Take as amounts those of the purest peaks.

    Parting in pairs cannot do it where each waveform holds some of the components and none holds all of another's.
    """
    middles = np.average(tau[:, group], axis=0, weights=W[:, group] ** 2 + 1e-300)
    waveforms, delays = delay(H[group], middles), tau[:, group] - middles
    smooth = gaussian_filter1d(waveforms[:, :samples], pulse / 2)
    total = W[:, group].sum(axis=0) @ smooth
    shares = smooth[:, total > _CLEAR * total.max()] / total[total > _CLEAR * total.max()]
    if (
        shares.size
        and np.linalg.cond(mixing := shares[:, purest(W[:, group] @ shares, len(group))]) < _SINGULAR
    ):
        amounts = W[:, group] @ mixing
        mean = (W[:, group] * delays) @ mixing / np.where(amounts > 0, amounts, np.inf)
        tau[:, group] = np.clip(mean, delays.min(axis=1, keepdims=True), delays.max(axis=1, keepdims=True))
        W[:, group], H[group] = amounts, np.linalg.solve(mixing, waveforms)


def _part(W: np.ndarray, H: np.ndarray, tau: np.ndarray, k: int, j: int, pulse: float, samples: int) -> float:
    """Move to source j all of it that waveform k holds. Returns the share of k that this was."""
    if (behind := _behind(W, tau, k, j, pulse)) is None:
        return 0.0
    other = delay(H[j], np.array(behind))
    own, part = gaussian_filter1d([H[k, :samples], other[:samples]], pulse / 2)
    if not part.max() > 0:
        return 0.0
    share = np.min(own[part > _PEAK * part.max()] / part[part > _PEAK * part.max()])
    moved = abs(share) * np.linalg.norm(other) / (np.linalg.norm(H[k]) + 1e-300)
    if moved > _RUNAWAY:
        return 0.0
    H[k] -= share * other
    # To first order, two copies of a peak are one at their mean delay.
    added, total = share * W[:, k], W[:, j] + share * W[:, k]
    tau[:, j] += np.clip(added / np.where(total > 0, total, np.inf), -1, 1) * (tau[:, k] + behind - tau[:, j])
    W[:, j] = total
    return float(moved)
