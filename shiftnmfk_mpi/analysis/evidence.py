"""Whether a source explains more than it would if it were fitted to noise."""

import numpy as np

from ..solver import Problem
from ..solver.band import Band
from ..solver.conditioning import smooth
from ..solver.factors import Factors
from ..solver.fit import NEGLIGIBLE
from ..solver.restart import SEARCH_TAIL
from .residuals import completed, project


def evidence(problem: Problem, larger: Factors, smaller: Factors | None) -> float:
    """What `larger` explains beyond `smaller` (one source fewer), over what a source gains from noise.

    Noise gives about 1 or less. Each frequency is measured against its own noise, so that coloured noise is
    no source; and each sensor against what `smaller` leaves there, so that neither is one sensor's trouble.
    """
    (sensors, count), length = larger.W.shape, problem.length
    bins = slice(1, Band(problem, SEARCH_TAIL).bins)
    if smaller is None:
        smaller = Factors(
            larger.W[:, :0],
            larger.H[:0],
            larger.tau[:, :0],
            problem.target.mean(axis=1),
        )
    X = completed(problem, smaller)
    present = problem.recorded(np.ones((sensors, length)))
    first = project(X, smaller.W, smaller.tau, length, np.ones(sensors))
    # Even noiseless data are not taken to follow the model to better than 1% of their amplitude.
    floor = NEGLIGIBLE * np.mean(np.abs(X[bins]) ** 2) + 1e-300
    noise = np.sqrt(first.power(bins).mean(axis=0) / (first.freedom * present.mean(axis=1)) + floor)
    before = project(X, smaller.W, smaller.tau, length, noise).power(bins).sum(axis=1)
    after = project(completed(problem, larger), larger.W, larger.tau, length, noise).power(bins).sum(axis=1)
    # Where few sensors were recording, a source has less noise to explain and leaves less behind.
    recording = present.sum(axis=0)
    spare, reach = max(np.mean(np.maximum(recording - count, 0)), 1e-3), np.mean(recording >= min(count, 2))
    width = max(5, len(after) // 10, 40 // (sensors - count))
    level = smooth(after, width) / spare + NEGLIGIBLE * np.mean(np.abs(X[bins] / noise) ** 2) * sensors / 2
    # The largest squared singular value of a matrix of noise, with room for the search over delays.
    from_noise = (np.sqrt(reach * len(after)) + np.sqrt(sensors - count + 1)) ** 2 + sensors
    return float(np.sum((before - after) / level) / from_noise)
