"""How far a joint fit believes its picks and its priors, as its own misses show (MacKay, 1992)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from ..support.levels import weighted_median
from .joint import FIT_STEPS, MOVE_TAILS, Joint, robust_loss, robust_weights
from .paths import AMONG_JOBS
from .priors import Prior

_FIRST_ROUGHNESS = 2.0  # The factor on the paths' errors in the first steps.
_MOST_ROUNDS = 8  # In which the sizes are measured,
_SETTLED = 0.1  # until they change by less than this share.
_LEAST_SHARE = 1e-3  # Of the usual size.
_MEDIAN_VARIANCE = 1.36  # Of the logarithm of a size that a median measures, times the number of misses.
# As `AMONG_JOBS`, for the squares of heights. Many jobs have all their sources on the ground.
_AMONG_HEIGHTS = 3.0
_OUTLIER = 4.0  # In scales of its prior.
_MOST_LET_GO = 3
# In log odds. A far move costs more, so a sensor that fits hardly worse than the others is not let go.
_WORTH_A_MOVE = 5.0
_BY_CHANCE = 0.01  # How seldom the events may seem to speak against a speed or a wind that is right.
_PRIOR_FREEDOM = 4.0  # What is known of the errors before a job is worth so many misses.


def with_measured_errors(start: Joint) -> Joint:
    """Fitted, with the errors of its picks and paths measured once. That is enough for clocks."""
    rough = start.assuming(path_error=_FIRST_ROUGHNESS * start.prior.path_error).fitted()
    return _errors(rough, start.prior).fitted()


def fitted_site(start: Joint) -> Joint:
    """With the errors of the site, and with a prior whose sizes were measured.

    The errors settle first, under loose priors on the medium. Otherwise a prior holds the medium back, the errors stay
    large by what that leaves, and they in turn let the prior hold it back.
    """
    usual = start.prior
    fit = start.assuming(path_error=_FIRST_ROUGHNESS * usual.path_error, **usual.loosened()).fitted()
    fit = (
        _settled(fit, _errors, usual)
        .assuming(scales=usual.scales, height=usual.height)
        .fitted(FIT_STEPS // 2)
    )
    fit = _settled(fit, _errors_and_priors, usual)
    for _ in range(_MOST_LET_GO):
        if (moved := _with_a_sensor_elsewhere(fit)) is None:
            break
        fit = _settled(moved, _errors_and_priors, usual)
    return _concluded(fit)


def _settled(fit: Joint, measure: Callable[[Joint, Prior], Joint], usual: Prior) -> Joint:
    for _ in range(_MOST_ROUNDS):
        before, fit = fit.prior, measure(fit, usual).fitted(FIT_STEPS // 2)
        if np.allclose(fit.prior.sizes, before.sizes, rtol=_SETTLED, atol=0):
            break
    return fit


def _errors(fit: Joint, usual: Prior) -> Joint:
    (of_picks, free), misses = fit.freedom, (fit.misses / fit.pick_std)[np.isfinite(fit.picks)]
    return fit.assuming(
        pick_factor=_size(misses, of_picks, usual.pick_factor),
        path_error=_size(fit.paths[fit.is_heard], free.paths[fit.is_heard.ravel()], usual.path_error),
    )


def _errors_and_priors(fit: Joint, usual: Prior) -> Joint:
    """A sensor that is far off says nothing of how well the others were surveyed."""
    free, scales = fit.freedom[1], fit.prior.scales.copy()
    numbers, offsets = fit.site.parts(np.arange(len(scales))), scales * fit.site_offsets
    for own in (numbers.moves.ravel(), numbers.late.ravel()):
        own = own[scales[own] > 0]
        if len(sound := own[np.abs(fit.site_offsets[own]) < _OUTLIER]):
            scales[own] = _size(offsets[sound], free.site[sound], usual.scales[own[0]])
    square = usual.height and _size(fit.heights**2, free.squares, usual.height**2, _AMONG_HEIGHTS)
    return _errors(fit, usual).assuming(scales=scales, height=float(np.sqrt(square)))


def _size(misses: np.ndarray, freedom: np.ndarray, usual: float, spread: float = AMONG_JOBS) -> float:
    """The standard deviation behind `misses`, of each of which the fit left this share of `freedom`.

    Its logarithm is weighed against that of the `usual` one, from which jobs differ by a `spread` with heavy tails.
    """
    freedom = np.clip(freedom, 1e-9, 1)
    measured = weighted_median(np.abs(misses) / np.sqrt(freedom), freedom**2) / 0.6745
    apart = np.log(max(measured / usual, _LEAST_SHARE))
    weight = freedom.sum() / (freedom.sum() + _MEDIAN_VARIANCE * robust_weights(apart, spread) ** 2)
    return float(usual * np.exp(weight * apart))


def _with_a_sensor_elsewhere(fit: Joint) -> Joint | None:
    """With the sensor that fits worst let go, if that is better. Small steps never lead so far into a prior's tail."""
    values, scales, losses = fit.site.values.copy(), fit.prior.scales.copy(), _sensors_losses(fit)
    late, moves, worst = fit.site.parts(values).late, fit.site.parts(scales).moves, losses.argmax()
    if not moves.any() or losses[worst] < np.median(losses) + _WORTH_A_MOVE:
        return None
    late[:, worst], moves[worst] = 0.0, np.sign(moves[worst]) * fit.rays.frame.radius
    trial = replace(fit.at_site(values), paths=np.where(fit.array.stations == worst, 0.0, fit.paths))
    trial = trial.assuming(scales=scales).fitted().assuming(scales=fit.prior.scales).fitted()
    return trial if _loss(trial) < _loss(fit) - 1 else None


def _sensors_losses(fit: Joint) -> np.ndarray:
    """(sensors,): of each one's picks, paths and steady delays."""
    by_row = np.nansum(robust_loss(fit.misses / fit.pick_errors), axis=0)
    by_row += robust_loss(fit.paths / fit.prior.path_error).sum(axis=0)
    late = robust_loss(fit.site.parts(fit.site_offsets).late).sum(axis=0)
    return np.bincount(fit.array.stations, by_row, fit.array.size) + late


def _loss(fit: Joint) -> float:
    """The negative log posterior, up to a constant, but for the clocks and the loose priors on the places."""
    own = fit.site.parts(fit.site_offsets)
    moves = robust_loss(np.linalg.norm(own.moves, axis=1), MOVE_TAILS)
    with_tails = (_sensors_losses(fit), moves, robust_loss(own.slower), robust_loss(fit.squares))
    return float(
        sum(map(np.sum, with_tails)) + (np.sum(own.wind**2) + np.sum((fit.curves / fit.curve_error) ** 2)) / 2
    )


def _concluded(free: Joint) -> Joint:
    """What was told of the medium stands, unless the events clearly speak against it.

    A fit that follows every hint of its picks does worse than the user's word, where that is right. The errors are
    those of the `free` fit all the same, and reach to it.
    """
    draws, centre, (spare, spent) = free.site_draws, free.prior.centre.values, _spare_paths(free)
    freedom = spare * (1 - spent) + _PRIOR_FREEDOM
    values, scales = free.site.values.copy(), free.prior.scales.copy()
    for own in free.prior.told_of_medium:
        offset, covariance = (values - centre)[own], np.atleast_2d(np.cov(draws[own]))
        if offset @ np.linalg.solve(covariance, offset) < len(own) * fdtri(len(own), freedom, 1 - _BY_CHANCE):
            values[own], scales[own] = centre[own], 0.0
    held = free
    if np.any(scales != free.prior.scales):
        held = replace(free.at_site(values).assuming(scales=scales).fitted(), prior=free.prior)
    draws = draws + np.outer(free.site.values - held.site.values, np.resize([1, -1], draws.shape[1]))
    late = free.site.parts(np.arange(len(draws))).late.ravel()
    draws[late] -= draws[late].mean(axis=0)  # Only the origins could tell that mean.
    site = replace(held.site, std=np.sqrt(np.mean(draws**2, axis=1)), draws=draws, spent=spent)
    return replace(held, array=replace(held.array, site=site))


def _spare_paths(fit: Joint) -> tuple[int, float]:
    """Those beyond what places the sources, and the share of them that went to tell the site and the heights."""
    told = fit.freedom[1]
    of_heights = np.bincount(fit.source, (told.squares * (fit.heights > 0))[fit.place]) / np.bincount(
        fit.source
    )
    spare = np.maximum(fit.is_heard.sum(axis=1) - fit.rays.dims - 1, 0).sum()
    return spare, float(
        np.clip((told.site[fit.prior.scales > 0].sum() + of_heights.sum()) / max(spare, 1), 0, 1)
    )
