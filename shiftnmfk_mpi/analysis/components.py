"""The factorisation's sources with their delays' errors, as location takes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..location.fitting import Delays
from ..model import delay
from ..settings.run import AnalysisSettings
from ..solver import Factors, Problem, by_strength, centred, share_floor, solve_waveforms
from ..support.levels import weighted_median
from .cluster import Consensus
from .covariance import Measured, measure
from .jitter import with_mean_delays
from .noise import where_compared

_FAINT = 0.2  # The relative error of a weight at which noise begins to offer other peaks.


@dataclass(frozen=True)
class Components:
    """K sources at n live sensors.

    Attributes
    ----------
    W_error : (n, K)
        The relative standard error of each weight.
    evidence : (K,)
        Against each being false.
    H_spread : (K, length)
        The waveforms' standard deviation over the restarts.
    is_picked : (K,)
        Whether its delays are the picks of its events, and not the fit's.
    """

    factors: Factors
    delays: Delays
    W_error: np.ndarray
    evidence: np.ndarray
    H_spread: np.ndarray
    is_picked: np.ndarray

    @classmethod
    def measured(
        cls, problem: Problem, centroids: Consensus | None, evidence: np.ndarray, settings: AnalysisSettings
    ) -> "Components":
        """Strongest first, with errors from the curvature of the fit and from how the restarts differ."""
        if centroids is None:
            return cls.unmeasured(no_factors(problem), evidence)
        order = by_strength(problem, centroids.factors)
        found = measure(problem, centroids.factors.of_sources(order), sharpen=settings.errors == "noise")
        spread, contested = centroids.tau_spread[:, order], centroids.contested[:, order]
        # The curvature at one peak knows nothing of another peak that fits as well.
        covariance = found.covariance + np.diag((contested * spread**2).ravel())
        if problem.records.sensors is None and problem.may_leave_noise and not problem.seeks_purity:
            found, covariance = _with_faint_averaged(problem, found, covariance)
        delays = Delays(
            found.factors.tau, covariance, found.heard, spread, contested, problem.records.prepared
        )
        is_picked = np.zeros(len(order), bool)
        return cls(
            found.factors, delays, found.W_error, evidence[order], centroids.H_spread[order], is_picked
        )

    @classmethod
    def unmeasured(
        cls, factors: Factors, evidence: np.ndarray, H_spread: np.ndarray | None = None
    ) -> "Components":
        """For sources that no sensor is known to hear until they are given their picks."""
        none = np.zeros(factors.tau.shape, bool)
        spread = np.full(factors.tau.shape, float(factors.H.shape[1]))
        delays = Delays(factors.tau, np.diag(spread.ravel() ** 2), none, spread, none, of_recordings=True)
        H_spread = np.zeros_like(factors.H) if H_spread is None else H_spread
        return cls(
            factors, delays, np.ones(factors.W.shape), evidence, H_spread, np.ones(len(evidence), bool)
        )

    def __len__(self) -> int:
        return len(self.evidence)

    def only(self, wanted: np.ndarray) -> "Components":
        """Those of a mask, or of some indices in their order."""
        return Components(
            self.factors.of_sources(wanted),
            self.delays.of_sources(wanted),
            self.W_error[:, wanted],
            self.evidence[wanted],
            self.H_spread[wanted],
            self.is_picked[wanted],
        )

    def merged(self, leaders: np.ndarray, is_echo: np.ndarray) -> "Components":
        """With each added to its leader among `leaders` (K,), which keeps its delays.

        An echo's waveform is dropped, or its sound would count twice.
        """
        W, H, tau = self.factors.W.copy(), self.factors.H * ~is_echo[:, None], self.factors.tau
        evidence, is_leader = self.evidence.copy(), leaders == np.arange(len(self))
        for k in np.flatnonzero(~is_leader):
            j = leaders[k]
            lag = np.average(tau[:, k] - tau[:, j], weights=W[:, j] * W[:, k] + 1e-300)
            parts = np.array([H[j], np.maximum(delay(H[k], lag), min(H[k].min(), 0.0))])
            H[j] = np.linalg.norm(W[:, [j, k]], axis=0) @ parts
            W[:, j] = W[:, [j, k]] @ (parts @ H[j]) / (H[j] @ H[j] + 1e-300)
            evidence[j] = max(evidence[j], evidence[k])
        return replace(self, factors=replace(self.factors, W=W, H=H), evidence=evidence).only(is_leader)

    def beside(self, others: "Components") -> "Components":
        """These and then the `others`, whose errors are independent of theirs."""
        one, other = self.delays, others.delays
        by_row: dict[str, Any] = {
            name: np.hstack([getattr(one, name), getattr(other, name)])
            for name in ("tau", "heard", "spread", "contested")
        }
        is_own = np.tile(np.arange(len(self) + len(others)) < len(self), len(one.tau))
        covariance = np.zeros((len(is_own), len(is_own)))
        covariance[np.ix_(is_own, is_own)] = one.covariance
        covariance[np.ix_(~is_own, ~is_own)] = other.covariance
        W, H = np.hstack([self.factors.W, others.factors.W]), np.vstack([self.factors.H, others.factors.H])
        return Components(
            Factors(W, H, by_row["tau"], self.factors.offset),
            replace(one, covariance=covariance, **by_row),
            np.hstack([self.W_error, others.W_error]),
            np.append(self.evidence, others.evidence),
            np.vstack([self.H_spread, others.H_spread]),
            np.append(self.is_picked, others.is_picked),
        )

    def with_picks(self, k: int, picks: np.ndarray, std: np.ndarray, is_fine: np.ndarray) -> "Components":
        """With source k heard where it has `picks` (n,), which count from any moment, and with their errors.

        A pick that `is_fine` replaces the fitted delay. The fit to whole pulses is better than any other.
        """
        is_picked, factors, delays = np.isfinite(picks), self.factors, self.delays
        if not is_picked.any():
            return self
        tau, H, is_new = factors.tau.copy(), factors.H.copy(), np.zeros(factors.tau.shape, bool)
        is_new[:, k] = is_picked
        if (is_fine := is_fine & is_picked).any():
            offset = weighted_median((tau[:, k] - picks)[is_fine], factors.W[is_fine, k] ** 2 + 1e-300)
            tau[is_fine, k] = picks[is_fine] + offset
        H[k] = np.maximum(delay(H[k], tau[:, k].mean()), min(H[k].min(), 0.0))
        tau[:, k] -= tau[:, k].mean()
        variances = np.where(is_new, std[:, None] ** 2, 0.0).ravel()
        delays = replace(
            delays,
            tau=tau,
            covariance=delays.covariance * np.outer(~is_new, ~is_new) + np.diag(variances),
            heard=delays.heard | is_new,
            spread=np.where(is_new, std[:, None], delays.spread),
            contested=delays.contested & ~is_new,
        )
        is_source = np.arange(len(self)) == k
        return replace(
            self, factors=replace(factors, H=H, tau=tau), delays=delays, is_picked=self.is_picked | is_source
        )


def _with_faint_averaged(
    problem: Problem, found: Measured, covariance: np.ndarray
) -> tuple[Measured, np.ndarray]:
    """Where a source is faint in most records, the fit's curvature tells too little."""
    factors, count = found.factors, len(found.factors.H)
    faint = np.flatnonzero(np.median(found.W_error, axis=0) > _FAINT)
    if problem.sampling or not len(faint):
        return found, covariance
    for k in faint.tolist():
        factors, variances = with_mean_delays(problem, where_compared(problem, factors), k)
        covariance[k::count], covariance[:, k::count] = 0.0, 0.0
        covariance[k::count, k::count] = np.diag(variances)
    return replace(
        found, factors=share_floor(problem, solve_waveforms(problem, centred(problem, factors)))
    ), covariance


def no_factors(problem: Problem) -> Factors:
    by_row = np.zeros((len(problem.live), 0))
    return Factors(by_row, np.zeros((0, problem.length)), by_row, np.zeros(len(problem.live)))
