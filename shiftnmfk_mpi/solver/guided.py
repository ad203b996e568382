"""The search that starts from the sensor geometry: a position for each source and one speed, not N K delays.

The weights are free throughout, so no amplitude law or sensor gain is assumed. The delays are freed at the
end, so that the factorisation stands on the data and the location still tests it.
"""

import numpy as np

from ..geometry import Array
from . import blind
from .band import Band
from .fit import Fit
from .kernels.waveforms import energies
from .moves import least_missed, refine
from .scan import Scan

SLOWNESS_STEP = 0.25
FARTHEST = 30.0
PATIENCE = 3
# Delays leave the geometry for a gain in cost only where it is this large. A smaller one is an echo.
WORTH_LEAVING = 0.8


class Layout:
    """Source `points` (K, dims) and a `slowness`, as a constraint on a fit's delays."""

    def __init__(self, array: Array, points: np.ndarray, slowness: float, speed_known: bool) -> None:
        self.array, self.points, self.slowness, self.speed_known = array, points, slowness, speed_known

    def with_points(self, points: np.ndarray) -> "Layout":
        return Layout(self.array, points, self.slowness, self.speed_known)

    def delays(self) -> np.ndarray:
        """(N, K), centred."""
        delays = self.slowness * self.array.distances(self.points).T
        return delays - delays.mean(axis=0)

    def span(self, fit: Fit) -> np.ndarray:
        (sensors, count), dims = fit.W.shape, self.array.dims
        jacobian = np.zeros((count, dims, sensors, count))
        each = np.arange(count)
        jacobian[each, :, :, each] = self.slowness * self.array.directions(self.points).transpose(0, 2, 1)
        stretch = self.delays()[None] * (not self.speed_known)
        jacobian = np.concatenate([jacobian.reshape(-1, sensors, count), stretch])
        information = (fit.W**2 + 1e-4 / sensors) * (energies(fit.H, fit.band.c * fit.band.omega**2) + 1e-30)
        # A delay common to all sensors is the waveform's business.
        jacobian -= np.sum(jacobian * information, axis=1, keepdims=True) / information.sum(axis=0)
        jacobian = jacobian.reshape(len(jacobian), -1)
        weighted = jacobian * information.ravel()
        normal = weighted @ jacobian.T
        floor = 1e-5 * self.slowness**2 * np.append(information.sum(axis=0).repeat(dims), information.sum())
        whiten = np.linalg.inv(np.linalg.cholesky(normal + np.diag(floor)))
        self._origin = self.points, self.slowness, fit.tau.copy(), information / information.sum(axis=0)
        self._to_parameters = whiten.T @ whiten @ weighted
        return (whiten @ jacobian).reshape(-1, sensors, count)

    def follow(self, fit: Fit, change: np.ndarray) -> None:
        points, slowness, tau, weights = self._origin
        step = self._to_parameters @ change.ravel()
        shifts = step[:-1].reshape(points.shape)
        longest = 0.3 * (1 + np.linalg.norm(points, axis=1, keepdims=True))
        moved = points + shifts * longest / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True), longest)
        self.points = moved * FARTHEST / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), FARTHEST)
        self.slowness = slowness * float(np.exp(np.clip(step[-1], -0.2, 0.2)))
        delays = self.delays()
        fit.tau[:] = delays + np.sum(weights * (tau - delays), axis=0)


def search(band: Band, count: int, rng: np.random.Generator) -> tuple[Fit, bool]:
    """Place the sources one by one, then free them; also says whether the delays kept to the geometry."""
    fit, layout = _build(band, count, rng)
    if band.problem.slowness is None and fit.unexplained() > blind.SIGNAL_LEFT:
        # The speed was judged from one source amid the others, so it may be what is wrong.
        other = _build(band, count, rng, unlike=layout.slowness)
        fit, layout = min((fit, layout), other, key=lambda each: each[0].cost)
    failures = 0
    while failures < PATIENCE and fit.unexplained() > blind.SIGNAL_LEFT:
        trial, trial_layout = fit, layout
        extra = 1 + failures % 2
        for _ in range(extra):
            trial, trial_layout = _add(trial, trial_layout, rng)
        for _ in range(extra):
            trial, trial_layout = _drop(trial, trial_layout)
        failures = 0 if trial.cost < 0.95 * fit.cost else failures + 1
        if trial.cost < fit.cost:
            fit, layout = trial, trial_layout

    refine(fit, 6, 0.01)
    if fit.unexplained() <= blind.SIGNAL_LEFT:
        return fit, True
    kept = fit.snapshot()
    fit.reach = min(max(blind.near_reach(band), 1.2 * np.abs(fit.tau).max()), band.problem.max_lag)
    blind.escape(fit, rng, patience=1)
    if fit.cost < WORTH_LEAVING * kept.cost:
        return fit, False
    return fit.restore(kept), True


def _build(
    band: Band, count: int, rng: np.random.Generator, unlike: float | None = None
) -> tuple[Fit, Layout]:
    problem = band.problem
    assert problem.array is not None
    fit = Fit(band, 0, problem.max_lag)
    slowness = problem.slowness or _scan_slowness(fit, problem.array, rng, unlike)
    layout = Layout(problem.array, np.empty((0, problem.array.dims)), slowness, problem.slowness is not None)
    for _ in range(count):
        fit, layout = _add(fit, layout, rng)
    return fit, layout


def _scan_slowness(fit: Fit, array: Array, rng: np.random.Generator, unlike: float | None) -> float:
    """The slowness of the strongest source, between delays that barely show and the longest possible."""
    band = fit.band
    slowest = min(2 * band.problem.max_lag, 25 * band.lag_scale) / array.diameter
    fastest = min(max(band.pulse / 2, band.lag_scale / 8), slowest / 4)
    trials = np.exp(
        np.arange(np.log(slowest) - SLOWNESS_STEP * rng.random(), np.log(fastest), -SLOWNESS_STEP)
    )
    if unlike is not None:
        trials = trials[np.abs(np.log(trials / unlike)) > SLOWNESS_STEP]
    scan = Scan(fit, array, slowest, rng)
    return max((scan.best(trial, SLOWNESS_STEP / 2) for trial in trials), key=lambda found: found[0])[2]


def _add(fit: Fit, layout: Layout, rng: np.random.Generator) -> tuple[Fit, Layout]:
    slowness = min(layout.slowness, fit.band.length / layout.array.diameter)
    _, point, _ = Scan(fit, layout.array, slowness, rng).best(slowness, 0.0)
    layout = layout.with_points(np.vstack([layout.points, point]))
    larger = Fit(fit.band, fit.count + 1, fit.reach).restore(fit.snapshot())
    larger.tau[:, -1] = layout.delays()[:, -1]
    larger.W[:, -1] = (0.3 + layout.array.distances(point)) ** -rng.uniform(0, 1)
    larger.update()
    refine(larger, 5, 0.02, constraint=layout)
    return larger, layout


def _drop(fit: Fit, layout: Layout) -> tuple[Fit, Layout]:
    k = least_missed(fit)
    layout = layout.with_points(np.delete(layout.points, k, axis=0))
    smaller = Fit(fit.band, fit.count - 1, fit.reach).restore(fit.snapshot().without(k))
    refine(smaller, 5, 0.01, constraint=layout)
    return smaller, layout
