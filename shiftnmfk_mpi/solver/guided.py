"""The search that starts from the sensor geometry: a position for each source and one speed, not N K delays.

The weights are free throughout, so no amplitude law or sensor gain is assumed. The delays are freed at the
end, so that the factorisation stands on the data and the location still tests it.
"""

from dataclasses import replace

import numpy as np

from ..geometry import Array
from . import blind
from .band import Band
from .fit import Fit
from .layout import Layout
from .moves import least_missed, refine, sweep
from .scan import Scan

SLOWNESS_STEP = 0.25
# The work of one scan: there is one for each trial slowness, and one for each source.
SLOWNESS_LOOKUPS, SOURCE_LOOKUPS = 100_000, 1_000_000
# Wind, terrain and survey errors leave real delays off by a share of the time to cross the array. It is not
# known, so each restart draws one between these.
LOOSENESS = (0.007, 0.03)
PATIENCE = 3
# Delays leave the geometry for a gain in cost only where it is this large. A smaller one is an echo.
WORTH_LEAVING = 0.8


def search(band: Band, count: int, rng: np.random.Generator) -> tuple[Fit, bool]:
    """Place the sources one by one, then free them; also says whether the delays kept to the geometry."""
    empty, slownesses = _empty_layout(band, rng)
    fit, layout = _build(band, empty, count, rng)
    others = [each for each in slownesses if abs(np.log(each / layout.slowness)) > SLOWNESS_STEP]
    if others and fit.unexplained() > blind.SIGNAL_LEFT:
        # The speed was judged from one source amid the others, so it may be what is wrong.
        other = _build(band, replace(empty, slowness=others[0]), count, rng)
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

    _free(fit, layout)
    if fit.unexplained() <= blind.SIGNAL_LEFT:
        return fit, True
    kept = fit.snapshot()
    fit.reach = min(max(blind.near_reach(band), 1.2 * np.abs(fit.tau).max()), band.problem.max_lag)
    blind.escape(fit, rng, patience=1)
    if fit.cost < WORTH_LEAVING * kept.cost:
        return fit, False
    return fit.restore(kept), True


def first_source(band: Band, rng: np.random.Generator) -> Fit:
    """Place one source and free it."""
    fit, layout = _build(band, _empty_layout(band, rng)[0], 1, rng)
    _free(fit, layout)
    return fit


def _empty_layout(band: Band, rng: np.random.Generator) -> tuple[Layout, list[float]]:
    """A layout at the likeliest slowness, and all that are worth trying."""
    array, known = band.problem.array, band.problem.slowness
    assert array is not None
    looseness = float(np.exp(rng.uniform(*np.log(LOOSENESS))))
    slownesses = [known] if known else _scan_slowness(band, array, looseness, rng)
    return Layout(array, np.empty((0, array.dims)), slownesses[0], known is not None, looseness), slownesses


def _free(fit: Fit, layout: Layout) -> None:
    if layout.slack > fit.band.pulse / 2:
        # Newton steps do not reach a peak that lies more than its own width away.
        window = fit.tau.copy(), 1.5 * layout.slack
        for _ in range(3):
            sweep(fit, range(fit.count), window)
    refine(fit, 6, 0.01)


def _build(band: Band, layout: Layout, count: int, rng: np.random.Generator) -> tuple[Fit, Layout]:
    fit = Fit(band, 0, np.inf)
    for _ in range(count):
        fit, layout = _add(fit, layout, rng)
    return fit, layout


def _scan_slowness(band: Band, array: Array, looseness: float, rng: np.random.Generator) -> list[float]:
    """Slownesses for the strongest source, likeliest first, around what the typical delay suggests."""
    slowest = min(2 * band.problem.max_lag, 16 * band.lag_scale) / array.diameter
    fastest = min(max(band.pulse / 2, band.lag_scale / 6), slowest / 4)
    logs = np.arange(np.log(slowest) - SLOWNESS_STEP * rng.random(), np.log(fastest), -SLOWNESS_STEP)
    scan = Scan(Fit(band, 0, np.inf), array, slowest, looseness, rng)
    found = [scan.best(trial, SLOWNESS_STEP / 2, SLOWNESS_LOOKUPS) for trial in np.exp(logs)]
    return [slowness for _, _, slowness in sorted(found, key=lambda each: -each[0])]


def _add(fit: Fit, layout: Layout, rng: np.random.Generator) -> tuple[Fit, Layout]:
    slowness = min(layout.slowness, fit.band.length / layout.array.diameter)
    _, point, _ = Scan(fit, layout.array, slowness, layout.looseness, rng).best(slowness, 0.0, SOURCE_LOOKUPS)
    layout = replace(layout, points=np.vstack([layout.points, point]))
    larger = Fit(fit.band, fit.count + 1, fit.reach).restore(fit.snapshot())
    larger.tau[:, -1] = layout.delays()[:, -1]
    larger.W[:, -1] = (0.3 + layout.array.distances(point)) ** -rng.uniform(0, 1)
    larger.update()
    layout.tighten(larger, 0.02)
    return larger, layout


def _drop(fit: Fit, layout: Layout) -> tuple[Fit, Layout]:
    k = least_missed(fit)
    layout = replace(layout, points=np.delete(layout.points, k, axis=0))
    smaller = Fit(fit.band, fit.count - 1, fit.reach).restore(fit.snapshot().without(k))
    layout.tighten(smaller, 0.01)
    return smaller, layout
