"""How well each count of sources does: its restarts eliminated and clustered, and its last source tested."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .. import solver
from ..data.doubts import Doubt, doubt
from ..data.solution import FOLDS, MOST_FOLD_FITS, Fold, Restarts, Solution, SweepRow
from ..parallel.workers import Workers
from ..settings.run import AnalysisSettings
from ..solver import (
    WORTH_LEAVING,
    Factors,
    Folds,
    Problem,
    SparseProblem,
    cost,
    from_stored,
    search_band,
)
from .choose import Choice
from .cluster import Clusters, Consensus, cluster, consensus, with_factors
from .copies import originals
from .eliminate import Kept, negligible_share
from .held_out import Contest, voters
from .rounds import FEWEST_FOLDS, usual_restarts

# Two shots or knocks have one waveform. Their delays tell them apart, once they differ by this many pulse widths.
_PULSES_APART = 4
_IN_DOUBT = 4.0  # A source is in doubt if its evidence lies within this factor of what it needs.
# Clustering falls to one rank and costs restarts x D^2 x samples. Beyond this it takes an even sample of the restarts.
_MOST_CLUSTERING_COST = 10**7
_FEWEST_CLUSTERED = 100  # These fix a silhouette to a few hundredths.


@dataclass(frozen=True)
class Candidate:
    """One count, from its own restarts alone. `best` and `clusters` are None when none was kept."""

    restarts: Restarts
    kept: Kept
    best: Factors | None
    clusters: Clusters | None

    def centroids(self, problem: Problem, refit: Callable[[Problem, Factors], Factors] | None) -> Consensus:
        assert self.best is not None and self.clusters is not None
        return consensus(self.restarts, self.best, self.clusters, problem, refit)


class Tested(NamedTuple):
    """Of one count: the `evidence` (K,) for each source, strongest first, and three fields of `SweepRow`."""

    evidence: np.ndarray
    leaves_noise: bool
    copies: int = 0
    held_out_error: float | None = None


class Count(NamedTuple):
    """The sweep's `rows` and the `choice`; and the centroids of that count, with the `evidence` (K,) for each."""

    rows: list[SweepRow]
    choice: Choice
    doubts: list[Doubt]
    centroids: Consensus | None = None
    evidence: np.ndarray = np.zeros(0)
    candidate: Candidate | None = None


class Search(Protocol):
    """How one kind of problem is solved, and how its sources are told from chance."""

    @property
    def problem(self) -> Problem: ...

    @property
    def solve(self) -> Callable[..., Solution]:
        """Takes the problem, a count and the number of a restart."""

    @property
    def is_scarce(self) -> bool:
        """Whether the data are too few for any source to beat chance."""

    def test_sources(self, candidates: dict[int, Candidate], grown: list[int]) -> dict[int, Tested]:
        """The counts whose verdict can have changed, now that those that have `grown` have more restarts."""

    def centroids(self, candidates: dict[int, Candidate], count: int) -> tuple[Consensus, list[Doubt]]: ...


@dataclass
class DenseSearch:
    """For waveforms that are free throughout. A source counts if it predicts hidden samples."""

    problem: Problem
    settings: AnalysisSettings
    workers: Workers
    is_scarce: bool = False
    _tries: dict[int, dict[int, Fold]] = field(default_factory=dict)
    _looks: dict[int, tuple[bool, int]] = field(default_factory=dict)

    @property
    def _folds(self) -> Folds:
        return Folds.of(self.problem)

    @property
    def solve(self) -> Callable[..., Solution]:
        return partial(_solve_with_fold, self._folds)

    def test_sources(self, candidates: dict[int, Candidate], grown: list[int]) -> dict[int, Tested]:
        problem, least = self.problem, self.settings.min_evidence
        for count in grown:
            stored = candidates[count].restarts.folds()
            self._add(count, {n: own for n, own in stored.items() if own.misses.shape == self._folds.size})
            if best := candidates[count].best:
                copies = count - len(set(originals(problem, best)[0].tolist()))
                self._looks[count] = problem.may_leave_noise and solver.leaves_noise(problem, best), copies
        contest, lowest = self._contest(), min(candidates)
        # A sweep that was told to begin higher is measured against the counts below it, down to one that it beats.
        while lowest > 1 and (
            lowest == min(candidates) or contest.evidence_for([lowest + 1], [lowest]) < least
        ):
            self._add(lowest := lowest - 1, {})
            contest = self._contest()

        counts = sorted(self._tries)
        for fewer, count in pairwise(counts):
            # Where few folds leave a source in doubt, the others are fitted too.
            if least / _IN_DOUBT < contest.evidence_for([count], [fewer]) < least * _IN_DOUBT:
                self._add(fewer, {}, FOLDS)
                self._add(count, {}, FOLDS)
                contest = self._contest()
        stable = [
            count
            for count, own in candidates.items()
            if own.clusters and own.clusters.are_stable(self.settings.min_silhouette)
        ]
        tested = {}
        for count in sorted(self._looks):
            rivals = [each for each in counts if each <= count or each in stable]
            evidence = [
                contest.evidence_for([own for own in rivals if own >= k], [own for own in rivals if own < k])
                for k in range(count, 0, -1)
            ]
            is_noise, copies = self._looks[count]
            is_noise |= not problem.may_leave_noise and evidence[0] < least
            if problem.is_of_spectra and count + 1 in counts:
                is_noise |= not contest.is_beaten(count, [count + 1], least)
            error = np.sqrt(contest.share_left(count) * self._share_that_varies)
            tested[count] = Tested(np.maximum.accumulate(evidence)[::-1], is_noise, copies, float(error))
        return tested

    def _add(self, count: int, stored: dict[int, Fold], wanted: int = FEWEST_FOLDS) -> None:
        """With the folds that a test needs and the store lacks: after few --restarts, or an earlier release."""
        tries = self._tries.get(count, {}) | stored
        needed = min(usual_restarts(self.problem, count), wanted) if count else FOLDS
        lacking = [number for number in range(needed) if number not in tries]
        tasks = [(self._folds, count, number) for number in lacking]
        computed = self.workers.map(solver.solve_fold, self.problem, tasks)
        self._tries[count] = tries | dict(zip(lacking, computed, strict=True))

    def _contest(self) -> Contest[int]:
        self._add(0, {})
        numbers = {count: voters(own) if count else own for count, own in sorted(self._tries.items())}
        return Contest(
            {count: {n % FOLDS: self._tries[count][n].misses for n in own} for count, own in numbers.items()},
            negligible_share(self.problem),
        )

    @cached_property
    def _share_that_varies(self) -> float:
        """Of the records' squares, that is left with no source."""
        problem = self.problem
        left = sum(
            np.sum(fold.misses[..., : self._folds.block] ** 2, dtype=float)
            for fold in self._tries[0].values()
        )
        return float(left / np.nansum((problem.records.values[problem.live] / problem.scale[:, None]) ** 2))

    def centroids(self, candidates: dict[int, Candidate], count: int) -> tuple[Consensus, list[Doubt]]:
        if solver.is_series(
            self.problem.records, self.problem.settings
        ):  # Its best restart is refitted as a mixture.
            return candidates[count].centroids(self.problem, None), []
        centroids = candidates[count].centroids(self.problem, solver.finish)
        if better := self._from_above(candidates, count):
            return with_factors(centroids, better), [doubt("from above")]
        return centroids, []

    def _from_above(self, candidates: dict[int, Candidate], count: int) -> Factors | None:
        """The next count's best fit less one source, where that is far better than any restart of this count."""
        problem, own = self.problem, candidates[count].best
        above = candidates[count + 1].best if count + 1 in candidates else None
        if (
            own is None
            or above is None
            or problem.settings.solver == "paper"
            or solver.leaves_noise(problem, own)
        ):
            return None
        pruned = solver.prune(problem, above)
        is_better = cost(problem, pruned) < WORTH_LEAVING * cost(problem, own)
        return pruned if is_better and solver.leaves_noise(problem, pruned) else None


def _solve_with_fold(folds: Folds, problem: Problem, count: int, restart: int) -> Solution:
    """A (D, seed) task."""
    fold = solver.solve_fold(problem, folds, count, restart) if restart < MOST_FOLD_FITS else None
    return replace(solver.solve(problem, count, restart), fold=fold)


@dataclass(frozen=True)
class SparseSearch:
    """For restarts that begin from the scan's sources. Each has the evidence of its surest event."""

    problem: SparseProblem
    threshold: float
    is_scarce: bool

    @property
    def solve(self) -> Callable[..., Solution]:
        return solver.solve_sparse

    def test_sources(self, candidates: dict[int, Candidate], grown: list[int]) -> dict[int, Tested]:
        each = self.problem.evidence
        return {count: Tested(each[:count], bool(each[count - 1] < self.threshold)) for count in grown}

    def centroids(self, candidates: dict[int, Candidate], count: int) -> tuple[Consensus, list[Doubt]]:
        return candidates[count].centroids(self.problem, solver.finish_sparse), []


def best_of(restarts: Restarts, kept: Kept, problem: Problem) -> Factors | None:
    if not len(kept.rows):
        return None
    top, waveforms = kept.rows[0], restarts.waveforms(kept.rows[:1])[0]
    return from_stored(problem, restarts.W[top], waveforms, restarts.tau[top], restarts.baseline[top])


def cluster_recorded(restarts: Restarts, rows: np.ndarray, problem: Problem) -> Clusters | None:
    """Cluster by the waveforms within the record; few sensors or none hear what lies in the margin."""
    if not len(rows):
        return None
    most = max(_MOST_CLUSTERING_COST // (restarts.W.shape[2] ** 2 * problem.length), _FEWEST_CLUSTERED)
    rows = rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
    recorded = np.arange(problem.length) < problem.samples
    patterns = None
    if problem.records.prepared:
        turns = (
            restarts.tau[rows]
            * problem.records.samples_per_unit
            / (_PULSES_APART * search_band(problem).pulse)
        )
        patterns = (restarts.W[rows] * np.exp(1j * turns))[:, problem.live] / problem.scale[:, None]
    reach = np.inf
    # Like peaks in unlike places are not the same component.
    if solver.is_spectral(problem.records, problem.settings) or problem.bound < np.inf:
        reach = float(np.ptp(restarts.tau[rows])) * problem.records.samples_per_unit
    return cluster(lambda rows: restarts.waveforms(rows) * recorded, rows, patterns, reach)


def sweep_row(count: int, candidate: Candidate, tested: Tested | None) -> SweepRow:
    errors, kept = candidate.restarts.error, candidate.kept
    if candidate.clusters is None or tested is None:
        return SweepRow(count, len(errors), len(kept.rows), kept.dropped, float(errors.min()))
    silhouettes = candidate.clusters.silhouettes
    return SweepRow(
        sources=count,
        restarts=len(errors),
        kept=len(kept.rows),
        dropped=kept.dropped,
        error=float(errors[kept.rows].mean()),
        silhouette=None if silhouettes is None else float(silhouettes.mean()),
        lowest_silhouette=None if silhouettes is None else float(silhouettes.min()),
        evidence=float(tested.evidence.min()),
        leaves_noise=tested.leaves_noise,
        copies=tested.copies,
        held_out_error=tested.held_out_error,
    )
