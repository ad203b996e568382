"""From weights and delays to the non-negative waveforms and the baseline that go with them."""

from dataclasses import replace

import numpy as np

from ..model import delay
from ..support.fourier import rfft, transform
from ..support.levels import row_quantiles
from .band import split
from .descent import descend, parted
from .factors import Factors, cost, split_phases, unwrapped
from .fit import NEGLIGIBLE, filling
from .kernels import moves
from .problem import Problem
from .purity import purified

ADMM_STEPS = 12
# How far noise takes a waveform below its rest, in standard deviations.
_NOISE_DEPTH = 3.0


def finish(problem: Problem, start: Factors, exact: bool = True) -> Factors:
    """Centre the delays, make H non-negative, and settle the baseline.

    Unless it is to be `exact`, missing samples are filled in from the model, and move the waveforms alone.
    """
    counts = problem.settings.loss == "kl"
    if problem.sampling:
        factors = descend(problem, finish(problem.bridged, start, exact=False))
        factors = centred(problem, min(factors, parted(problem, factors), key=lambda fit: cost(problem, fit)))
        return share_floor(problem, replace(factors, H=np.maximum(factors.H, problem.lowest)))
    start = purified(problem, start) if problem.seeks_purity and not problem.lowest else start
    factors = solve_waveforms(problem, centred(problem, start))
    if (
        counts
        or problem.records.uncertainty is not None
        or (exact and problem.present is not None)
        or (not problem.seeks_purity and _relied_on_negatives(problem, start, factors))
    ):
        factors = descend(problem, factors)
        if problem.seeks_purity and not problem.lowest:
            factors = centred(problem, purified(problem, factors))
            factors = replace(factors, H=np.maximum(factors.H, 0.0), offset=0 * factors.offset)
            factors = replace(factors, offset=_offset(problem, factors.model()))
    return share_floor(problem, factors)


def _relied_on_negatives(problem: Problem, free: Factors, held: Factors) -> bool:
    """Whether holding H >= 0 costs so much that the weights and delays must move too."""
    if free.H.min() >= problem.lowest:
        return False
    spare = cost(problem, held) - 1.5 * NEGLIGIBLE * float(np.vdot(problem.data, problem.data))
    return spare > 0 and spare > 1.2 * cost(problem, replace(free, offset=held.offset))


def centred(problem: Problem, factors: Factors) -> Factors:
    """The same model with each source's delays centred on zero. H may ring below zero."""
    return recentred(problem, replace(factors, tau=unwrapped(factors.tau, factors.W, problem.length)))


def recentred(problem: Problem, factors: Factors) -> Factors:
    """As `centred`, for delays that are known not to have wrapped around."""
    tau = factors.tau.copy()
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
        found.H,
        X,
        found.W,
        E,
        np.zeros(X.shape[2]),
        waves.handle,
        filling(problem),
        ADMM_STEPS,
        problem.lowest,
    )
    if problem.present is not None and problem.fits_baseline:
        found = replace(found, offset=_offset(problem, found.model() - found.offset[:, None]))
    return found


def _offset(problem: Problem, model: np.ndarray) -> np.ndarray:
    present = True if problem.present is None else problem.present
    return np.mean(problem.data - model, axis=1, where=present) * problem.fits_baseline


def share_floor(problem: Problem, factors: Factors, are_spectra: bool = False) -> Factors:
    """Decide how much of the records' floor is baseline and how much is in the waveforms.

    The data cannot tell. The sources get what differs between the sensors' floors if they can explain all of it, and
    otherwise none. A level that all the sensors share is baseline, so a constant added to the records moves no more.
    Signed waveforms rest on their medians.
    """
    if not problem.fits_baseline:
        return factors
    W, inside = factors.W, factors.H[:, : problem.samples]
    if problem.is_signed:
        rest = np.median(inside, axis=1)
        return Factors(W, factors.H - rest[:, None], factors.tau, factors.offset + W @ rest)
    # Only noise may be cut off a waveform. Spectra rest on their floors already, and an edge's foot is no noise.
    noise = np.sqrt(cost(problem, factors) / problem.mask.sum() / (np.sum(W**2, axis=0) + 1e-300))
    noise = np.hypot(noise, np.sqrt(NEGLIGIBLE) * np.ptp(inside, axis=1))  # No fit is closer than 1%.
    most = inside.min(axis=1) + (0.0 if are_spectra else _NOISE_DEPTH * noise)
    rest = row_quantiles(inside, 0.05)
    if problem.records.prepared:  # An envelope has no troughs: all that lies below its rest is noise.
        most = rest
    drop = np.where(rest <= most, rest, inside.min(axis=1))
    # The data are in units of their noise, so this is a few standard errors of a sensor's mean.
    error, zero = 3 / np.sqrt(problem.mask.sum(axis=1).mean()), -problem.floor / problem.scale
    offset = factors.offset + W @ drop
    if problem.settings.baseline == "auto" and len(W) > len(inside) + 2:
        lift = _lift(problem, W, offset - zero, drop - most, error)
        drop, offset = drop - lift, offset - W @ lift
        # A baseline within its error is none. Spectra that are much alike are fitted too closely for that.
        if np.sqrt(np.mean((offset - zero) ** 2)) < error and not are_spectra:
            offset = zero
    return Factors(W, np.maximum(factors.H - drop[:, None], 0.0), factors.tau, offset)


def _lift(
    problem: Problem, W: np.ndarray, baseline: np.ndarray, least: np.ndarray, error: float
) -> np.ndarray:
    """(K,): the floors of the waveforms, from the `least` up, that leave a constant of the `baseline`; else zeros."""
    constant = problem.scale.min() / problem.scale
    off_constant = np.eye(len(W))
    if not problem.records.prepared:  # Nobody adds a constant to an envelope.
        off_constant -= np.outer(constant, constant) / (constant @ constant)
    baseline, norms = off_constant @ baseline, np.linalg.norm(W, axis=0) + 1e-150
    # Weights that are nearly alike at all the sensors would make a large floor out of noise.
    patterns, sizes, mixes = np.linalg.svd(off_constant @ W / norms, full_matrices=False)
    amounts = baseline @ patterns
    is_shown = (np.abs(amounts) > error) & (sizes > 1e-9)
    lift = np.maximum((amounts[is_shown] / sizes[is_shown]) @ mixes[is_shown] / norms, least)
    left = np.sqrt(np.mean((baseline - off_constant @ W @ lift) ** 2))
    return lift if left < error + 0.02 * np.abs(W @ lift).mean() else np.zeros_like(lift)
