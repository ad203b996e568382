"""Places and all that they share, fitted together by sparse robust least squares, in time linear in the events.

    pick[e, n] = origin[e] + travel time(e's source, n; site) + path[source, n] + curve(length)
                 + clock[n](time of e)

The site is the speeds, the wind, and each sensor's move and steady delay. A source's events share their paths' errors.
So its repeats tell a drift or a step finely, and the site no better than one event does. Times are in samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..data.clocks import Clocks
from ..data.site import Site
from ..medium import Array, Rays
from ..support.levels import row_medians
from .fitting import HEAVY_TAILS
from .priors import Prior
from .slopes import site_slopes

# A cheap crystal is off by up to about this share.
USUAL_DRIFT = 1e-4
# Temperature changes a clock's rate by about this share from one knot to the next.
_WANDER = 2e-6
_USUAL_RADII = 4.0  # How far from the array's centre a source may well be.
_PLACE_STRIDE = 0.3  # The most that one step moves a source, in radii of the array for each radius out.
_SPEED_STRIDE = 0.1  # The most that one step moves the logarithm of a speed.
CAUCHY_SCALE = 2.4  # In errors. A miss of this size counts half.
# No medium is quite as given, and an onset comes later as a sound grows fainter. So a wave's paths of one length share
# an error as large as a pick's own, which no number of sources averages out.
_CURVE_BEND = 0.25  # The change of length, in widths of the array, after which that error is a new one.
_CURVE_KNOTS = 40
FIT_STEPS = 6  # Enough from a good start.
# As `CAUCHY_SCALE`, with far heavier tails. A slip of the pen may put a sensor anywhere.
MOVE_TAILS = 1.5
_ERROR_DRAWS = 256
_FREEDOM_DRAWS = 48


class JointUnknowns(NamedTuple):
    """Parts of the vector of unknowns. Heights are `squares`, in which a path's length has a slope at zero too.

    The `site` is in units of its prior's scales.
    """

    origins: np.ndarray
    points: np.ndarray
    squares: np.ndarray
    paths: np.ndarray
    site: np.ndarray
    curves: np.ndarray
    knots: np.ndarray
    levels: np.ndarray


@dataclass(frozen=True)
class Joint:
    """A fit on its way.

    Attributes
    ----------
    array, prior
        The array has the site as it is fitted so far.
    recorders : (N,)
        Numbers the sensors alike where they share a clock, which is off by about `clock_error` at most.
    at, picks, pick_std : (E,), (E, rows) twice
        The picks are on the sensors' own clocks, and count from the sample `at`.
    place, points, heights : (E,), (P, dims), (P,)
        Where each event is.
    source, paths : (E,), (K, rows)
        Events that are near each other share their paths' errors.
    curves : (waves, knots)
        The error that paths of each length share.
    """

    array: Array
    prior: Prior
    recorders: np.ndarray
    clock_error: float
    clocks: Clocks
    at: np.ndarray
    picks: np.ndarray
    pick_std: np.ndarray
    place: np.ndarray
    points: np.ndarray
    heights: np.ndarray
    source: np.ndarray
    paths: np.ndarray
    curves: np.ndarray

    @classmethod
    def start(
        cls, array: Array, prior: Prior, seen: np.ndarray, source: np.ndarray, clocks: Clocks | None = None,
        clock_error: float = 1.0,
    ) -> "Joint":  # fmt: skip
        """For sightings, each of a `source`.

        With `clocks`, each sensor has its own, and a source's events are at one place: at first that of the strongest.
        Without, all sensors share a clock, which the origins take up, and each event has its own place.
        """
        source, order = np.unique(source, return_inverse=True)[1], np.argsort(-seen["score"], kind="stable")
        recorders, place = np.zeros(array.size, int), np.arange(len(seen))
        if clocks:
            recorders, place = np.arange(array.size), source
        points = array.told.on_their_side(seen["point"][order[np.unique(place[order], return_index=True)[1]]])
        paths = np.zeros((source.max() + 1, len(array.rows)))
        array, curves = (
            replace(array, site=array.site or prior.centre),
            np.zeros((array.told.waves, _CURVE_KNOTS)),
        )
        clocks = clocks or Clocks(np.array([0.0, 1.0]), np.zeros((array.size, 2)))
        return cls(
            array, prior.after_swaps(array), recorders, clock_error, clocks, seen["at"], seen["picks"],
            seen["pick_std"], place, points, np.zeros(len(points)), source, paths, curves,
        )  # fmt: skip

    @property
    def rays(self) -> Rays:
        return self.array.told

    @property
    def slowness(self) -> float:
        return self.array.slowness

    @property
    def site(self) -> Site:
        assert self.array.site is not None
        return self.array.site

    @cached_property
    def _traced(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The paths' lengths (P, rows) and their gradients (P, rows, dims); and the slowness (rows,) on each."""
        array, slower = self.array, self.site.fitted.slower
        slowness = array.slowness * np.exp(slower - slower[0])[array.rows // array.size]
        return *array.to_moved_sensors.traced(self.points, self.heights), slowness

    @property
    def times(self) -> np.ndarray:
        """(P, rows): those that the site predicts, up to a constant for each source."""
        lengths, _, slowness = self._traced
        return slowness * lengths + self.array.to_moved_sensors.corrections

    @cached_property
    def _curve_knots(self) -> tuple[np.ndarray, np.ndarray]:
        """(P, rows) twice: the knot before each path's length, and the share of the way to the next."""
        lengths = self.rays.frame.distances(self.points) / (_CURVE_BEND * self.rays.frame.diameter)
        along = np.minimum(lengths, _CURVE_KNOTS - 1.001)
        return _CURVE_KNOTS * (self.array.rows // self.array.size) + along.astype(int), along % 1

    @property
    def _on_curves(self) -> np.ndarray:
        (knot, share), curves = self._curve_knots, self.curves.ravel()
        return (1 - share) * curves[knot] + share * curves[knot + 1]

    @property
    def curve_error(self) -> float:
        return float(np.hypot(self.prior.path_error, np.median(self.pick_errors[np.isfinite(self.picks)])))

    @cached_property
    def misses(self) -> np.ndarray:
        """(E, rows), after the origins that suit them."""
        misses = self.picks - late_rows(self.clocks, self.array, self.at)
        misses -= (self.times + self._on_curves)[self.place] + self.paths[self.source]
        misses -= row_medians(misses)
        weights = np.nan_to_num(robust_weights(misses, self.pick_errors) ** 2)
        return misses - (np.nansum(weights * misses, axis=1) / weights.sum(axis=1))[:, None]

    @property
    def pick_errors(self) -> np.ndarray:
        return self.prior.pick_factor * self.pick_std

    @property
    def residuals(self) -> np.ndarray:
        """(E, rows): all that the places, the site and the clocks leave."""
        return self.misses + self.paths[self.source] + self._on_curves[self.place]

    def cost(self, error: float) -> np.ndarray:
        """(E,): Cauchy's loss of the `residuals`, for arrivals with this `error`."""
        return np.nansum(robust_loss(self.residuals / error), axis=1)

    def assuming(self, **sizes: Any) -> "Joint":
        """With these changes to its prior."""
        return replace(self, prior=replace(self.prior, **sizes))

    def at_site(self, values: np.ndarray) -> "Joint":
        return replace(self, array=replace(self.array, site=self.site.with_values(values)))

    def fitted(self, steps: int = FIT_STEPS) -> "Joint":
        """After these Gauss-Newton `steps`, each with new weights."""
        found = self
        for _ in range(steps):
            jacobian, wanted = found._system(damped=True)
            downhill = jacobian.T @ wanted
            is_held = found._is_at_a_bound(downhill)
            found = found._moved(_factorised(jacobian, is_held).solve(downhill * ~is_held))
        return found

    @cached_property
    def freedom(self) -> tuple[np.ndarray, JointUnknowns]:
        """The share of its variance that the fit leaves to each pick's miss, and to the miss of each unknown's prior.

        For a prior, that is how well the picks tell the unknown. It means nothing for the origins and the clocks.
        """
        (jacobian, factors), picks = self._undamped, np.isfinite(self.picks).sum()
        noise = np.random.default_rng(0).standard_normal((jacobian.shape[0], _FREEDOM_DRAWS))
        left = np.mean((noise - jacobian @ factors.solve(jacobian.T @ noise)) ** 2, axis=1)
        return left[:picks], self._parts(np.append(np.zeros(len(self.at)), left[picks:]))

    @cached_property
    def is_heard(self) -> np.ndarray:
        """(K, rows): the paths on which some event was picked."""
        is_heard = np.zeros(self.paths.shape, bool)
        np.logical_or.at(is_heard, self.source, np.isfinite(self.picks))
        return is_heard

    @property
    def squares(self) -> np.ndarray:
        return (self.heights / (self.prior.height or 1.0)) ** 2

    @cached_property
    def _draws(self) -> np.ndarray:
        """(unknowns, draws): changes that the picks allow. Each is the fit to noise of the assumed size."""
        (jacobian, factors), rng = self._undamped, np.random.default_rng(0)
        return HEAVY_TAILS * factors.solve(
            jacobian.T @ rng.standard_normal((jacobian.shape[0], _ERROR_DRAWS))
        )

    @property
    def site_draws(self) -> np.ndarray:
        return self.prior.scales[:, None] * self._parts(self._draws).site

    @cached_property
    def clock_draws(self) -> list[Clocks]:
        return [self._clock_changes(draw) for draw in self._draws.T]

    @cached_property
    def _undamped(self) -> tuple[sparse.csr_array, SuperLU]:
        jacobian = self._system(damped=False)[0]
        return jacobian, _factorised(jacobian, np.zeros(jacobian.shape[1], bool))

    @cached_property
    def _step_numbers(self) -> np.ndarray:
        """The unknown of each of the clocks' steps. The sensors of one recorder share theirs."""
        steps = self.clocks.steps
        if not len(steps):
            return np.zeros(0, int)
        keys = np.column_stack([self.recorders[steps["sensor"]], steps["time"]])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def _parts(self, unknowns: np.ndarray) -> JointUnknowns:
        """Along the first axis."""
        return JointUnknowns(*np.split(unknowns, np.cumsum(self._sizes)[:-1]))

    @cached_property
    def _numbers(self) -> JointUnknowns:
        return self._parts(np.arange(sum(self._sizes)))

    @cached_property
    def _sizes(self) -> list[int]:
        of_sources = len(self.at), self.points.size, len(self.heights), self.paths.size
        knots = (self.recorders.max() + 1) * len(self.clocks.knots)
        return [
            *of_sources,
            len(self.prior.scales),
            self.curves.size,
            knots,
            self._step_numbers.max(initial=-1) + 1,
        ]

    def _clock_changes(self, change: np.ndarray) -> Clocks:
        *_, knots, levels = self._parts(change / self.rays.samples_per_unit)
        steps = self.clocks.steps.copy()
        steps["level"] = levels[self._step_numbers]
        return Clocks(self.clocks.knots, knots.reshape(-1, len(self.clocks.knots))[self.recorders], steps)

    def _is_at_a_bound(self, downhill: np.ndarray) -> np.ndarray:
        """The unknowns that would pass one. They must not steer the step of the others."""
        is_held = np.zeros(len(downhill), bool)
        own, way = self._parts(is_held), self._parts(downhill)
        trial = self.points + 1e-6 * np.sign(way.points).reshape(self.points.shape)
        own.points[:] = (self.rays.within(trial) != trial).ravel()
        own.squares[:] = (self.heights == 0) & (way.squares < 0)
        return is_held

    def _moved(self, change: np.ndarray) -> "Joint":
        own, clocks = self._parts(change), self._clock_changes(change)
        clocks.steps["level"] += self.clocks.steps["level"]
        points, site = own.points.reshape(self.points.shape), self.prior.scales * own.site
        points = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True) / self._strides, 1)
        slower = self.site.parts(site).slower
        slower /= max(np.abs(slower).max() / _SPEED_STRIDE, 1)
        return replace(
            self.at_site(self.site.values + site),
            points=self.rays.within(self.points + points),
            heights=np.sqrt(np.maximum(self.heights**2 + self.prior.height**2 * own.squares, 0)),
            paths=self.paths + own.paths.reshape(self.paths.shape),
            curves=self.curves + own.curves.reshape(self.curves.shape),
            clocks=replace(clocks, smooth=self.clocks.smooth + clocks.smooth),
        )

    @property
    def _strides(self) -> np.ndarray:
        return _PLACE_STRIDE * (1 + np.linalg.norm(self.points, axis=1, keepdims=True))

    @cached_property
    def site_offsets(self) -> np.ndarray:
        """From the prior's centre, in its scales."""
        offsets, scales = self.site.values - self.prior.centre.values, self.prior.scales
        return np.divide(offsets, scales, out=np.zeros(len(scales)), where=scales > 0)

    @cached_property
    def _site_weights(self) -> np.ndarray:
        """A sensor that is far off is so in any direction. A wind has no heavy tails, as a gale would drown all."""
        weights = robust_weights(self.site_offsets, 1.0)
        own, moves = self.site.parts(weights), self.site.parts(self.site_offsets).moves
        own.moves[:], own.wind[:] = (
            robust_weights(np.linalg.norm(moves, axis=1, keepdims=True), 1.0, MOVE_TAILS),
            1.0,
        )
        return weights

    def _system(self, damped: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """The weighted Jacobian, and what a step should make of each row.

        The picks come first, and then a prior for each unknown from the points to the site, in their order.
        """
        own, one = self._numbers, np.ones(1)
        outward = self.points - self.rays.within(np.zeros(self.rays.dims))
        ranges = np.linalg.norm(outward, axis=1).repeat(self.rays.dims)
        blocks: list[tuple] = [
            self._pick_rows(),
            (own.points[:, None], one, -outward.ravel(), robust_weights(ranges, _USUAL_RADII)),
            (own.squares[:, None], one, -self.squares, robust_weights(self.squares, 1.0)),
            (
                own.paths[:, None],
                one,
                -self.paths.ravel(),
                robust_weights(self.paths.ravel(), self.prior.path_error),
            ),
            (own.site[:, None], one, -self.site_offsets, self._site_weights),
            (own.curves[:, None], one, -self.curves.ravel(), 1 / self.curve_error),
            *self._clock_priors(own.knots, own.levels),
        ]
        if damped:
            speeds = slice(self.site.waves)
            blocks.append((own.points[:, None], one, 0.0, 2 / self._strides.repeat(self.rays.dims)))
            blocks.append((own.site[speeds, None], one, 0.0, self.prior.scales[speeds] / _SPEED_STRIDE))
        entries, wanted, widths = [], [], []
        for columns, values, target, weight in blocks:
            weights = weight * np.ones(len(columns))
            entries.append((values * weights[:, None]).ravel())
            wanted.append(target * weights)
            widths.append(np.full(len(columns), columns.shape[1]))
        ends = np.cumsum(np.concatenate([[0], *widths]))
        indices = np.concatenate([block[0].ravel() for block in blocks])
        jacobian = sparse.csr_array(
            (np.concatenate(entries), indices, ends), (len(ends) - 1, sum(self._sizes))
        )
        jacobian.eliminate_zeros()
        return jacobian, np.concatenate(wanted)

    def _clock_priors(self, knots: np.ndarray, levels: np.ndarray) -> list[tuple]:
        """For the unknowns with these numbers, as `_pick_rows` gives those of the picks."""
        rate, spacing = self.rays.samples_per_unit, self.clocks.knots[1] * self.rays.samples_per_unit
        knots, firsts = (
            knots.reshape(-1, len(self.clocks.knots)),
            np.unique(self.recorders, return_index=True)[1],
        )
        smooth, middle = self.clocks.smooth[firsts] * rate, (len(self.clocks.knots) - 1) // 2
        level, one = np.zeros(len(levels)), np.ones(1)
        level[self._step_numbers] = self.clocks.steps["level"] * rate
        bends = np.stack([knots[:, :-2], knots[:, 1:-1], knots[:, 2:]], axis=-1).reshape(-1, 3)
        slopes = knots[:, middle : middle + 2]
        # The bound holds at the ends too, so a drift that a few seconds suggest is not carried on for days.
        bounded = sorted({0, middle, smooth.shape[1] - 1})
        return [
            *((knots[:, [j]], one, -smooth[:, j], 1 / self.clock_error) for j in bounded),
            (slopes, np.array([-1, 1]), -np.diff(smooth)[:, middle], 1 / (USUAL_DRIFT * spacing)),
            (bends, np.array([1, -2, 1]), -np.diff(smooth, 2).ravel(), 1 / (_WANDER * spacing)),
            (levels[:, None], one, -level, 0.5 / self.clock_error),
        ]

    def _pick_rows(self) -> tuple[np.ndarray, ...]:
        """For each pick: the unknowns that it depends on, how much, its miss, and its weight."""
        own, (e, row) = self._numbers, np.nonzero(np.isfinite(self.picks))
        k, n, times = self.place[e], self.array.stations[row], self.at / self.rays.samples_per_unit
        (lengths, gradients, slowness), count = self._traced, len(self.clocks.knots)
        gradients = slowness[:, None] * gradients
        of_site, slopes = site_slopes(self.array, slowness * lengths, gradients)
        by_square = slowness * (self.prior.height * self.rays.lags[:, 0, 0]) ** 2 / (2 * lengths)
        along = np.clip(times[e] / self.clocks.knots[1], 0, count - 1 - 1e-9)
        knot = own.knots.reshape(-1, count)[self.recorders[n], along.astype(int)]
        step = self.clocks.step_at(np.tile(times, (self.array.size, 1)))[n, e]
        bend, share = (each[k, row] for each in self._curve_knots)
        terms = [
            (own.origins[e], np.ones(len(e))),
            (own.points.reshape(self.points.shape)[k], gradients[k, row]),
            (own.squares[k], by_square[k, row]),
            (own.paths.reshape(self.paths.shape)[self.source[e], row], np.ones(len(e))),
            (own.site[of_site[row]], (slopes * self.prior.scales[of_site])[k, row]),
            (own.curves[bend], 1 - share),
            (own.curves[bend + 1], share),
            (knot, 1 - along % 1),
            (knot + 1, along % 1),
            (np.append(own.levels[self._step_numbers], 0)[step], step >= 0),
        ]
        columns, values = map(np.column_stack, zip(*terms, strict=True))
        return (
            columns,
            values,
            self.misses[e, row],
            robust_weights(self.misses[e, row], self.pick_errors[e, row]),
        )


def late_rows(clocks: Clocks, array: Array, samples: np.ndarray) -> np.ndarray:
    """(samples, rows): by how many samples each row's clock is late then."""
    rate = array.told.samples_per_unit
    return rate * clocks.late(samples / rate).T[:, array.stations]


def robust_weights(misses: np.ndarray, errors: np.ndarray | float, scale: float = CAUCHY_SCALE) -> np.ndarray:
    """The factor on each miss that makes least squares follow Cauchy's loss."""
    return 1 / np.hypot(errors, misses / scale)


def robust_loss(misses: np.ndarray, scale: float = CAUCHY_SCALE) -> np.ndarray:
    """Cauchy's, for `misses` in units of their errors."""
    return scale**2 / 2 * np.log1p((misses / scale) ** 2)


def _factorised(jacobian: sparse.csr_array, is_held: np.ndarray) -> SuperLU:
    """Of the normal equations, which need no pivoting."""
    normal = (jacobian.T @ jacobian).tocsc()
    if is_held.any():
        normal.setdiag(normal.diagonal() * np.where(is_held, 1e12, 1))
    return splu(normal, permc_spec="COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
