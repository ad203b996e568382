"""Places, speed and clocks fitted together, by sparse robust least squares. The work grows linearly with the events.

    pick[e, n] = origin[e] + travel time(place of e's source, n) + path[source, n] + clock[n](time of e)

A source's events share their paths' errors. So its repeats tell a drift or a step finely, and an offset no better than
one event does. Times are in samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..data.clocks import Clocks
from ..location.fitting import HEAVY_TAILS
from ..medium import Rays
from ..support.levels import weighted_median

# A cheap crystal is off by up to about this share.
USUAL_DRIFT = 1e-4
# Temperature changes a clock's rate by about this share from one knot to the next.
_WANDER = 2e-6
_USUAL_RADII = 4.0  # How far from the array's centre a source may well be.
_PLACE_STRIDE = 0.3  # The most that one step moves a source, in radii of the array for each radius out.
_SPEED_STRIDE = 0.1  # The most that one step moves the logarithm of an unknown speed.
_SPEED_SPREAD = 2.0  # That logarithm's standard deviation before any sound is heard.
_CAUCHY_SCALE = 2.4  # In errors. A miss of this size counts half.
_PRIOR_MISSES = 6.0  # The assumed errors weigh as much as this many measured ones.
_FIRST_ROUGHNESS = 2.0  # The factor on the paths' errors in the first steps.
# No medium is quite as given, so paths of one length share an error, which no number of sources averages out.
_CURVE_ERROR = 1.0  # As a share of a path's own error.
_CURVE_BEND = 0.25  # The change of length, in widths of the array, after which that error is a new one.
_CURVE_KNOTS = 40
_FIT_STEPS = 6  # Enough from a good start.
_ERROR_DRAWS = 256


@dataclass(frozen=True)
class Joint:
    """A fit on its way.

    Attributes
    ----------
    rays, slowness
        To each row. The slowness is fitted if the rays know none.
    recorders : (N,)
        Numbers the sensors alike where they share a clock, which is off by about `clock_error` at most.
    at, picks, pick_std, source : (E,), (E, rows) twice, (E,)
        The picks are on the sensors' own clocks, and count from the sample `at`.
    points, paths : (K, dims), (K, rows)
    path_error, pick_factor
        The usual size of `paths`, and by what factor the picks' errors exceed `pick_std`.
    drift
        The share by which a clock may well run fast.
    balanced
        Sets of clocks whose means the fit holds at zero. The errors know nothing of that.
    """

    rays: Rays
    slowness: float
    recorders: np.ndarray
    clock_error: float
    clocks: Clocks
    at: np.ndarray
    picks: np.ndarray
    pick_std: np.ndarray
    source: np.ndarray
    points: np.ndarray
    paths: np.ndarray
    path_error: float
    pick_factor: float = 1.0
    drift: float = USUAL_DRIFT
    balanced: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(
        cls,
        rays: Rays,
        slowness: float,
        clock_error: float,
        clocks: Clocks,
        seen: np.ndarray,
        source: np.ndarray,
        drift: float = USUAL_DRIFT,
        balanced: tuple[np.ndarray, ...] = (),
    ) -> "Joint":
        """Fitted to sightings, each of a `source`, from the places of the strongest. Each sensor has its own clock."""
        recorders = np.arange(len(clocks.smooth))
        source, order = np.unique(source, return_inverse=True)[1], np.argsort(-seen["score"], kind="stable")
        points = seen["point"][order[np.unique(source[order], return_index=True)[1]]]
        paths, usual = np.zeros((len(points), len(rays.lags))), float(rays.path_error(slowness))
        picked = seen["at"], seen["picks"], seen["pick_std"], source
        start = cls(
            rays,
            slowness,
            recorders,
            clock_error,
            clocks,
            *picked,
            points,
            paths,
            _FIRST_ROUGHNESS * usual,
            1.0,
            drift,
            balanced,
        )
        return start.fitted()._rescaled(usual).fitted()

    @cached_property
    def misses(self) -> np.ndarray:
        """(E, rows), after the origins that suit them."""
        misses = self.picks - late_rows(self.clocks, self.rays, self.at)
        misses -= (self.rays.times(self.points, self.slowness) + self.paths)[self.source]
        misses -= np.nanmedian(misses, axis=1, keepdims=True)
        weights = np.nan_to_num(_cauchy(misses, self._errors) ** 2)
        return misses - (np.nansum(weights * misses, axis=1) / weights.sum(axis=1))[:, None]

    @property
    def _errors(self) -> np.ndarray:
        return self.pick_factor * self.pick_std

    def cost(self, error: float) -> np.ndarray:
        """(E,): Cauchy's loss of all that places and clocks leave, for arrivals with this `error`."""
        return np.nansum(
            np.log1p(((self.misses + self.paths[self.source]) / (_CAUCHY_SCALE * error)) ** 2), axis=1
        )

    def fitted(self, steps: int = _FIT_STEPS) -> "Joint":
        """After these Gauss-Newton `steps`, each with new weights."""
        found = self
        for _ in range(steps):
            jacobian, wanted = found._system(damped=True)
            found = found._moved(_factorised(jacobian).solve(jacobian.T @ wanted))
        return found

    def _rescaled(self, usual_path_error: float) -> "Joint":
        """With errors as large as its own misses show, which a fit makes smaller than they are."""
        draws, is_picked = self._draws, np.isfinite(self.picks)
        picks = self._system(damped=False)[0][: is_picked.sum()]
        spent = np.mean((picks @ draws[:, :32]) ** 2, axis=1)
        pick_factor = _scale((self.misses / self.pick_std)[is_picked], 1 - spent, 1.0)
        spent = (
            np.mean(self._parts(draws)[2] ** 2, axis=1) * _cauchy(self.paths.ravel(), self.path_error) ** 2
        )
        path_error = _scale(self.paths.ravel(), 1 - spent, usual_path_error)
        return replace(self, pick_factor=pick_factor, path_error=path_error)

    @cached_property
    def clock_draws(self) -> list[Clocks]:
        """Changes of the clocks that the picks allow, drawn from the posterior."""
        return [self._clock_changes(HEAVY_TAILS * draw) for draw in self._fits_to_noise(_CURVE_ERROR).T]

    @cached_property
    def _draws(self) -> np.ndarray:
        """(unknowns, draws): each is the fit to noise of the assumed size."""
        return self._fits_to_noise(0.0)

    def _fits_to_noise(self, curve_error: float) -> np.ndarray:
        """As `_draws`. All paths of one length also share an error, which is this share of a path's own."""
        jacobian, rng = self._system(damped=False)[0], np.random.default_rng(0)
        factors, first, found = _factorised(jacobian), int(np.isfinite(self.picks).sum()), []
        lengths = self.rays.traced(self.points)[0].ravel() / (_CURVE_BEND * self.rays.width)
        for _ in range(_ERROR_DRAWS):
            noise = rng.standard_normal(jacobian.shape[0])
            curve = np.interp(lengths, np.arange(_CURVE_KNOTS), rng.standard_normal(_CURVE_KNOTS))
            noise[first : first + len(lengths)] += curve_error * curve
            found.append(factors.solve(jacobian.T @ noise))
        return np.column_stack(found)

    @cached_property
    def _step_numbers(self) -> np.ndarray:
        """The unknown of each of the clocks' steps. The sensors of one recorder share theirs."""
        steps = self.clocks.steps
        keys = np.column_stack([self.recorders[steps["sensor"]], steps["time"]])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def _parts(self, unknowns: np.ndarray) -> list[np.ndarray]:
        """The origins, the points, the paths, the log slowness, the knots and the steps, along the first axis."""
        return np.split(unknowns, np.cumsum(self._sizes)[:-1])

    @cached_property
    def _sizes(self) -> list[int]:
        knots = (self.recorders.max() + 1) * len(self.clocks.knots)
        steps = self._step_numbers.max(initial=-1) + 1
        return [
            len(self.at),
            self.points.size,
            self.paths.size,
            int(self.rays.slowness is None),
            knots,
            steps,
        ]

    def _clock_changes(self, change: np.ndarray) -> Clocks:
        *_, knots, levels = self._parts(change / self.rays.samples_per_unit)
        steps = self.clocks.steps.copy()
        steps["level"] = levels[self._step_numbers]
        return Clocks(self.clocks.knots, knots.reshape(-1, len(self.clocks.knots))[self.recorders], steps)

    def _moved(self, change: np.ndarray) -> "Joint":
        (_, points, paths, speed, *_), clocks = self._parts(change), self._clock_changes(change)
        clocks.steps["level"] += self.clocks.steps["level"]
        points, strides = points.reshape(self.points.shape), self._strides
        points = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True) / strides, 1)
        return replace(
            self, points=self.rays.within(self.points + points), paths=self.paths + paths.reshape(self.paths.shape),
            slowness=self.slowness * np.exp(np.clip(speed.sum(), -_SPEED_STRIDE, _SPEED_STRIDE)),
            clocks=replace(clocks, smooth=self.clocks.smooth + clocks.smooth),
        )  # fmt: skip

    @property
    def _strides(self) -> np.ndarray:
        return _PLACE_STRIDE * (1 + np.linalg.norm(self.points, axis=1, keepdims=True))

    def _system(self, damped: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """The weighted Jacobian, with the picks first, and what a step should make of each of its rows."""
        _, points, paths, speed, knots, levels = self._parts(np.arange(sum(self._sizes)))
        rate, spacing = self.rays.samples_per_unit, self.clocks.knots[1] * self.rays.samples_per_unit
        knots = knots.reshape(-1, len(self.clocks.knots))
        firsts = np.unique(self.recorders, return_index=True)[1]
        smooth, middle = self.clocks.smooth[firsts] * rate, (len(self.clocks.knots) - 1) // 2
        level = np.zeros(len(levels))
        level[self._step_numbers] = self.clocks.steps["level"] * rate
        bends = np.stack([knots[:, :-2], knots[:, 1:-1], knots[:, 2:]], axis=-1).reshape(-1, 3)
        one, centre = np.ones(1), self.rays.within(np.zeros(self.rays.dims))
        blocks: list[tuple] = [
            self._pick_rows(),
            (paths[:, None], one, -self.paths.ravel(), _cauchy(self.paths.ravel(), self.path_error)),
            (points[:, None], one, (centre - self.points).ravel(), 1 / _USUAL_RADII),
            (speed[:, None], one, 0.0, 1 / (_SPEED_STRIDE if damped else _SPEED_SPREAD)),
            # The bound holds at the ends too, so a drift that a few seconds suggest is not carried on for days.
            *(
                (knots[:, [j]], one, -smooth[:, j], 1 / self.clock_error)
                for j in sorted({0, middle, smooth.shape[1] - 1})
            ),
            (
                knots[:, middle : middle + 2],
                np.array([-1, 1]),
                -np.diff(smooth)[:, middle],
                1 / (self.drift * spacing),
            ),
            (bends, np.array([1, -2, 1]), -np.diff(smooth, 2).ravel(), 1 / (_WANDER * spacing)),
            (levels[:, None], one, -level, 0.5 / self.clock_error),
        ]
        if damped:
            blocks.append((points[:, None], one, 0.0, 2 / self._strides.repeat(self.rays.dims)))
            blocks += [
                (knots[own].reshape(1, -1), one, -smooth[own].sum(), 1 / self.path_error)
                for own in self.balanced
            ]
        matrices, wanted = [], []
        for columns, values, target, weight in blocks:
            weights = np.broadcast_to(weight, len(columns))
            entries = np.broadcast_to(values * weights[:, None], columns.shape)
            rows = np.arange(len(columns)).repeat(columns.shape[1])
            matrices.append(
                sparse.csr_array((entries.ravel(), (rows, columns.ravel())), (len(columns), sum(self._sizes)))
            )
            wanted.append(target * weights)
        return sparse.vstack(matrices, format="csr"), np.concatenate(wanted)

    def _pick_rows(self) -> tuple[np.ndarray, ...]:
        """For each pick: the unknowns that it depends on, how much, its miss, and its weight."""
        origins, points, paths, speed, knots, levels = self._parts(np.arange(sum(self._sizes)))
        e, row = np.nonzero(np.isfinite(self.picks))
        count = len(self.clocks.knots)
        sensors = len(self.recorders)
        k, n, times = self.source[e], row % sensors, self.at / self.rays.samples_per_unit
        lengths, gradients = self.rays.traced(self.points)
        along = np.clip(times[e] / self.clocks.knots[1], 0, count - 1 - 1e-9)
        knot = knots.reshape(-1, count)[self.recorders[n], along.astype(int)]
        step = self.clocks.step_at(np.tile(times, (sensors, 1)))[n, e]
        columns = [
            origins[e], points.reshape(self.points.shape)[k], paths.reshape(self.paths.shape)[k, row], knot, knot + 1,
            np.append(levels[self._step_numbers], 0)[step], *(np.full(len(e), own) for own in speed),
        ]  # fmt: skip
        values = [
            np.ones(len(e)), self.slowness * gradients[k, row], np.ones(len(e)), 1 - along % 1, along % 1,
            step >= 0, *(self.slowness * lengths[k, row] for _ in speed),
        ]  # fmt: skip
        misses = self.misses[e, row]
        return (
            np.column_stack(columns),
            np.column_stack(values),
            misses,
            _cauchy(misses, self._errors[e, row]),
        )


def late_rows(clocks: Clocks, rays: Rays, samples: np.ndarray) -> np.ndarray:
    """(samples, rows): by how many samples each row's clock is late then."""
    return np.tile(clocks.late(samples / rays.samples_per_unit).T * rays.samples_per_unit, rays.waves)


def _cauchy(misses: np.ndarray, errors: np.ndarray | float) -> np.ndarray:
    """The factor on each miss that makes least squares follow Cauchy's loss."""
    return 1 / np.hypot(errors, misses / _CAUCHY_SCALE)


def _scale(misses: np.ndarray, freedom: np.ndarray, usual: float) -> float:
    """The standard deviation behind `misses`, of each of which the fit left this share of `freedom`."""
    freedom = np.clip(freedom, 1e-3, 1)
    measured = weighted_median(np.abs(misses) / np.sqrt(freedom), freedom**2) / 0.6745
    return float(
        np.sqrt((freedom.sum() * measured**2 + _PRIOR_MISSES * usual**2) / (freedom.sum() + _PRIOR_MISSES))
    )


def _factorised(jacobian: sparse.csr_array) -> SuperLU:
    """Of the normal equations, which need no pivoting."""
    normal = (jacobian.T @ jacobian).tocsc()
    return splu(normal, permc_spec="COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
