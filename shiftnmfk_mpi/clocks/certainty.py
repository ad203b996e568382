"""From the last fit to clocks with errors: whether the sounds told them, and what they are relative to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..data.clocks import Clocks
from ..location.joint import USUAL_DRIFT, Joint

_COVARIANCE_TIMES = 32  # The covariance is kept only at these, which are some of the events' times.
# The sounds tell the clocks if what is not known of those moves a source by under this share of the array's radius.
_TOLD = 0.08
# Wrong clocks can fit a part of the array, and leave the rest hearing nothing. So under this share may be unsure.
_MANY_UNSURE = 0.25
# Recorders are tied to one clock if most of them agree, and the data favour it.
_SHARING_SHARE = 2 / 3
_SHARING_LOG_ODDS = 7.0


class Learnt(NamedTuple):
    """The last `fit`, and what none of its errors shows.

    It `is_rivalled` if unlike clocks fit about as well. A sensor's clock `is_unsure` (N,) if it may be on false peaks.
    """

    fit: Joint
    is_rivalled: bool
    is_unsure: np.ndarray


def settled(learnt: Learnt) -> Clocks:
    """A clock that is unsure keeps its likeliest course, with the error that it had before the sounds."""
    fit, is_rivalled, is_unsure = learnt
    moments = np.unique(np.quantile(fit.at, np.linspace(0, 1, _COVARIANCE_TIMES)) / fit.rays.samples_per_unit)
    is_told = not is_rivalled and is_unsure.mean() < _MANY_UNSURE
    is_told = bool(
        is_told and _least_move(fit, _draws(fit, moments)[..., len(moments) // 2], ~is_unsure) < _TOLD
    )
    shared = _sharing(fit, is_unsure) if is_told else np.zeros(len(fit.recorders), bool)
    if shared.any():
        smooth = np.where(shared[:, None], fit.clocks.smooth[shared].mean(axis=0), fit.clocks.smooth)
        recorders = np.unique(np.where(shared, -1, fit.recorders), return_inverse=True)[1]
        fit = replace(fit, recorders=recorders, clocks=replace(fit.clocks, smooth=smooth)).fitted()
    clocks, base = fit.clocks, shared if shared.any() else ~is_unsure | (not is_told)
    draws, drifts = _draws(fit, moments), np.array([own.drifts for own in fit.clock_draws])
    draws, drifts = (own - own[:, base].mean(axis=1, keepdims=True) for own in (draws, drifts))
    middle, firsts = clocks.knots[-1:] / 2, np.unique(fit.recorders, return_index=True)[1]
    usual = np.median(clocks.late(middle)[firsts]) + np.median(clocks.drifts[firsts]) * (
        clocks.knots - middle
    )
    unheard = np.diag(is_unsure * (fit.clock_error / fit.rays.samples_per_unit) ** 2)
    return replace(
        clocks, smooth=clocks.smooth - (clocks.smooth[shared][0] if shared.any() else usual), moments=moments,
        covariance=np.einsum("snm,skm->mnk", draws, draws) / len(draws) + unheard, drift_std=drifts.std(axis=0),
        reference=shared, is_told=is_told, unsure=is_unsure,
    )  # fmt: skip


def unknown(clocks: Clocks, clock_error: float, drift: float) -> Clocks:
    """Where nothing was heard: as they were, with the errors that they may have."""
    sensors = len(clocks.smooth)
    return replace(
        clocks, moments=np.zeros(1), covariance=clock_error**2 * np.eye(sensors)[None],
        drift_std=np.full(sensors, drift), reference=np.zeros(sensors, bool), is_told=False,
    )  # fmt: skip


def shared_by_all(clocks: Clocks) -> Clocks:
    """For the channels of one recorder."""
    return replace(unknown(clocks, 0.0, 0.0), reference=np.ones(len(clocks.smooth), bool), is_told=True)


def _draws(fit: Joint, times: np.ndarray) -> np.ndarray:
    """(draws, N, times)"""
    return np.array([own.late(times) for own in fit.clock_draws])


def _least_move(fit: Joint, draws: np.ndarray, is_used: np.ndarray) -> float:
    """In radii, RMS: how far these `draws` (draws, N) of the used clocks move the best placed source on the map."""
    late = np.tile(draws, fit.rays.waves).T * fit.rays.samples_per_unit
    moves, gradients = [], fit.slowness * fit.rays.traced(fit.points)[1]
    for k, own in enumerate(gradients):
        rows = np.isfinite(fit.picks[fit.source == k]).any(axis=0) & np.tile(is_used, fit.rays.waves)
        if rows.sum() < fit.rays.fewest_rows:
            continue
        design = np.column_stack([own, np.ones(len(own))])[rows]
        moves.append(
            np.sqrt(np.sum(np.linalg.lstsq(design, late[rows], rcond=1e-9)[0][:2] ** 2) / len(draws))
        )
    return float(min(moves, default=np.inf))


def _sharing(fit: Joint, is_unsure: np.ndarray) -> np.ndarray:
    """(N,): the sensors whose clocks are one, if most are. An array on satellite time may have a single bad clock."""
    firsts, clocks = np.unique(fit.recorders, return_index=True)[1], fit.clocks
    ends = np.array([fit.at.min(), fit.at.max()]) / fit.rays.samples_per_unit
    late, draws = clocks.late(ends)[firsts], _draws(fit, ends)[:, firsts]
    spreads = fit.clock_error / fit.rays.samples_per_unit, USUAL_DRIFT * np.ptp(ends) + 1e-30
    # The offset and the change of each, in units of what they were taken to be before the sounds.
    late, draws = (
        np.stack([own.mean(axis=-1), np.diff(own)[..., 0]], axis=-1) / spreads for own in (late, draws)
    )

    def odds(members: list[int]) -> float:
        """That the `members` are equal: the density there after the sounds over that before (Savage and Dickey)."""
        apart = (late[members[1:]] - late[members[0]]).ravel()
        scatter = (draws[:, members[1:]] - draws[:, members[:1]]).reshape(len(draws), -1)
        covariance = scatter.T @ scatter / len(draws) + 1e-18 * np.eye(len(apart))
        choices = (
            gammaln(len(firsts) + 1) - gammaln(len(members) + 1) - gammaln(len(firsts) - len(members) + 1)
        )
        misfit = apart @ np.linalg.solve(covariance, apart) + np.linalg.slogdet(covariance)[1]
        return float(np.log(len(members)) - misfit / 2 - choices)

    members = np.setdiff1d(fit.recorders[~is_unsure], fit.recorders[clocks.steps["sensor"]]).tolist()
    best, shared = _SHARING_LOG_ODDS, list[int]()
    while len(members) >= max(_SHARING_SHARE * len(firsts), 3) and 4 * len(members) < len(draws):
        best, shared = max((best, shared), (odds(members), members))
        members = max(([own for own in members if own != out] for out in members), key=odds)
    return np.isin(fit.recorders, shared)
