"""The location's answer, in the user's coordinates and time unit."""

from dataclasses import dataclass, field

import numpy as np

from .doubts import Doubt, in_words, worst_first
from .site import Site


@dataclass(frozen=True)
class Direction:
    """In degrees from the array's centre: clockwise from +y (north), and up from the horizontal where that is known."""

    bearing: float
    bearing_std: float
    elevation_angle: float | None = None
    elevation_angle_std: float | None = None


@dataclass(frozen=True)
class Place:
    """One source. What is not known is None.

    Attributes
    ----------
    position, position_std : (dims,)
        The most likely point, and the posterior's standard deviation.
    position_interval : (dims, 2)
        Central 95% intervals.
    position_covariance : (dims, dims)
    region_radius
        The 95% region is where the Mahalanobis distance from `position` is below this.
    speed, speed_std, speed_interval
    strength
        The source's weight at unit distance, under an amplitude law.
    alternative_position : (dims,)
        Another point that fits as well, such as a mirror image.
    bearing, bearing_std
        Those of `direction`, only for a source whose range is not known.
    explained, delay_miss
        The share of the delays' variance that the geometry explains, and the RMS of what it leaves.
    disagreeing_sensors
        Those whose delays were set aside.
    travel_time, travel_time_std
        How long before its waveform shows a sound the source emitted it: the time to a sensor with a delay of zero.
    error_metres : (dims,), depth
        For latitude and longitude: the standard deviations east, north and up, and the depth below zero elevation.
    covariance_metres : (dims, dims)
        For latitude and longitude: the covariance east, north and up.
    direction
        Of any source that has a position.
    height
        In air, above sensors that have no heights. It is rough, and serves to put the place right on the map.
    doubtful
        Whether it may not be real, or may lie outside its stated region.
    """

    position: np.ndarray | None = None
    position_std: np.ndarray | None = None
    position_interval: np.ndarray | None = None
    position_covariance: np.ndarray | None = None
    region_radius: float | None = None
    speed: float | None = None
    speed_std: float | None = None
    speed_interval: np.ndarray | None = None
    strength: float | None = None
    alternative_position: np.ndarray | None = None
    bearing: float | None = None
    bearing_std: float | None = None
    explained: float | None = None
    delay_miss: float | None = None
    disagreeing_sensors: tuple[str, ...] = ()
    doubtful: bool = False
    travel_time: float | None = None
    travel_time_std: float | None = None
    error_metres: np.ndarray | None = None
    depth: float | None = None
    covariance_metres: np.ndarray | None = None
    direction: Direction | None = None
    height: float = 0.0


@dataclass(frozen=True)
class Echo:
    """A reflection `of` the source with this number, counted from 1, and the `place` that it seems to come from."""

    of: int
    place: Place


@dataclass(frozen=True)
class Posterior:
    """`samples` (chains, draws, P) of the unknowns called `names`, such as "x 1" and "speed"; with each one's
    `r_hat` and `effective_size` (P,) and their `correlation` (P, P)."""

    names: tuple[str, ...]
    samples: np.ndarray
    r_hat: np.ndarray
    effective_size: np.ndarray
    correlation: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Location:
    """A `Place` for every source; no posterior when none was placed.

    `twins` are the pairs of sources, counted from 0, whose places the delays cannot tell apart. The `echoes`
    are no sources. For recordings, the `site` was fitted with the places.
    """

    places: tuple[Place, ...]
    posterior: Posterior | None = None
    amplitude_exponent: float | None = None
    doubts: list[Doubt] = field(default_factory=list)
    twins: tuple[tuple[int, int], ...] = ()
    echoes: tuple[Echo, ...] = ()
    site: Site | None = None

    @property
    def warnings(self) -> list[str]:
        """The doubts in words."""
        return list(worst_first(*in_words(self.doubts)))
