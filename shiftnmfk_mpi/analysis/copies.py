"""Sources of a recording that repeat another's waveform. Real paths differ, so a fit gains by splitting one source."""

from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..model import best_lags
from ..solver import Factors, Problem

# Two sounds may start and stop together, so only their ripple about a running mean is compared.
_RUNNING_MEAN_SAMPLES = 32
_COPY_CORRELATION = 0.4
_COPY_STANDARD_ERRORS = 4.5  # A lone pulse correlates well with any other, but by too few of these.


def originals(problem: Problem, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """(K,) twice: the strongest source that each one repeats, or else itself; and by how many samples it is later."""
    count = len(factors.H)
    leaders, late = np.arange(count), np.zeros(count)
    if not problem.records.prepared:
        return leaders, late
    amplitude = np.sqrt(np.maximum(factors.H[:, : problem.samples], 0))
    ripple = amplitude - uniform_filter1d(amplitude, _RUNNING_MEAN_SAMPLES)
    ripple /= np.linalg.norm(ripple, axis=1, keepdims=True) + 1e-300
    strengths = np.linalg.norm(factors.W, axis=0) * np.linalg.norm(factors.H, axis=1)
    for j, k in combinations(np.argsort(-strengths, kind="stable").tolist(), 2):
        lag, likeness = map(float, best_lags(ripple[k], ripple[j]))
        error = float(np.linalg.norm(ripple[k] * np.roll(ripple[j], round(lag))))
        if (
            leaders[j] == j
            and leaders[k] == k
            and likeness > max(_COPY_CORRELATION, _COPY_STANDARD_ERRORS * error)
        ):
            leaders[k], late[k] = j, lag
    return leaders, late
