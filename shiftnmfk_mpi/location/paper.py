"""The published location: Eq. F with sigma from the restarts, from many starts, and its two filters."""

from dataclasses import replace

import numpy as np

from .fitting import Delays, Fitted
from .kernels import equation_f
from .likelihood import FARTHEST, pair_rows
from .multistart import minimise, random_starts, spread_of

# In samples. Restarts that agree to the last bit give a sigma of zero, which Eq. F would divide by.
LEAST_SIGMA = 1e-6
# Two minima of F that differ by this factor are not the same one.
_FAR_WORSE = 2.0


def fit_as_published(
    fitted: Fitted, delays: Delays, starts: int, rng: np.random.Generator
) -> tuple[Fitted, bool]:
    """Replace the likelihood of `fitted` by ``exp(-F / 2)`` on every delay that is heard, and climb it from the mean
    of the starts that pass both filters. Also says whether a start that they dropped fits far better."""
    tau, rays, unknowns = delays.tau, fitted.likelihood.rays, fitted.likelihood.unknowns
    count, placed, speeds = unknowns.sources, unknowns.coordinates, unknowns.speeds
    first = np.where(delays.heard, tau, np.inf).argmin(axis=0)
    variances = np.maximum(delays.spread, LEAST_SIGMA) ** 2
    rows = pair_rows(delays.heard, first)
    likelihood = replace(fitted.likelihood, whiten=rows / np.sqrt(np.abs(rows) @ variances.ravel())[:, None])

    weights = delays.heard / (variances + variances[first, np.arange(count)])
    # L-BFGS needs values of about one at the start. The minima stay where they are.
    weights /= np.sum(weights * (tau - tau[first, np.arange(count)]) ** 2) or 1.0
    typical = np.log(rays.slowness or np.mean([spread_of(each) for each in tau.T]))
    logs = np.repeat(typical + rng.uniform(-0.7, 1.2, (starts, 1)), max(speeds, 1), axis=1)
    points = random_starts(rays, starts * count, rng).reshape(starts, -1)
    lowest, highest = (
        np.append(np.tile(corner, count), np.full(logs.shape[1], typical + side * 4.0 * bool(speeds)))
        for corner, side in zip(rays.limits(FARTHEST), (-1, 1), strict=True)
    )
    arguments = (
        *rays.tables,
        np.ascontiguousarray(tau - rays.corrections[:, None]),
        first,
        np.ascontiguousarray(weights),
    )
    found = minimise(
        lambda parameters, gradient: equation_f(parameters, gradient, *arguments),
        np.hstack([points, logs]),
        lowest,
        highest,
    )[1][:, : placed + speeds]
    parameters = likelihood.maximise(filtered(found, placed).mean(axis=0))
    best = likelihood.chi2(likelihood.maximise(found[0]))
    outvoted = likelihood.chi2(parameters) > _FAR_WORSE * best + len(parameters)
    return replace(fitted, likelihood=likelihood, parameters=parameters, used=delays.heard), bool(outvoted)


def filtered(found: np.ndarray, coordinates: int) -> np.ndarray:
    """Of minima that rise by F: the better half, less the half of those farthest from their median position."""
    better = found[: -(-len(found) // 2)]
    offsets = better[:, :coordinates] - np.median(better[:, :coordinates], axis=0)
    return better[np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[: -(-len(better) // 2)]]
