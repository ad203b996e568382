"""Dropping the restarts that ended badly."""

from dataclasses import dataclass

import numpy as np

from ..data.solution import Restarts
from ..medium import Rays
from ..settings.run import AnalysisSettings
from ..solver import NEGLIGIBLE, WORTH_LEAVING, Mixer, Problem, widest_span

# A weight under this share of its source's largest leaves the delay too loose to judge the spread by.
AUDIBLE = 0.2


@dataclass(frozen=True)
class Kept:
    """`rows` of the restarts, that fit alike, best first, and what each rule dropped."""

    rows: np.ndarray
    dropped: dict[str, int]


def longest_delay(problem: Problem, rays: Rays | None) -> float | None:
    """t_max in the records' time unit, if it is known."""
    samples = rays.longest_delay() if rays else None
    samples = problem.bound if problem.bound < np.inf else samples
    return samples and samples / problem.records.samples_per_unit


def negligible_share(problem: Problem) -> float:
    """Of the records' squares. Spectra may be much alike, so theirs is measured against how they differ."""
    if not problem.is_of_spectra:
        return NEGLIGIBLE
    mixer = Mixer(problem)
    return NEGLIGIBLE * mixer.variation() / mixer.cost(None)


def eliminate(restarts: Restarts, problem: Problem, settings: AnalysisSettings, t_max: float | None) -> Kept:
    """Apply the paper's two rules, then ours."""
    misfit = restarts.misfit
    rows = np.argsort(misfit, kind="stable")
    dropped = {}

    def drop(rule: str, unwanted: np.ndarray) -> np.ndarray:
        dropped[rule] = int(unwanted.sum())
        return rows[~unwanted]

    rows = drop("worst", np.arange(len(rows)) >= len(rows) - int(settings.drop_worst * len(rows)))
    W, tau = restarts.W[rows][:, problem.live], restarts.tau[rows][:, problem.live]
    too_wide = np.zeros(len(rows), bool)
    if t_max is not None:
        audible = W >= AUDIBLE * W.max(axis=1, keepdims=True)
        spread = np.where(audible, tau, -np.inf).max(axis=1) - np.where(audible, tau, np.inf).min(axis=1)
        per_unit = problem.records.samples_per_unit
        too_wide = (spread > widest_span(t_max * per_unit) / per_unit).any(axis=1)
    elif settings.max_variation is not None:
        too_wide = (np.abs(tau).std(axis=1) >= settings.max_variation * np.abs(tau).mean(axis=1)).any(axis=1)
    rows = drop("spread", too_wide)
    rows = drop("off_geometry", _overruled(misfit[rows], restarts.guided[rows]))

    best = misfit[rows].min(initial=np.inf)
    noise_gain = best / max(len(problem.live) - W.shape[2], 10)
    rows = drop(
        "far_from_best", misfit[rows] > best + settings.near_best * max(noise_gain, negligible_share(problem))
    )
    return Kept(rows, dropped)


def _overruled(misfit: np.ndarray, guided: np.ndarray) -> np.ndarray:
    """Blind restarts that beat the guided ones by only a little.

    Free delays always gain something, from an echo or a burst of noise. They count against the geometry when
    they leave much less, or explain much more.
    """
    if not guided.any():
        return guided
    best, best_guided = misfit.min(), misfit[guided].min()
    if best < WORTH_LEAVING * best_guided or 1 - best_guided < WORTH_LEAVING**2 * (1 - best):
        return np.zeros_like(guided)
    return ~guided & (misfit < best_guided)
