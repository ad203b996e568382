"""The search that starts from the sensor geometry: a position for each source and one speed, not N K delays.

The weights are free throughout, so no amplitude law or sensor gain is assumed. The delays are freed at the
end, so that the factorisation stands on the data and the location still tests it.
"""

from dataclasses import replace

import numpy as np

from ..medium import Rays
from . import blind
from .band import Band
from .fit import Fit
from .moves import least_missed, refine, sweep
from .placement import Placement
from .steering import Steering

SLOWNESS_STEP = 0.25
# The work of one scan.
SLOWNESS_LOOKUPS = 100_000  # For each trial slowness.
SOURCE_LOOKUPS = 1_000_000  # For each source.
# Wind, terrain and survey errors leave real delays off by a share of the time to cross the array. It is not
# known, so each restart draws one between these.
LOOSENESS = (0.007, 0.03)
PATIENCE = 3
# Delays leave the geometry for a gain in cost only where it is this large. A smaller one is an echo.
WORTH_LEAVING = 0.8


def search(band: Band, count: int, rng: np.random.Generator) -> tuple[Fit, bool]:
    """Place the sources one by one, then free them; also says whether the delays kept to the geometry."""
    empty, slownesses = _empty_placement(band, rng)
    fit, placement = _build(band, empty, count, rng)
    others = [each for each in slownesses if abs(np.log(each / placement.slowness)) > SLOWNESS_STEP]
    if others and fit.unexplained() > blind.SIGNAL_LEFT:
        # The speed was judged from one source amid the others, so it may be what is wrong.
        other = _build(band, replace(empty, slowness=others[0]), count, rng)
        fit, placement = min((fit, placement), other, key=lambda each: each[0].cost)
    failures = 0
    while failures < PATIENCE and fit.unexplained() > blind.SIGNAL_LEFT:
        trial, trial_placement = fit, placement
        extra = 1 + failures % 2
        for _ in range(extra):
            trial, trial_placement = _add(trial, trial_placement, rng)
        for _ in range(extra):
            trial, trial_placement = _drop(trial, trial_placement)
        failures = 0 if trial.cost < 0.95 * fit.cost else failures + 1
        if trial.cost < fit.cost:
            fit, placement = trial, trial_placement

    _free(fit, placement)
    if fit.unexplained() <= blind.SIGNAL_LEFT:
        return fit, True
    kept = fit.snapshot()
    fit.reach = min(max(blind.near_reach(band), 1.2 * np.abs(fit.tau).max()), band.problem.max_lag)
    blind.escape(fit, rng, patience=1)
    if fit.cost < WORTH_LEAVING * kept.cost:
        return fit, False
    return fit.restore(kept), True


def _empty_placement(band: Band, rng: np.random.Generator) -> tuple[Placement, list[float]]:
    """A placement at the likeliest slowness, and all that are worth trying."""
    rays, known = band.problem.rays, band.problem.slowness
    assert rays is not None
    looseness = float(np.exp(rng.uniform(*np.log(LOOSENESS))))
    slownesses = [known] if known else _scan_slowness(band, rays, looseness, rng)
    return Placement(rays, np.empty((0, rays.dims)), slownesses[0], known is not None, looseness), slownesses


def _free(fit: Fit, placement: Placement) -> None:
    if placement.slack > fit.band.pulse / 2:
        # Newton steps do not reach a peak that lies more than its own width away.
        window = fit.tau.copy(), 1.5 * placement.slack
        for _ in range(3):
            sweep(fit, range(fit.count), window)
    refine(fit, 6, 0.01)


def _build(band: Band, placement: Placement, count: int, rng: np.random.Generator) -> tuple[Fit, Placement]:
    fit = Fit(band, 0, np.inf)
    for _ in range(count):
        fit, placement = _add(fit, placement, rng)
    return fit, placement


def _scan_slowness(band: Band, rays: Rays, looseness: float, rng: np.random.Generator) -> list[float]:
    """Slownesses for the strongest source, likeliest first, around what the typical delay suggests."""
    slowest = min(2 * band.problem.max_lag, 16 * band.lag_scale) / rays.width
    fastest = min(max(band.pulse / 2, band.lag_scale / 6), slowest / 4)
    logs = np.arange(np.log(slowest) - SLOWNESS_STEP * rng.random(), np.log(fastest), -SLOWNESS_STEP)
    scan = Steering(Fit(band, 0, np.inf), rays, slowest, looseness, rng)
    found = [scan.best(trial, SLOWNESS_STEP / 2, SLOWNESS_LOOKUPS) for trial in np.exp(logs)]
    return [slowness for _, _, slowness in sorted(found, key=lambda each: -each[0])]


def _add(fit: Fit, placement: Placement, rng: np.random.Generator) -> tuple[Fit, Placement]:
    slowness = min(placement.slowness, fit.band.length / placement.rays.width)
    _, point, _ = Steering(fit, placement.rays, slowness, placement.looseness, rng).best(
        slowness, 0.0, SOURCE_LOOKUPS
    )
    placement = replace(placement, points=np.vstack([placement.points, point]))
    larger = Fit(fit.band, fit.count + 1, fit.reach).restore(fit.snapshot())
    larger.tau[:, -1] = placement.delays()[:, -1]
    larger.W[:, -1] = (0.3 + placement.rays.frame.distances(point)) ** -rng.uniform(0, 1)
    larger.update()
    placement.tighten(larger, 0.02)
    return larger, placement


def _drop(fit: Fit, placement: Placement) -> tuple[Fit, Placement]:
    k = least_missed(fit)
    placement = replace(placement, points=np.delete(placement.points, k, axis=0))
    smaller = Fit(fit.band, fit.count - 1, fit.reach).restore(fit.snapshot().without(k))
    placement.tighten(smaller, 0.01)
    return smaller, placement
