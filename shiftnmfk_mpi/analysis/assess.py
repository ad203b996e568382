"""How well each count of sources does: its restarts eliminated and clustered, and its last source tested."""

from dataclasses import dataclass, replace

import numpy as np

from ..settings.run import AnalysisSettings
from ..solution import Restarts
from ..solver import Problem
from ..solver.factors import Factors, cost, from_stored
from ..solver.guided import WORTH_LEAVING
from ..solver.restart import leaves_noise, prune
from .cluster import Clusters, cluster
from .eliminate import Kept, eliminate
from .evidence import evidence


@dataclass(frozen=True)
class Candidate:
    """One count, from its own restarts alone. `best` and `clusters` are None when none was kept."""

    restarts: Restarts
    kept: Kept
    best: Factors | None
    fewer: Factors | None
    clusters: Clusters | None


@dataclass(frozen=True)
class SweepRow:
    """One line of the sweep.

    Attributes
    ----------
    sources, restarts, kept
        The count D, its finished restarts, and those left after elimination.
    dropped
        How many each rule dropped.
    error
        The mean R of the kept restarts that are near the best, or the least R when none was kept.
    silhouette, lowest_silhouette
        Over all clusters and of the worst; None with fewer than two restarts kept.
    evidence
        What the last source explains, over what it would explain of noise.
    leaves_noise
        Whether the residual looks like white noise.
    """

    sources: int
    restarts: int
    kept: int
    dropped: dict[str, int]
    error: float
    silhouette: float | None = None
    lowest_silhouette: float | None = None
    evidence: float | None = None
    leaves_noise: bool = False


def examine(
    restarts: Restarts, problem: Problem, settings: AnalysisSettings, t_max: float | None
) -> Candidate:
    """Eliminate and cluster the restarts of one count."""
    kept = eliminate(restarts, problem, settings, t_max)
    if not len(kept.rows):
        return Candidate(restarts, kept, None, None, None)
    top = kept.rows[0]
    waveforms = restarts.waveforms(kept.rows[:1])[0]
    best = from_stored(problem, restarts.W[top], waveforms, restarts.tau[top], restarts.baseline[top])
    fewer = prune(problem, best) if len(waveforms) > 1 else None
    return Candidate(restarts, kept, best, fewer, cluster_recorded(restarts, kept.rows, problem))


def cluster_recorded(restarts: Restarts, rows: np.ndarray, problem: Problem) -> Clusters:
    """Cluster by the waveforms within the record; few sensors or none hear what lies in the margin."""
    recorded = np.arange(problem.length) < problem.length - problem.margin
    return cluster(lambda rows: restarts.waveforms(rows) * recorded, rows)


def assess(count: int, candidates: dict[int, Candidate], problem: Problem) -> SweepRow:
    """Test a count against the best fit that is known with one source fewer."""
    candidate = candidates[count]
    errors, kept = candidate.restarts.error, candidate.kept
    row = SweepRow(count, len(errors), len(kept.rows), kept.dropped, float(errors.min()))
    if candidate.best is None or candidate.clusters is None:
        return row
    best = found_from_above(count, candidates, problem) or candidate.best
    below = candidates.get(count - 1)
    rivals = [each for each in (candidate.fewer, below and below.best) if isinstance(each, Factors)]
    silhouettes = candidate.clusters.silhouettes
    return replace(
        row,
        error=float(errors[kept.rows[: kept.near_best]].mean()),
        silhouette=None if silhouettes is None else float(silhouettes.mean()),
        lowest_silhouette=None if silhouettes is None else float(silhouettes.min()),
        evidence=evidence(problem, best, min(rivals, key=lambda each: cost(problem, each), default=None)),
        leaves_noise=leaves_noise(problem, best),
    )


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
