"""How large the errors of real arrivals are: a factor on the assumed ones, which the job measures in its own misses."""

from typing import NamedTuple

import numpy as np

# Standard deviations of the factor's logarithm.
# Calm air and wind among houses differ several times, and so do clean clicks and faint quakes.
AMONG_JOBS = 0.8
_AMONG_SOURCES = 0.35  # The sources of one job differ less.
_LOGS = np.linspace(-5.0, 5.0, 201)
_APART = _LOGS[:, None] - _LOGS
# Student's law with five degrees of freedom, so that one source that fits badly does not speak for the rest.
_LIKE_THE_JOB = (1 + (_APART / _AMONG_SOURCES) ** 2 / 5) ** -3.0
# In a plane, a region for the factor s misses a truth whose factor is t with the chance 0.05 ** (s / t)^2.
_MISSED = 0.05 ** np.exp(2 * _APART)


class ErrorScale(NamedTuple):
    """What is known of the factor before a source's own misses: the `mean` and the `spread` of its logarithm."""

    mean: float = 0.0
    spread: float = float(np.hypot(AMONG_JOBS, _AMONG_SOURCES))


def scale_log_likelihoods(chi2: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """(E, factors): the log likelihood of each factor for the job, from sources that miss by `chi2` (E,).

    Only `freedom` (E,) of their misses were not spent on the position.
    """
    own = _log_likelihood(chi2[:, None], freedom[:, None])
    return np.log(np.exp(own - own.max(axis=1, keepdims=True)) @ _LIKE_THE_JOB / _LIKE_THE_JOB.sum(axis=0))


def pooled(log_likelihood: np.ndarray) -> ErrorScale:
    """For one more source of a job, from the sum of the others' `scale_log_likelihoods`."""
    weights = _normalised(log_likelihood - (_LOGS / AMONG_JOBS) ** 2 / 2)
    mean = float(weights @ _LOGS)
    return ErrorScale(mean, float(np.sqrt(weights @ (_LOGS - mean) ** 2 + _AMONG_SOURCES**2)))


def own_factors(chi2: float, freedom: float, scale: ErrorScale) -> tuple[float, float]:
    """A source's likeliest factor, and the one that makes a 95% region cover 95% over all the factors."""
    weights = _normalised(_log_likelihood(chi2, freedom) - ((_LOGS - scale.mean) / scale.spread) ** 2 / 2)
    allowed = np.interp(-0.05, -_MISSED @ weights, _LOGS)
    return float(np.exp(weights @ _LOGS)), float(np.exp(allowed))


def _log_likelihood(chi2: np.ndarray | float, freedom: np.ndarray | float) -> np.ndarray:
    # With nothing to spare, misses are left only where a bound holds the source, and say little.
    return -chi2 * np.minimum(freedom, 1) / 2 * np.exp(-2 * _LOGS) - freedom * _LOGS


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
