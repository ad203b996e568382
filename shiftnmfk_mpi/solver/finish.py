"""From weights and delays to the non-negative waveforms and the baseline that go with them."""

from dataclasses import replace

import numpy as np

from ..model import delay
from ..support.fourier import irfft, rfft
from ..support.levels import row_quantiles
from .descent import descend
from .factors import Factors, cost, phases, unwrapped
from .fit import NEGLIGIBLE
from .problem import Problem

ADMM_STEPS = 12
# A proposed source's waveform stays at zero where it starts below this share of its peak.
SUPPORT = 0.01


def finish(problem: Problem, start: Factors) -> Factors:
    """Centre the delays, make H non-negative, and settle the baseline."""
    if problem.scanner:
        support = start.H > SUPPORT * start.H.max(axis=1, keepdims=True)
        sparse = centred(problem, descend(problem, replace(start, H=start.H * support), support=support))
        return replace(sparse, H=np.maximum(sparse.H, 0.0))
    factors = solve_waveforms(problem, centred(problem, start))
    if (
        problem.present is not None
        or problem.settings.loss == "kl"
        or _relied_on_negatives(problem, start, factors)
    ):
        factors = descend(problem, factors)
    return share_floor(problem, factors)


def _relied_on_negatives(problem: Problem, free: Factors, held: Factors) -> bool:
    """Whether holding H >= 0 costs so much that the weights and delays must move too."""
    if free.H.min() >= 0:
        return False
    rise = cost(problem, held) - 1.2 * cost(problem, replace(free, offset=held.offset))
    return rise > 1.5 * NEGLIGIBLE * float(np.sum(problem.data**2))


def centred(problem: Problem, factors: Factors) -> Factors:
    """The same model with each source's delays centred on zero. H may ring below zero."""
    tau = factors.tau if problem.scanner else unwrapped(factors.tau, factors.W, problem.length)
    heard = factors.W > 1e-6 * factors.W.max(axis=0)
    middle = np.sum(tau * heard, axis=0) / np.maximum(heard.sum(axis=0), 1)
    return Factors(factors.W, delay(factors.H, middle), (tau - middle) * heard, factors.offset)


def solve_waveforms(problem: Problem, start: Factors) -> Factors:
    """Least squares for H >= 0 at every frequency, by ADMM from the H of `start`, and for the baseline."""
    length, count = problem.length, len(start.H)
    norms = np.linalg.norm(start.W, axis=0) + 1e-150
    W, H = start.W / norms, start.H * norms[:, None]
    A = (W[:, :, None] * phases(start.tau, length)).transpose(2, 0, 1).copy()
    adjoint = A.conj().transpose(0, 2, 1)
    gram = adjoint @ A

    data, offset = problem.data, np.zeros(len(W))
    if problem.present is not None or problem.fits_baseline:
        model = Factors(W, H, start.tau, offset).model()
        present = True if problem.present is None else problem.present
        if problem.fits_baseline:
            offset = np.mean(data - model, axis=1, where=present)
        data = np.where(present, data - offset[:, None], model)
    projected = (adjoint @ rfft(data).T[:, :, None])[:, :, 0].T

    def solver(pull: float) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(gram + pull * np.eye(count)).transpose(1, 2, 0).copy()
        return np.einsum("kjf,jf->kf", inverse, projected), pull * inverse

    # First all but free, which is exact where the data allow it; then held to the constraint.
    constant, feedback = solver(1e-3)
    H = irfft(constant + np.einsum("kjf,jf->kf", feedback, rfft(H)), length)
    constant, feedback = solver(0.3)
    clipped, dual = np.maximum(H, 0.0), np.zeros_like(H)
    for _ in range(ADMM_STEPS):
        H = irfft(constant + np.einsum("kjf,jf->kf", feedback, rfft(clipped - dual)), length) + dual
        clipped = np.maximum(H, 0.0)
        dual = H - clipped
    return Factors(W, clipped, start.tau, offset)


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
        return Factors(W, H + lift[:, None], factors.tau, -problem.floor / problem.scale)
    drop = row_quantiles(H[:, : problem.records.values.shape[1]], 0.05)
    return Factors(W, np.maximum(H - drop[:, None], 0.0), factors.tau, factors.offset + W @ drop)
