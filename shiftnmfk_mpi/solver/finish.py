"""From weights and delays to the non-negative waveforms and the baseline that go with them."""

from dataclasses import replace

import numpy as np

from ..model import delay
from ..support.fourier import rfft, transform
from ..support.levels import row_quantiles
from .band import split
from .descent import descend
from .factors import Factors, cost, split_phases, unwrapped
from .fit import NEGLIGIBLE, filling
from .kernels import moves
from .problem import Problem
from .purity import purified
from .sparse import fit_sparse

ADMM_STEPS = 12
# A sparse source's waveform stays at zero where it starts below this share of its peak.
SUPPORT = 0.01


def finish(problem: Problem, start: Factors, exact: bool = True) -> Factors:
    """Centre the delays, make H non-negative, and settle the baseline.

    Unless it is to be `exact`, missing samples are filled in from the model, and move the waveforms alone.
    """
    counts = problem.settings.loss == "kl"
    if problem.is_sparse:
        support = start.H > SUPPORT * start.H.max(axis=1, keepdims=True)
        sparse = fit_sparse(
            problem.target, problem.weights, start, support, problem.fits_baseline, in_turn=True
        ).factors
        sparse = centred(problem, descend(problem, sparse, support=support) if counts else sparse)
        return replace(sparse, H=np.maximum(sparse.H, 0.0))
    start = purified(problem, start) if problem.seeks_purity else start
    factors = solve_waveforms(problem, centred(problem, start))
    if (
        counts
        or problem.records.uncertainty is not None
        or (exact and problem.present is not None)
        or (not problem.seeks_purity and _relied_on_negatives(problem, start, factors))
    ):
        factors = descend(problem, factors)
        if problem.seeks_purity:
            factors = centred(problem, purified(problem, factors))
            factors = replace(factors, H=np.maximum(factors.H, 0.0), offset=0 * factors.offset)
            factors = replace(factors, offset=_offset(problem, factors.model()))
    return share_floor(problem, factors)


def _relied_on_negatives(problem: Problem, free: Factors, held: Factors) -> bool:
    """Whether holding H >= 0 costs so much that the weights and delays must move too."""
    if free.H.min() >= 0:
        return False
    spare = cost(problem, held) - 1.5 * NEGLIGIBLE * float(np.vdot(problem.data, problem.data))
    return spare > 0 and spare > 1.2 * cost(problem, replace(free, offset=held.offset))


def centred(problem: Problem, factors: Factors) -> Factors:
    """The same model with each source's delays centred on zero. H may ring below zero."""
    tau = factors.tau if problem.is_sparse else unwrapped(factors.tau, factors.W, problem.length)
    tau = tau.copy()
    moves.hold(np.ascontiguousarray(factors.W), tau, problem.bound)
    heard = factors.W > 1e-6 * factors.W.max(axis=0)
    middle = np.sum(tau * heard, axis=0) / np.maximum(heard.sum(axis=0), 1)
    return Factors(
        factors.W, delay(factors.H, middle), (tau - middle) * heard * (problem.bound > 0), factors.offset
    )


def solve_waveforms(problem: Problem, start: Factors) -> Factors:
    """Least squares for H >= 0 at every frequency, by ADMM from the H of `start`, and for the baseline."""
    length, bins = problem.length, problem.length // 2 + 1
    norms = np.linalg.norm(start.W, axis=0) + 1e-150
    found = Factors(
        np.ascontiguousarray(start.W / norms),
        np.ascontiguousarray(start.H * norms[:, None]),
        start.tau,
        np.zeros(len(start.W)),
    )
    data = problem.data
    if problem.present is not None or problem.fits_baseline:
        model = found.model()
        found = replace(found, offset=_offset(problem, model))
        data = model + problem.recorded(data - model - found.offset[:, None])
    X, E, waves = split(rfft(data), bins), split_phases(start.tau, length), transform(len(found.H), length)
    moves.hold_positive(
        found.H, X, found.W, E, np.zeros(X.shape[2]), waves.handle, filling(problem), ADMM_STEPS
    )
    if problem.present is not None and problem.fits_baseline:
        found = replace(found, offset=_offset(problem, found.model() - found.offset[:, None]))
    return found


def _offset(problem: Problem, model: np.ndarray) -> np.ndarray:
    present = True if problem.present is None else problem.present
    return np.mean(problem.data - model, axis=1, where=present) * problem.fits_baseline


def share_floor(problem: Problem, factors: Factors) -> Factors:
    """Decide how much of the records' floor is baseline and how much is in the waveforms.

    The data cannot tell. The sources get the floor if they can explain all of it, and otherwise none of it.
    """
    if not problem.fits_baseline:
        return factors
    W, H = factors.W, factors.H
    baseline = factors.offset + problem.floor / problem.scale
    lift = np.maximum(np.linalg.lstsq(W, baseline, rcond=None)[0], -H.min(axis=1))
    # The data are in units of their noise, so this is a few standard errors of a sensor's mean.
    explained = (
        np.sqrt(np.mean((baseline - W @ lift) ** 2))
        < 3 / np.sqrt(H.shape[1]) + 0.02 * np.abs(baseline).mean()
    )
    if explained and problem.settings.baseline == "auto" and len(W) > len(H) + 2:
        # Spectra that are much alike are fitted closely enough for the rest to matter.
        rest = (baseline - W @ lift) * problem.is_series
        return Factors(W, H + lift[:, None], factors.tau, rest - problem.floor / problem.scale)
    # The shapes of spectra rest on their floors already, and an edge's foot is not to be cut off.
    drop = row_quantiles(H[:, : problem.samples], 0.0 if problem.is_series else 0.05)
    return Factors(W, np.maximum(H - drop[:, None], 0.0), factors.tau, factors.offset + W @ drop)
