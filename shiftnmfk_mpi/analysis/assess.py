"""How well each count of sources does: its restarts eliminated and clustered, and its last source tested."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..data.solution import Restarts
from ..data.sweep import SweepRow
from ..parallel.workers import Workers
from ..settings.run import AnalysisSettings
from ..solver import (
    WORTH_LEAVING,
    Factors,
    Problem,
    cost,
    from_stored,
    leaves_noise,
    loosened,
    prune,
    search_band,
)
from .checks import AT_BOUND
from .cluster import Clusters, cluster
from .copies import originals
from .eliminate import Kept, eliminate
from .evidence import evidence

# Two shots or knocks have one waveform. Their delays tell them apart, once they differ by this many pulse widths.
_PULSES_APART = 4
# Clustering falls to one rank and grows as restarts x D^2 x samples. Past this much of that, it takes an even sample of
# the kept restarts, best to worst; but no fewer than fix a silhouette to a few hundredths.
_MOST_CLUSTERED, _ENOUGH = 10**7, 100


@dataclass(frozen=True)
class Candidate:
    """One count, from its own restarts alone. `best` and `clusters` are None when none was kept."""

    restarts: Restarts
    kept: Kept
    best: Factors | None
    fewer: Factors | None
    clusters: Clusters | None

    @property
    def guided(self) -> bool:
        """Whether the best restart kept to the geometry."""
        return bool(self.restarts.guided[self.kept.rows[0]])


def examine(
    by_count: Mapping[int, Restarts],
    problem: Problem,
    settings: AnalysisSettings,
    t_max: float | None,
    workers: Workers,
) -> dict[int, Candidate]:
    """Eliminate and cluster the restarts of each count."""
    found = {count: candidate_of(restarts, problem, settings, t_max) for count, restarts in by_count.items()}
    prunable = [count for count, each in found.items() if each.best and count > 1 and not problem.is_sparse]
    pruned = workers.map(prune, problem, [(found[count].best,) for count in prunable])
    return found | {
        count: replace(found[count], fewer=fewer) for count, fewer in zip(prunable, pruned, strict=True)
    }


def candidate_of(
    restarts: Restarts, problem: Problem, settings: AnalysisSettings, t_max: float | None
) -> Candidate:
    kept = eliminate(restarts, problem, settings, t_max)
    if not len(kept.rows):
        return Candidate(restarts, kept, None, None, None)
    top = kept.rows[0]
    waveforms = restarts.waveforms(kept.rows[:1])[0]
    best = from_stored(problem, restarts.W[top], waveforms, restarts.tau[top], restarts.baseline[top])
    return Candidate(restarts, kept, best, None, cluster_recorded(restarts, kept.rows, problem))


def cluster_recorded(restarts: Restarts, rows: np.ndarray, problem: Problem) -> Clusters:
    """Cluster by the waveforms within the record; few sensors or none hear what lies in the margin."""
    most = max(_MOST_CLUSTERED // (restarts.W.shape[2] ** 2 * problem.length), _ENOUGH)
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
    if (
        problem.is_spectral or problem.bound < np.inf
    ):  # Like peaks in unlike places are not the same component.
        reach = float(np.ptp(restarts.tau[rows])) * problem.records.samples_per_unit
    return cluster(lambda rows: restarts.waveforms(rows) * recorded, rows, patterns, reach)


def assess(
    count: int, candidates: dict[int, Candidate], problem: Problem, threshold: float, workers: Workers
) -> tuple[SweepRow, np.ndarray]:
    """A count's line of the sweep, and the evidence (K,) for each source of the best fit that is known for it."""
    candidate = candidates[count]
    errors, kept = candidate.restarts.error, candidate.kept
    row = SweepRow(count, len(errors), len(kept.rows), kept.dropped, float(errors.min()))
    if candidate.best is None or candidate.clusters is None:
        return row, np.zeros(0)
    best = found_from_above(count, candidates, problem) or candidate.best
    below = candidates.get(count - 1)
    rivals = [fit for fit in (candidate.fewer, below and below.best) if isinstance(fit, Factors)]
    smaller = min(rivals, key=lambda rival: cost(problem, rival), default=None)
    # A source that only makes up for what the bound keeps from another is none.
    if smaller and 0 < AT_BOUND * problem.bound < np.ptp(smaller.tau, axis=0).max():
        smaller = loosened(problem, smaller)
    silhouettes = candidate.clusters.silhouettes
    each = evidence(problem, best, smaller, candidate.guided, threshold, workers)
    row = replace(
        row,
        error=float(errors[kept.rows].mean()),
        silhouette=None if silhouettes is None else float(silhouettes.mean()),
        lowest_silhouette=None if silhouettes is None else float(silhouettes.min()),
        evidence=float(each.min()),
        copies=count - len(set(originals(problem, best)[0].tolist())),
        leaves_noise=leaves_noise(problem, best) if problem.may_leave_noise else bool(each.min() < threshold),
    )
    return row, each


def found_from_above(count: int, candidates: dict[int, Candidate], problem: Problem) -> Factors | None:
    """The next count's best fit less one source, where that is far better than any restart of this count."""
    own, above = candidates[count].best, candidates.get(count + 1)
    if own is None or above is None or above.fewer is None or problem.settings.solver == "paper":
        return None
    better = cost(problem, above.fewer) < WORTH_LEAVING * cost(problem, own)
    return (
        above.fewer
        if better and leaves_noise(problem, above.fewer) and not leaves_noise(problem, own)
        else None
    )
