"""NLopt from many random starts, and the robust fit of one source that uses it."""

from collections.abc import Callable
from dataclasses import dataclass

import nlopt
import numpy as np

from ..medium import Rays
from ..medium.frame import random_ball, unfold
from ..support.levels import quantiles
from .kernels import cauchy_loss
from .likelihood import FARTHEST

Objective = Callable[[np.ndarray, np.ndarray], float]

# Random starts lie within this radius of the unit ball: about four radii of the array.
START_BALL = 0.8
_STALLS = (nlopt.RoundoffLimited, getattr(nlopt, "runtime_error", RuntimeError), RuntimeError)


def random_starts(rays: Rays, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, dims), mirrored into the bounds: on a bound in the sensors' plane, nothing would move them off it."""
    points = unfold(random_ball(rng, count, rays.dims, START_BALL))
    return rays.within(2 * rays.within(points) - points)


def minimise(
    objective: Objective, starts: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """L-BFGS from each of `starts` (S, P); returns the values and the minima, best first.

    NLopt raises when rounding stops its line search, which is usual at a sharp minimum. So the best point
    that it saw is kept here, whatever it returns.
    """
    values, minima = np.full(len(starts), np.inf), np.clip(starts, lower, upper)

    raised: list[BaseException] = []

    def tracked(point: np.ndarray, gradient: np.ndarray) -> float:
        try:
            value = objective(point, gradient)
            if value < values[index]:
                values[index], minima[index] = value, point
        except BaseException as error:
            raised.append(error)
            raise
        return value

    optimiser = nlopt.opt(nlopt.LD_LBFGS, starts.shape[1])
    optimiser.set_min_objective(tracked)
    optimiser.set_lower_bounds(lower)
    optimiser.set_upper_bounds(upper)
    optimiser.set_ftol_rel(1e-7)
    optimiser.set_maxeval(30 * starts.shape[1])
    optimiser.set_vector_storage(12)
    for index in range(len(starts)):
        try:
            optimiser.optimize(minima[index].copy())
        except Exception as error:
            # NLopt turns whatever the objective raises into an error of its own, Ctrl-C included.
            if raised or not isinstance(error, _STALLS):
                raise (raised or [error])[0] from None
    order = np.argsort(values, kind="stable")
    return values[order], minima[order]


@dataclass(frozen=True)
class Minima:
    """One source's local minima, best first: `losses` (S,), `points` (S, dims), `slowness` (S,), and the
    `residuals` (n,) of the best."""

    losses: np.ndarray
    points: np.ndarray
    slowness: np.ndarray
    residuals: np.ndarray


def spread_of(tau: np.ndarray) -> float:
    """The size of one source's delays, unmoved by a wild one."""
    return float(2.5 * _median(np.abs(tau - _median(tau)))) or float(np.ptp(tau)) or 1.0


def _median(values: np.ndarray) -> np.ndarray:
    return quantiles(values, (0.5,))[0]


def robust_minima(
    rays: Rays,
    tau: np.ndarray,
    scales: np.ndarray,
    slowness: float | None,
    starts: int,
    rng: np.random.Generator,
    near: np.ndarray | None = None,
) -> Minima:
    """Fit one source's delays (n,), with residuals beyond `scales` (n,) counting less and less.

    The first start is `near`, if that is given.
    """
    unit, dims = spread_of(tau), rays.dims
    tau, scales = (tau - rays.corrections) / unit, scales / unit
    points = random_starts(rays, starts, rng)
    points[0] = points[0] if near is None else near
    logs = rng.uniform(-0.7, 1.2, starts) if slowness is None else np.full(starts, np.log(slowness / unit))

    def delays(points: np.ndarray, logs: np.ndarray) -> np.ndarray:
        centre = np.sqrt(1 + np.sum(points**2, axis=-1, keepdims=True))
        return np.exp(logs)[..., None] * (rays.traced(points)[0] - centre)

    lowest, highest = rays.limits(FARTHEST)
    slowest, fastest = (4.0, -4.0) if slowness is None else (logs[0], logs[0])
    tables = rays.tables
    losses, found = minimise(
        lambda point, gradient: cauchy_loss(point, gradient, *tables, tau, scales),
        np.column_stack([points, _median((tau - delays(points, logs)).T), logs]),
        np.array([*lowest, -np.inf, fastest]),
        np.array([*highest, np.inf, slowest]),
    )
    residuals = tau - delays(found[0, :dims], found[0, -1]) - found[0, dims]
    return Minima(losses, found[:, :dims], unit * np.exp(found[:, -1]), unit * residuals)
