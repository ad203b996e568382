"""From the array's frame back to the user's units, with the doubts about each position."""

from dataclasses import replace

import numpy as np

from ..data.doubts import Doubt, doubt
from ..data.events import STATED
from ..data.location import Direction, Place, Posterior
from ..medium import Array, Rays
from ..medium.rays import NEARLY_FLAT
from ..support.levels import quantiles
from .checks import explained_share
from .fitting import Delays, Fitted
from .likelihood import Likelihood
from .sampler import Chains

INTERVAL = (0.025, 0.975)
# A position is doubtful if it explains too little of its delays, and also misses them by more than was assumed.
WELL_EXPLAINED = 0.98
_STRAYING_FACTOR = 1.5
# And so is one that rests on setting this share of its sensors aside, if those are several.
MANY_ASIDE = 1 / 3
# A source is far if it fits best well outside the array, and its range is hardly known.
_OUTSIDE_RADII = 2.0
RANGE_UNKNOWN = 3.0  # The factor that the range's 95% interval spans.
# A source this share of its error from a bound would have passed it.
AT_A_BOUND = 0.05
# In recordings, a delay that is off by up to this many times a path's usual error is no news.
EVERYDAY_ECHO = 8.0
_ACROSS = 0.9  # The cosine by which the way to a mirror image may leave the perpendicular.
_MOST_ELEVATION_STD = 15.0  # In degrees. A vaguer angle of elevation is not given.


def describe_place(
    array: Array, fitted: Fitted, delays: Delays, samples: np.ndarray, rival: np.ndarray | None, k: int
) -> tuple[Place, list[Doubt]]:
    """Source k from the posterior's `samples` (S, P), and the doubts about it."""
    likelihood = fitted.likelihood
    points, best = likelihood.points(samples)[:, k], likelihood.points(fitted.parameters)[k]
    position, direction = array.positions(best), direction_of(best, points)
    offsets = array.positions(points) - position
    if array.sensors.origin is not None:
        offsets[:, 1] = (offsets[:, 1] + 180) % 360 - 180
    covariance = np.cov(offsets.T)
    distances = np.sum(offsets @ np.linalg.pinv(covariance) * offsets, axis=1)
    speeds = array.rays.speeds(likelihood.slownesses(samples)[:, k])
    explained, miss = explained_share(fitted, delays, k)
    weights = fitted.used[:, k] / fitted.errors(delays.std)[:, k] ** 2

    def travel_time(parameters: np.ndarray) -> np.ndarray:
        times = -likelihood.misses(parameters)[..., k]
        return times @ weights / weights.sum() / array.rays.samples_per_unit

    place = Place(
        position=position,
        position_std=offsets.std(axis=0),
        position_interval=(position + quantiles(offsets, INTERVAL)).T,
        position_covariance=covariance,
        region_radius=float(np.sqrt(quantiles(distances, (0.95,))[0])),
        speed=float(array.rays.speeds(likelihood.slownesses(fitted.parameters)[k])),
        speed_std=float(speeds.std()) if likelihood.unknowns.speeds else 0.0,
        speed_interval=quantiles(speeds, INTERVAL),
        alternative_position=None if rival is None else array.positions(rival),
        direction=direction,
        explained=explained,
        delay_miss=miss / array.rays.samples_per_unit,
        disagreeing_sensors=tuple(np.array(array.names)[delays.heard[:, k] & ~fitted.used[:, k]].tolist()),
        travel_time=float(travel_time(fitted.parameters)),
        travel_time_std=float(
            np.hypot(travel_time(samples).std(), weights.sum() ** -0.5 / array.rays.samples_per_unit)
        ),
    )
    if delays.heights is not None and delays.heights[k]:
        place = replace(place, height=float(array.rays.frame.radius * delays.heights[k]))
    if array.sensors.origin is not None:
        depth = -float(position[2]) if len(position) == 3 else None
        metres = array.rays.frame.radius**2 * np.cov(points.T)
        place = replace(place, error_metres=np.sqrt(np.diag(metres)), covariance_metres=metres, depth=depth)
    doubts = _doubts(place, fitted, delays, rival, k)
    if len(best) == 3 and array.rays.clearance(best) < AT_A_BOUND * points[:, 2].std():
        doubts.append(doubt("pressed", k))
    near, far = quantiles(np.linalg.norm(points, axis=1), INTERVAL)
    if np.linalg.norm(best) > _OUTSIDE_RADII and far > RANGE_UNKNOWN * near:
        place = replace(place, bearing=direction.bearing, bearing_std=direction.bearing_std)
        doubts.append(doubt("far", k))
    elif np.linalg.norm(points.std(axis=0)) > 0.5:
        doubts.append(doubt("vague", k))
    place = replace(place, doubtful=any(own.code not in STATED for own in doubts))
    aside = np.abs(fitted.misses(delays.std)[delays.heard[:, k] & ~fitted.used[:, k], k])
    if (aside > delays.of_recordings * EVERYDAY_ECHO * fitted.path_errors()[k]).any():
        doubts.append(doubt("delays aside", k, sensors=place.disagreeing_sensors))
    return place, doubts


def _doubts(place: Place, fitted: Fitted, delays: Delays, rival: np.ndarray | None, k: int) -> list[Doubt]:
    assert place.explained is not None
    doubts, rays, best = [], fitted.likelihood.rays, fitted.likelihood.points(fitted.parameters)[k]
    heard, used = delays.heard[:, k].sum(), fitted.used[:, k].sum()
    strays = fitted.factor[k] > _STRAYING_FACTOR if delays.of_recordings else fitted.scatter[k] > 0
    if (strays and place.explained < WELL_EXPLAINED) or heard - used >= max(2, MANY_ASIDE * heard):
        doubts.append(doubt("unexplained", k))
    if fitted.freedom()[k] - np.sum(fitted.used[:, k] & delays.contested[:, k]) < 0.5:
        doubts.append(doubt("unchecked", k))
    elif delays.of_recordings and fitted.freedom()[k] < 1.5 and used <= (1 - MANY_ASIDE) * len(fitted.used):
        doubts.append(doubt("thin", k))
    if len(rays.frame.flat_directions) == 2 and rays.straight:
        doubts.append(doubt("ring", k))
    elif rival is not None:
        doubts.append(doubt("mirror" if _are_mirrored(rays, best, rival) else "rival", k))
    return doubts


def _are_mirrored(rays: Rays, one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the way from one point to the other is across sensors that lie about in a line or a plane."""
    across = rays.frame.thin_directions(NEARLY_FLAT)
    return bool(np.linalg.norm(across @ (other - one)) > _ACROSS * np.linalg.norm(other - one))


def describe_posterior(
    array: Array, likelihood: Likelihood, chains: Chains, numbers: np.ndarray
) -> Posterior:
    """The chains in the user's units, for the sources with these `numbers`."""
    samples, unknowns = chains.samples, likelihood.unknowns
    names = [f"{axis} {number}" for number in numbers for axis in array.sensors.axes[: unknowns.dims]]
    names += [f"speed {number}" for number in numbers] if unknowns.speeds > 1 else ["speed"] * unknowns.speeds
    columns = [
        array.positions(unknowns.points(samples)).reshape(*samples.shape[:2], -1),
        array.rays.speeds(np.exp(unknowns.log_slownesses(samples))),
        unknowns.exponent(samples),
    ]
    names += ["exponent"] * columns[-1].shape[-1]
    samples = np.concatenate(columns, axis=2)
    covariance = np.cov(samples.reshape(-1, len(names)).T)
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / np.outer(scale, scale)
    return Posterior(tuple(names), samples, chains.r_hat, chains.effective, correlation, chains.converged)


def direction_of(best: np.ndarray, points: np.ndarray) -> Direction:
    """Of the `best` point (dims,) in the array's frame, with the errors of the posterior's `points` (S, dims)."""
    bearings = np.degrees(np.arctan2(*np.vstack([best, points])[:, :2].T))
    turns = (bearings[1:] - bearings[0] + 180) % 360 - 180
    flat = Direction(float(bearings[0] % 360), float(np.sqrt(np.mean(turns**2))))
    if len(best) == 2:
        return flat
    rises = np.degrees(
        np.arctan2(np.append(best[2], points[:, 2]), np.hypot(*np.vstack([best, points])[:, :2].T))
    )
    std = float(np.sqrt(np.mean((rises[1:] - rises[0]) ** 2)))
    return (
        Direction(flat.bearing, flat.bearing_std, float(rises[0]), std) if std < _MOST_ELEVATION_STD else flat
    )
