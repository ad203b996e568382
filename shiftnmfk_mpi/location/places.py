"""From the array's frame back to the user's units, with the doubts about each position in words."""

from dataclasses import dataclass, replace

import numpy as np

from ..geodesy import to_user
from ..geometry import PATH_ERROR, Array
from ..records import Sensors
from ..wording import sensors_text
from .doubts import explained_share
from .fitting import Delays, Fitted
from .likelihood import Likelihood
from .located import Place, Posterior
from .posterior import flat_directions
from .sampler import Chains

INTERVAL = (0.025, 0.975)
# Below this share of its delays explained, or with more than a third set aside, a position is doubtful.
WELL_EXPLAINED = 0.98
# A range whose 95% interval spans more than this factor is not known.
RANGE_UNKNOWN = 3.0
# In recordings, a delay that is off by up to this many times a path's usual error is no news.
EVERYDAY_ECHO = 8.0


@dataclass(frozen=True)
class Frame:
    """The live sensors' `array` and `names`, and what leads back to the user's coordinates and time unit."""

    array: Array
    sensors: Sensors
    names: tuple[str, ...]
    samples_per_unit: float

    def positions(self, points: np.ndarray) -> np.ndarray:
        return to_user(self.sensors, self.array.centre + self.array.radius * points)

    def speeds(self, slownesses: np.ndarray) -> np.ndarray:
        return self.array.radius * self.samples_per_unit / slownesses


def describe_place(
    frame: Frame, fitted: Fitted, delays: Delays, samples: np.ndarray, rival: np.ndarray | None, k: int
) -> tuple[Place, list[str]]:
    """Source k from the posterior's `samples` (S, P), and the doubts about it."""
    likelihood = fitted.likelihood
    points = likelihood.points(samples)[:, k]
    position = frame.positions(likelihood.points(fitted.parameters)[k])
    offsets = frame.positions(points) - position
    if frame.sensors.origin is not None:
        offsets[:, 1] = (offsets[:, 1] + 180) % 360 - 180
    covariance = np.cov(offsets.T)
    distances = np.sum(offsets @ np.linalg.pinv(covariance) * offsets, axis=1)
    speeds = frame.speeds(likelihood.slownesses(samples)[:, k])
    explained, miss = explained_share(fitted, delays, k)
    weights = fitted.used[:, k] / (delays.std[:, k] ** 2 + fitted.scatter[k] ** 2)

    def travel_time(parameters: np.ndarray) -> np.ndarray:
        distances = frame.array.distances(likelihood.points(parameters)[..., k, :])
        times = likelihood.slownesses(parameters)[..., [k]] * distances - delays.tau[:, k]
        return times @ weights / weights.sum() / frame.samples_per_unit

    place = Place(
        position=position,
        position_std=offsets.std(axis=0),
        position_interval=(position + np.quantile(offsets, INTERVAL, axis=0)).T,
        position_covariance=covariance,
        region_radius=float(np.sqrt(np.quantile(distances, 0.95))),
        speed=float(frame.speeds(likelihood.slownesses(fitted.parameters)[k])),
        speed_std=float(speeds.std()) if likelihood.speeds else 0.0,
        speed_interval=np.quantile(speeds, INTERVAL),
        alternative_position=None if rival is None else frame.positions(rival),
        explained=explained,
        delay_miss=miss / frame.samples_per_unit,
        disagreeing_sensors=tuple(np.array(frame.names)[delays.heard[:, k] & ~fitted.used[:, k]].tolist()),
        travel_time=float(travel_time(fitted.parameters)),
        travel_time_std=float(
            np.hypot(travel_time(samples).std(), weights.sum() ** -0.5 / frame.samples_per_unit)
        ),
    )
    doubts = _doubts(place, frame.array, fitted, delays, k)
    near, middle, far = np.quantile(np.linalg.norm(points, axis=1), [INTERVAL[0], 0.5, INTERVAL[1]])
    if middle > 2 and far > RANGE_UNKNOWN * near:
        turns = points[:, 1] + 1j * points[:, 0]
        mean = np.mean(turns / np.abs(turns))
        bearing, spread = np.angle(mean, deg=True) % 360, np.angle(turns / mean, deg=True).std()
        place = replace(place, bearing=float(bearing), bearing_std=float(spread))
        doubts.append(
            f"it is too far for its range to be known (at least {near * frame.array.radius:.3g} from the array's "
            f"centre). Its bearing is {bearing:.1f} +- {spread:.1f} degrees, clockwise from +y (north)."
        )
    elif np.linalg.norm(points.std(axis=0)) > 0.5:
        doubts.append("its position is hardly known: the error is a good part of the array's width.")
    notes = []
    aside = np.abs(fitted.misses(delays.std)[delays.heard[:, k] & ~fitted.used[:, k], k])
    crossing = frame.array.diameter * likelihood.slownesses(fitted.parameters)[k]
    if (aside > delays.real_paths * EVERYDAY_ECHO * PATH_ERROR * crossing).any():
        notes.append(
            f"the delays at {sensors_text(place.disagreeing_sensors)} disagree with the others and were set "
            "aside. Look for an echo, a clock error or wrong coordinates."
        )
    return replace(place, doubtful=bool(doubts)), doubts + notes


def _doubts(place: Place, array: Array, fitted: Fitted, delays: Delays, k: int) -> list[str]:
    assert place.explained is not None
    doubts = []
    heard, used = delays.heard[:, k].sum(), fitted.used[:, k].sum()
    if (fitted.scatter[k] and place.explained < WELL_EXPLAINED) or heard - used > max(2, heard / 3):
        doubts.append(
            f"the geometry explains its delays badly ({place.explained:.0%} of their variance, at {used} of {heard} "
            "sensors), so its position is doubtful. Check the coordinates, their order, --speed and --rate."
        )
    if fitted.freedom()[k] - np.sum(fitted.used[:, k] & delays.contested[:, k]) < 0.5:
        doubts.append(
            "no sensor is to spare, so nothing checks its position, and a wrong delay would not show."
        )
    flat = len(flat_directions(array))
    if flat == 2:
        doubts.append(
            "the sensors lie on a line, so any point of a ring around it fits as well. Try --dims 2."
        )
    elif place.alternative_position is not None:
        other = ", ".join(f"{value:.9g}" for value in place.alternative_position)
        shape = f"the sensors lie on a {'line' if array.dims == 2 else 'plane'}, so its mirror image"
        doubts.append(f"{shape if flat else 'a second position'} at ({other}) fits as well.")
    return doubts


def describe_posterior(
    frame: Frame, likelihood: Likelihood, chains: Chains, numbers: np.ndarray
) -> Posterior:
    """The chains in the user's units, for the sources with these `numbers`."""
    samples = chains.samples
    points = likelihood.points(samples)
    names = [f"{axis} {number}" for number in numbers for axis in frame.sensors.axes[: frame.array.dims]]
    names += (
        [f"speed {number}" for number in numbers] if likelihood.speeds > 1 else ["speed"] * likelihood.speeds
    )
    columns = [
        frame.positions(points).reshape(*samples.shape[:2], -1),
        frame.speeds(likelihood.slownesses(samples)[..., : likelihood.speeds]),
        samples[..., len(names) :],
    ]
    names += ["exponent"] * (samples.shape[2] - len(names))
    samples = np.concatenate(columns, axis=2)
    covariance = np.cov(samples.reshape(-1, len(names)).T)
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / np.outer(scale, scale)
    return Posterior(tuple(names), samples, chains.r_hat, chains.effective, correlation, chains.converged)
