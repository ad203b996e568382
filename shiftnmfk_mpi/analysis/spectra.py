"""Doubts about a series of spectra: what the model lacks, and what it does not need."""

from itertools import combinations

import numpy as np

from ..data.doubts import Doubt, doubt
from ..model import best_lags
from ..solver import Factors, Problem, leaves_noise, residual, search_band
from ..spectra.background import Backgrounds, spline_basis
from ..support.peaks import find_peaks

# Components that correlate this well once aligned are near copies.
_COPIES = 0.93
# A pattern is worth naming when it is this share of the residual, or this share of one component.
_OF_RESIDUAL, _OF_COMPONENT = 0.25, 0.9
# A model explains the data as well when it leaves no more than this times as much for each degree of freedom.
_AS_WELL = 1.02
# Peaks count from this share of the highest.
_PEAK = 0.2


def about_spectra(problem: Problem, factors: Factors) -> list[Doubt]:
    """For the chosen `factors`."""
    samples, settings = problem.samples, problem.settings
    left, H = residual(problem, factors)[:, :samples], factors.H[:, :samples]
    shapes = H - H.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    # Single peaks look alike wherever they are, so copies must lie near each other too.
    near = 4 * search_band(problem).pulse + np.ptp(factors.tau)
    copies = [
        (j, k)
        for j, k in combinations(range(len(H)), 2)
        if (found := best_lags(shapes[j], shapes[k]))[1] > _COPIES and abs(found[0]) < near
    ]
    doubts = [doubt("near copies", j, k) for j, k in copies]
    if not settings.stretch and (copies or _stretched_share(factors, left) > _OF_RESIDUAL):
        doubts.append(doubt("try stretch"))
    if problem.backgrounds is None and (
        _smooth_share(left) > _OF_RESIDUAL or max(_smooth_share(own[None]) for own in shapes) > _OF_COMPONENT
    ):
        doubts.append(doubt("try smooth"))
    if problem.bound == 0:
        return doubts
    if count := _count_without_shifts(problem, factors, left):
        doubts.append(doubt("no shifts", count=count))
    if leaves_noise(problem, factors):  # Then no peak has stood in for another.
        return doubts
    peaks = np.unique(
        np.concatenate(
            [
                [
                    p
                    for p in find_peaks(own)
                    if own[p] >= own[max(p - 3, 0) : p + 4].max() and own[p] > _PEAK * own.max()
                ]
                for own in H
            ]
        )
    )
    spans = np.ptp(np.ma.masked_array(factors.tau, factors.W < _PEAK * factors.W.max(axis=0)), axis=0).filled(
        0
    )
    gaps = np.diff(peaks)[np.diff(peaks) > search_band(problem).pulse]
    return doubts + [
        doubt("wide shifts", k)
        for k in np.flatnonzero(spans >= (np.median(gaps) if len(gaps) else np.inf)).tolist()
    ]


def _smooth_share(rows: np.ndarray) -> float:
    smooth = Backgrounds.under(spline_basis(np.arange(rows.shape[1])), np.ones_like(rows)).of(rows)
    return float(np.sum(smooth**2) / (np.sum(rows**2) + 1e-300))


def _stretched_share(factors: Factors, left: np.ndarray) -> float:
    """Of the residual, that peaks would explain which move further at one end of the axis than at the other."""
    slopes = [
        np.gradient(factors.of_sources(np.array([k])).model()[:, : left.shape[1]], axis=1)
        for k in range(len(factors.H))
    ]
    patterns = np.stack(
        [own * ramp for own in slopes for ramp in (1, np.linspace(-1, 1, left.shape[1]))], axis=2
    )
    explained = np.linalg.qr(patterns)[0].transpose(0, 2, 1) @ left[..., None]
    return float(np.sum(explained**2) / (np.sum(left**2) + 1e-300))


def _count_without_shifts(problem: Problem, factors: Factors, left: np.ndarray) -> int:
    """The fewest fixed components, up to twice as many, that do as well; or 0. Singular values tell at once."""
    (sensors, samples), count = left.shape, len(factors.H)
    filled = factors.model()[:, :samples] + left
    if problem.backgrounds is not None:
        filled -= Backgrounds.under(problem.backgrounds.basis[:, :samples], np.ones_like(filled)).of(filled)
    squares = (
        np.linalg.svd(filled - problem.fits_baseline * filled.mean(axis=1, keepdims=True), compute_uv=False)
        ** 2
    )
    ours = np.sum(left**2) / (sensors - count)
    # Small shifts can always pass for twice as many components. Whoever asks for stretches knows better.
    ranks = range(1, min(count if problem.settings.stretch else 2 * count, sensors - 2) + 1)
    return next((rank for rank in ranks if squares[rank:].sum() / (sensors - rank) <= _AS_WELL * ours), 0)
