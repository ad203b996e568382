"""How well each count of sources does: its restarts eliminated and clustered, and its last source tested."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .. import solver
from ..data.doubts import Doubt, doubt
from ..data.solution import Restarts, Solution, SweepRow
from ..parallel.workers import Workers
from ..solver import WORTH_LEAVING, Factors, Problem, SparseProblem, cost, from_stored, search_band
from .checks import AT_BOUND
from .choose import Choice
from .cluster import Clusters, Consensus, cluster, consensus, with_factors
from .copies import originals
from .eliminate import Kept
from .evidence import evidence

# Two shots or knocks have one waveform. Their delays tell them apart, once they differ by this many pulse widths.
_PULSES_APART = 4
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
    """Of the best fit that is known for a count: the `evidence` (K,) for each source, and two fields of `SweepRow`."""

    evidence: np.ndarray
    leaves_noise: bool
    copies: int = 0


class Count(NamedTuple):
    """The sweep's `rows` and the `choice`; and the centroids of that count, with the `evidence` (K,) for each."""

    rows: list[SweepRow]
    choice: Choice
    doubts: list[Doubt]
    centroids: Consensus | None = None
    evidence: np.ndarray = np.zeros(0)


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
    """For waveforms that are free throughout. A source's evidence is what it gains on the fit without it."""

    problem: Problem
    threshold: float
    workers: Workers
    is_scarce: bool = False
    _pruned: dict[int, Factors] = field(default_factory=dict)

    @property
    def solve(self) -> Callable[..., Solution]:
        return solver.solve

    def test_sources(self, candidates: dict[int, Candidate], grown: list[int]) -> dict[int, Tested]:
        prunable = [count for count in grown if candidates[count].best and count > 1]
        pruned = self.workers.map(
            solver.prune, self.problem, [(candidates[count].best,) for count in prunable]
        )
        self._pruned |= dict(zip(prunable, pruned, strict=True))
        tested = {}
        for count in sorted(candidates):
            # A count is judged against the one below, and the one above may have found a better fit for it.
            from_above = self._from_above(candidates, count)
            is_new = count in grown or count - 1 in grown or (count + 1 in grown and from_above)
            if is_new and (best := from_above or candidates[count].best):
                tested[count] = self._tested(candidates, count, best)
        return tested

    def _tested(self, candidates: dict[int, Candidate], count: int, best: Factors) -> Tested:
        problem, candidate = self.problem, candidates[count]
        below = candidates[count - 1].best if count - 1 in candidates else None
        rivals = [fit for fit in (self._pruned.get(count), below) if fit]
        smaller = min(rivals, key=lambda rival: cost(problem, rival), default=None)
        # A source that only makes up for what the bound keeps from another is none.
        if smaller and 0 < AT_BOUND * problem.bound < np.ptp(smaller.tau, axis=0).max():
            smaller = solver.loosened(problem, smaller)
        on_geometry = bool(candidate.restarts.guided[candidate.kept.rows[0]])
        each = evidence(problem, best, smaller, on_geometry, self.threshold, self.workers)
        is_noise = (
            solver.leaves_noise(problem, best)
            if problem.may_leave_noise
            else bool(each.min() < self.threshold)
        )
        return Tested(each, is_noise, count - len(set(originals(problem, best)[0].tolist())))

    def centroids(self, candidates: dict[int, Candidate], count: int) -> tuple[Consensus, list[Doubt]]:
        centroids = candidates[count].centroids(self.problem, solver.finish)
        if better := self._from_above(candidates, count):
            return with_factors(centroids, better), [doubt("from above")]
        return centroids, []

    def _from_above(self, candidates: dict[int, Candidate], count: int) -> Factors | None:
        """The next count's best fit less one source, where that is far better than any restart of this count."""
        problem, own, pruned = self.problem, candidates[count].best, self._pruned.get(count + 1)
        if own is None or pruned is None or problem.settings.solver == "paper":
            return None
        is_better = cost(problem, pruned) < WORTH_LEAVING * cost(problem, own)
        return (
            pruned
            if is_better and solver.leaves_noise(problem, pruned) and not solver.leaves_noise(problem, own)
            else None
        )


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
    )
