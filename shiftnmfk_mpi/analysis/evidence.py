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
    no source; and a source that rests on one sensor is that sensor's trouble.
    """
    sensors, count = larger.W.shape
    if smaller is None:
        smaller = Factors(larger.W[:, :0], larger.H[:0], larger.tau[:, :0], problem.target.mean(axis=1))
    everyone = np.ones(sensors, bool)
    whole, gains = _evidence_at(everyone, problem, larger, smaller)
    if sensors - count < 2:
        return whole
    rest = _evidence_at(np.arange(sensors) != gains.argmax(), problem, larger, smaller)[0]
    return rest if rest < min(1.0, whole / 2) else whole


def _evidence_at(
    rows: np.ndarray, problem: Problem, larger: Factors, smaller: Factors
) -> tuple[float, np.ndarray]:
    """The evidence from the sensors in `rows`, and each one's part of the gain."""
    sensors, count, length = int(rows.sum()), len(larger.H), problem.length
    bins = slice(1, Band(problem, SEARCH_TAIL).bins)
    present = problem.recorded(np.ones_like(problem.data))[rows]
    X = completed(problem, smaller)[:, rows]
    first = project(X, smaller.W[rows], smaller.tau[rows], length, np.ones(sensors))
    # Even noiseless data are not taken to follow the model to better than 1% of their amplitude.
    floor = NEGLIGIBLE * np.abs(X[bins]) ** 2
    noise = np.sqrt(
        first.power(bins).mean(axis=0) / (first.freedom * present.mean(axis=1)) + floor.mean() + 1e-300
    )
    before = project(X, smaller.W[rows], smaller.tau[rows], length, noise).power(bins)
    after = project(
        completed(problem, larger)[:, rows], larger.W[rows], larger.tau[rows], length, noise
    ).power(bins)

    # Where few sensors were recording, a source has less noise to explain and leaves less behind.
    recording = present.sum(axis=0)
    spare, reach = max(np.mean(np.maximum(recording - count, 0)), 1e-3), np.mean(recording >= min(count, 2))
    width = max(5, len(after) // 10, 40 // (sensors - count))
    level = smooth(after.sum(axis=1), width) / spare + np.mean(floor / noise**2) * sensors / 2 + 1e-300
    gains = np.sum((before - after) / level[:, None], axis=0)
    # The largest squared singular value of a matrix of noise, with room for the search over delays.
    from_noise = (np.sqrt(reach * len(after)) + np.sqrt(sensors - count + 1)) ** 2 + sensors
    return float(gains.sum() / from_noise), gains
