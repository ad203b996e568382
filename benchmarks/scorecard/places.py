"""Scores events or sources, by their places or their bearings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import chi2

from .files import Row, numbers, read_rows
from .score import Score

# Where the time alone cannot say which answer is meant, one that is this many tolerances away is another.
REACH = 3
# In an incomplete list, two answers are one event if their times differ by this share of the time tolerance.
SAME_MOMENT = 0.1
EARTH_RADIUS, EARTH_ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438


@dataclass(frozen=True)
class Map:
    """Metres east and north of a point on the ellipsoid. It is good to about 0.2% across 20 km."""

    latitude: float
    longitude: float

    def metres_per_degree(self, latitudes: np.ndarray) -> tuple[np.ndarray, float]:
        flattening = 1 - EARTH_ECCENTRICITY_SQUARED * np.sin(np.radians(self.latitude)) ** 2
        across = np.radians(EARTH_RADIUS) / np.sqrt(flattening)
        return across * np.cos(np.radians(latitudes)), across * (1 - EARTH_ECCENTRICITY_SQUARED) / flattening

    def metres(self, degrees: np.ndarray) -> np.ndarray:
        """From rows of latitude, longitude and perhaps elevation."""
        east, north = self.metres_per_degree(degrees[:, 0])
        x, y = east * turn(degrees[:, 1] - self.longitude), north * (degrees[:, 0] - self.latitude)
        return np.column_stack([x, y, degrees[:, 2:]])

    def degrees(self, metres: np.ndarray) -> np.ndarray:
        latitudes = self.latitude + metres[:, 1] / self.metres_per_degree(self.latitude)[1]
        longitudes = turn(self.longitude + metres[:, 0] / self.metres_per_degree(latitudes)[0])
        return np.column_stack([latitudes, longitudes, metres[:, 2:]])


def turn(degrees: np.ndarray) -> np.ndarray:
    """The same angle, between -180 and 180."""
    return (degrees + 180) % 360 - 180


@dataclass(frozen=True)
class Answers:
    """`points` (A, dims) are places, or bearings if there is one column. A baseline gives only those and times."""

    points: np.ndarray
    times: np.ndarray | None = None
    covariances: np.ndarray | None = None
    rows: Sequence[Row] = ()
    folder: Path | None = None


class Paired(NamedTuple):
    """What a check gets: the indices of the answers and of their truths, and each truth less its answer."""

    truth: "Places"
    answers: Answers
    own: np.ndarray
    true: np.ndarray
    offsets: np.ndarray


# A check returns figures by name. One that reads the job's files returns none for a baseline.
Check = Callable[[Paired], dict[str, float]]


@dataclass(frozen=True)
class Places:
    """True events, or sources if there are no `times`.

    Attributes
    ----------
    points : (T, dims)
        Places, or bearings in degrees if there is one column.
    within, seconds
        The tolerances in place (one, or one for each point) and in time.
    errors
        The reference's own covariances (T, dims, dims), or one standard deviation.
    is_complete
        Whether all that happened is listed.
    sensors, speed
        With both, times are compared as the sound reaches the sensors. A far event's origin time says little.
    has_mirror
        The sensors lie in a line or a plane, so that a place's mirror image in it counts as the place.
    others
        Places that also sound, at no listed times. Answers there are neither true nor false.
    map
        Set if the job answers in latitude and longitude.
    """

    points: np.ndarray
    within: float | np.ndarray
    times: np.ndarray | None = None
    seconds: float = 0.1
    errors: float | np.ndarray = 0.0
    is_complete: bool = True
    sensors: np.ndarray | None = None
    speed: float | None = None
    has_mirror: bool = False
    others: np.ndarray | None = None
    map: Map | None = None
    unit: str = "m"
    checks: Sequence[Check] = ()

    @property
    def dims(self) -> int:
        return self.points.shape[1]

    @property
    def count(self) -> int:
        return len(self.points)

    def read(self, folder: Path) -> Answers:
        """A finished job's events or sources, but for those that it calls echoes."""
        table = folder / ("sources.csv" if self.times is None else "events.csv")
        # A run that counts no source writes no tables.
        rows = read_rows(table) if table.exists() else []
        rows = [row for row in rows if not row.get("echo_of")]
        times = numbers(rows, "time")[:, 0]
        if self.dims == 1:
            variances = numbers(rows, "bearing_std")[:, None] ** 2
            return Answers(numbers(rows, "bearing"), times, variances, rows, folder)
        if self.map:
            axes = ("east", "north", "up")[: self.dims]
            points = self.map.metres(numbers(rows, "latitude", "longitude", "elevation"))[:, : self.dims]
        else:
            axes = ("easting", "northing", "elevation") if rows and "easting" in rows[0] else "xyz"
            axes = axes[: self.dims]
            points = numbers(rows, *axes)
        # The table holds the upper triangle.
        columns = ["cov_{}_{}".format(*sorted(pair, key=axes.index)) for pair in product(axes, axes)]
        covariances = numbers(rows, *columns).reshape(-1, self.dims, self.dims)
        return Answers(points, times, covariances, rows, folder)

    def score(self, answers: Answers) -> Score:
        """An answer is right if it stands for something true, and that lies in its 95% region."""
        offsets = self.offsets(answers.points)
        distances = np.nan_to_num(np.linalg.norm(offsets, axis=2), nan=np.inf)
        own, true = self.pairs(answers, distances)
        is_near = (distances <= self.within)[own, true]
        score = Score(true=self.count, found=int(is_near.sum()))
        score.misses = [float(miss) for miss in distances[own, true] if np.isfinite(miss)]
        is_doubtful = [row["doubtful"] == "True" for row in answers.rows]

        for answer in np.setdiff1d(np.arange(len(answers.points)), own):
            if self.is_at_another_source(answers.points[answer]):
                continue
            if not self.is_complete and not self.repeats(answers, answer, own):
                score.unlisted += 1
                continue
            score.false += 1
            if is_doubtful:
                score.judge(False, is_doubtful[answer])

        if answers.covariances is not None:
            for answer, point in zip(own, true, strict=True):
                is_held = holds(answers.covariances[answer] + self.covariance(point), offsets[answer, point])
                score.stated += 1
                score.held += int(is_held)
                score.judge(is_held, is_doubtful[answer])

        for check in self.checks:
            score.note(check(Paired(self, answers, own, true, offsets[own, true])))
        return score

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """(A, T, dims): each truth less each answer."""
        offsets = self.points - points[:, None]
        if self.dims == 1:
            return turn(offsets)
        if not self.has_mirror:
            return offsets
        centre = self.sensors.mean(axis=0)
        normal = np.linalg.svd(self.sensors - centre)[2][-1]
        mirrored = offsets - 2 * np.outer((self.points - centre) @ normal, normal)
        is_nearer = np.linalg.norm(mirrored, axis=2) < np.linalg.norm(offsets, axis=2)
        return np.where(is_nearer[..., None], mirrored, offsets)

    def pairs(self, answers: Answers, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One answer for each truth at most. A misplaced event is still paired, so that its miss counts."""
        costs = np.minimum(distances / self.within, 1e6)
        may_pair = costs <= REACH
        if self.times is not None:
            heard = self.heard(answers.times, answers.points)
            late = np.abs(heard[:, None] - self.heard(self.times, self.points)) / self.seconds
            may_pair = (late <= 1) & (may_pair | self.is_complete)
            costs = costs + late
        own, true = linear_sum_assignment(np.where(may_pair, costs, 1e12))
        return own[may_pair[own, true]], true[may_pair[own, true]]

    def heard(self, times: np.ndarray, points: np.ndarray) -> np.ndarray:
        if self.speed is None:
            return times
        metres = np.linalg.norm(points[:, None] - self.sensors, axis=2).mean(axis=1)
        return times + np.nan_to_num(metres) / self.speed

    def is_at_another_source(self, point: np.ndarray) -> bool:
        if self.others is None:
            return False
        return bool(np.linalg.norm(self.others - point, axis=1).min() <= REACH * self.within)

    def repeats(self, answers: Answers, answer: int, paired: np.ndarray) -> bool:
        """Whether it lists a paired event once more, which is false however incomplete the reference is."""
        if self.times is None:
            return False
        is_then = np.abs(answers.times[paired] - answers.times[answer]) <= SAME_MOMENT * self.seconds
        is_there = np.linalg.norm(answers.points[paired] - answers.points[answer], axis=1) <= self.within
        return bool(np.any(is_then & is_there))

    def covariance(self, point: int) -> np.ndarray:
        if np.ndim(self.errors):
            return self.errors[point]
        return self.errors**2 * np.eye(self.dims)


def no_events(checks: Sequence[Check], local: Map | None = None) -> Places:
    """The truth of records in which nothing happened."""
    return Places(np.zeros((0, 2)), within=1, times=np.zeros(0), map=local, checks=checks)


def holds(covariance: np.ndarray, offset: np.ndarray) -> bool:
    """Whether the Gaussian 95% region reaches so far. An answer that states no error holds nothing."""
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= 0:
        return False
    return bool(offset @ np.linalg.solve(covariance, offset) <= chi2.ppf(0.95, len(offset)))


def ranged_errors(points: np.ndarray, sensors: np.ndarray, along: np.ndarray, across: float) -> np.ndarray:
    """Covariances of a reference whose ranges from the sensors are less sure than its directions."""
    outward = points - sensors.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    radial = outward[:, :, None] * outward[:, None]
    return np.reshape(along, (-1, 1, 1)) ** 2 * radial + across**2 * (np.eye(points.shape[1]) - radial)
