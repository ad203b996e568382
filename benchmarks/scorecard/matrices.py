"""Scores a factorisation by its count, and by its waveforms and delays or its amounts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.optimize import linear_sum_assignment

from .files import headed_table, numbers, read_rows, read_summary
from .score import Score

# The paper's test of a waveform.
LEAST_COSINE = 0.95
# Amounts are right if they correlate 0.98 with the true ones.
AMOUNTS_WITHIN = 0.02


@dataclass(frozen=True)
class Factors:
    """`W` and `tau` (N, K), and `H` (K, M). A baseline states no errors, and has no folder."""

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    tau_std: np.ndarray | None = None
    is_doubtful: bool = False
    folder: Path | None = None


@dataclass(frozen=True)
class Matrix:
    """What is known of a table: a `count` (up to `most`, if that is unsure), and perhaps more.

    With `delays` (N, K), a component's miss is the RMS error of its delays, weighted by the squares of any
    `amounts` (N, K), and any `waveforms` (K, M) must be matched too. With amounts alone, the miss is one less
    their correlation. A count of None is not known at all.
    """

    count: int | None
    most: int | None = None
    amounts: np.ndarray | None = None
    delays: np.ndarray | None = None
    waveforms: np.ndarray | None = None
    within: float = AMOUNTS_WITHIN
    checks: Sequence[Callable[[Factors], dict[str, float]]] = ()

    @property
    def unit(self) -> str:
        return "in 1 - r" if self.delays is None else "in delay"

    def read(self, folder: Path) -> Factors:
        summary = read_summary(folder)
        is_doubtful = bool(summary["warnings"]) or any(each.get("doubtful") for each in summary["sources"])
        if not summary["n_sources"]:
            nothing = np.zeros((0, 0))
            return Factors(nothing, nothing, nothing, None, is_doubtful, folder)
        with h5py.File(folder / "result.h5") as result:
            W, H, tau = (result[name][()] for name in ("W", "H", "tau"))
            tau_std = result["tau_std"][()] if "tau_std" in result else None
        return Factors(W, H, tau, tau_std, is_doubtful, folder)

    def score(self, factors: Factors) -> Score:
        """The whole table is one answer. It is right if the count is, and every component is found."""
        score, count = Score(), len(factors.H)
        score.note({"components": count})
        if count:
            for check in self.checks:
                score.note(check(factors))
        if self.count is None:
            return score
        score.true, score.false = self.count, max(0, count - (self.most or self.count))
        if count and self.delays is not None:
            self.score_delays(factors, score)
        elif count and self.amounts is not None:
            misses = 1 - correlations(factors.W.T, self.amounts.T)
            score.misses = misses[linear_sum_assignment(misses)].tolist()
            score.found = sum(miss <= self.within for miss in score.misses)
        else:
            score.found = min(count, self.count)
        score.judge(score.found == score.true and not score.false, factors.is_doubtful)
        return score

    def score_delays(self, factors: Factors, score: Score) -> None:
        weights = np.ones_like(self.delays) if self.amounts is None else self.amounts**2
        weights = (weights / weights.sum(axis=0))[:, None]
        # (N, found, true). A source's delays are known only up to a shift that they share.
        errors = np.nan_to_num(factors.tau)[:, :, None] - self.delays[:, None]
        errors -= np.sum(weights * errors, axis=0)
        misses = np.sqrt(np.sum(weights * errors**2, axis=0))
        is_found = misses <= self.within
        if self.waveforms is None:
            own, true = linear_sum_assignment(misses)
        else:
            cosines = aligned_cosines(factors.H, self.waveforms)
            own, true = linear_sum_assignment(cosines, maximize=True)
            is_found &= cosines >= LEAST_COSINE
        score.found, score.misses = int(is_found[own, true].sum()), misses[own, true].tolist()
        if factors.tau_std is not None:
            # The stated errors are those of delays that are centred on their plain mean.
            centred = errors[:, own, true] - errors[:, own, true].mean(axis=0)
            score.stated = len(own)
            score.held = float(np.mean(np.abs(centred) <= 1.96 * factors.tau_std[:, own], axis=0).sum())


def unexplained(times: np.ndarray, V: np.ndarray, factors: Factors) -> dict[str, float]:
    """A check for uneven sampling: the model against every sample at its own time, used by the job or not."""
    if not factors.folder:
        return {}
    grid, waveforms = headed_table(factors.folder / "waveforms.csv")
    model = np.zeros_like(V) + np.nan_to_num(numbers(read_rows(factors.folder / "weights.csv"), "baseline"))
    for weights, delays, waveform in zip(factors.W.T, factors.tau.T, waveforms, strict=True):
        model += weights[:, None] * np.interp(times - delays[:, None], grid, waveform)
    return {"% of the samples' norm unexplained": 100 * np.linalg.norm(V - model) / np.linalg.norm(V)}


def correlations(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """(found, true) between rows. A row that does not vary correlates with nothing."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(np.corrcoef(found, true)[: len(found), len(found) :])


def aligned_cosines(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """(found, true), each at its best circular shift."""
    products = np.fft.irfft(np.fft.rfft(found)[:, None] * np.fft.rfft(true).conj(), true.shape[1]).max(axis=2)
    norms = np.outer(np.linalg.norm(found, axis=1), np.linalg.norm(true, axis=1))
    return products / np.maximum(norms, 1e-300)
