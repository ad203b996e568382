"""How far real paths are off the straight line, from what is usual and from the delays' own misses."""

import numpy as np

# The logarithm of the scatter is taken as normal about the usual one's, with this standard deviation: calm air
# over a meadow and wind among houses differ several times.
_LOG_SPREAD = 0.7
# Real paths stray far more often than a Gaussian law has it. Without this, 95% regions held 89% of staged gunshots.
_HEAVY_TAILS = 1.15
_LOGS = np.linspace(-6, 8, 200) * _LOG_SPREAD
# In a plane, a region for the scatter s misses a truth scattered by t with the chance 0.05 ** (s / t)^2.
_MISSED = 0.05 ** np.exp(2 * (_LOGS[:, None] - _LOGS))


def path_scatter(
    squares: np.ndarray, variances: np.ndarray, freedom: float, usual: float
) -> tuple[float, float]:
    """The likeliest scatter in samples, and the one that gives a 95% region its due once all are allowed for.

    `squares` are those of independent misses whose noise has these `variances`. Only `freedom` of them were
    not spent on the position, so one that is small by luck does not make the paths straight. `usual` is
    the scatter to expect.
    """
    scatters = usual * np.exp(_LOGS)
    totals = variances + scatters[:, None] ** 2
    deviance = (
        np.sum(squares / totals, axis=1) + freedom * np.log(totals).mean(axis=1) + (_LOGS / _LOG_SPREAD) ** 2
    )
    weights = np.exp((deviance.min() - deviance) / 2)
    missed = _MISSED @ weights / weights.sum()
    allowed = scatters[np.abs(missed - 0.05).argmin()]
    return float(scatters[weights.argmax()]), _HEAVY_TAILS * float(allowed)
