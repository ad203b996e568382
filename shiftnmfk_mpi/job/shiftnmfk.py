"""ShiftNMFk (Iliev et al., 2018). Runs on onsets and on spectra share steps 1 to 5.

1. Scatter: for each count of sources D and each seed, one minimisation is a task for any rank.
2. Store: its W, H and tau go to a row of solutions.h5, through parallel HDF5 where that is built.
3. Eliminate the restarts that ended badly. This and the later steps are rank 0's.
4. Cluster the waveforms of the others, whose silhouettes say how well the restarts agree.
5. Count: K is the least D that predicts hidden samples as well as any does, and whose sources are all stable.
6. Locate those sources from the delays of the clusters' centroids.

Unlike the paper, steps 1 to 5 go in rounds that add only the restarts that the count needs, and the first tasks
of each D also fit a fold of the samples for step 5. `--count-rule paper` gives the published rule.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from ..analysis import checks
from ..analysis.assess import (
    Candidate,
    Count,
    DenseSearch,
    Search,
    Tested,
    best_of,
    cluster_recorded,
    sweep_row,
)
from ..analysis.choose import choose
from ..analysis.components import Components
from ..analysis.eliminate import eliminate, longest_delay
from ..analysis.rounds import first_tasks, next_round
from ..data.answer import Result
from ..data.solution import Restarts, Solution
from ..solver import Problem
from ..sources.emissions import with_emissions
from ..sources.result import run_result
from ..sources.runs import RunContext
from ..storage.solutions import Store, missing_tasks
from ..support.errors import InputError
from ..support.wording import counted
from .driver import Job
from .resume import make_room

log = logging.getLogger(__name__)


def shiftnmfk(job: Job, store: Store, context: RunContext, expected: int) -> Result:
    """For a table or for envelopes. The `context` has the problem, the settings and the sensors.

    The first round goes up to the count that is `expected`.
    """
    problem, settings = context.problem, context.settings
    count = count_sources(job, store, DenseSearch(problem, settings.analysis, job.workers), context, expected)
    # Step 6. Sources at one place merge, and the recordings' waveforms may then add or remove some.
    components = Components.measured(problem, count.centroids, count.evidence, settings.analysis)
    located = context.locate_and_merge(components)
    return run_result(context, with_emissions(context, located, job.workers), count)


def count_sources(job: Job, store: Store, search: Search, context: RunContext, expected: int = 0) -> Count:
    """Sweep the counts upward, and add restarts in rounds, until more could not change the answer."""
    problem, settings = search.problem, context.settings
    t_max = longest_delay(problem, context.array.rays if context.array else None)
    wanted = first_tasks(problem, settings, expected)
    candidates: dict[int, Candidate] = {}
    tested: dict[int, Tested] = {}
    while True:
        grown = []
        for D, restarts in scatter(job, store, search.solve, problem, wanted).items():  # Steps 1 and 2.
            if D in candidates and len(restarts.error) == len(candidates[D].restarts.error):
                # A store that has grown is a new file, so the readers of the old one are replaced.
                candidates[D] = replace(candidates[D], restarts=restarts)
                continue
            kept = eliminate(restarts, problem, settings.analysis, t_max)  # Step 3.
            clusters = cluster_recorded(restarts, kept.rows, problem)  # Step 4.
            candidates[D] = Candidate(restarts, kept, best_of(restarts, kept, problem), clusters)
            grown.append(D)

        tested |= search.test_sources(candidates, grown)  # Step 5.
        rows = [sweep_row(D, candidates[D], tested.get(D)) for D in sorted(candidates)]
        is_given = len(settings.sweep.sources or ()) == 1
        choice = choose(rows, settings.analysis, is_given, len(problem.live) - 1, search.is_scarce)

        if not (more := next_round(wanted, rows, choice, problem, settings)):
            break
        wanted |= more

    doubts = [
        *checks.about_progress(rows, wanted),
        *choice.doubts,
        *checks.about_residual(problem, rows, choice),
    ]
    if choice.count is None:
        return Count(rows, choice, doubts)
    centroids, more_doubts = search.centroids(candidates, choice.count)
    return Count(
        rows, choice, doubts + more_doubts, centroids, tested[choice.count].evidence, candidates[choice.count]
    )


def scatter(
    job: Job, store: Store, solve: Callable[..., Solution], problem: Problem, wanted: Mapping[int, int]
) -> dict[int, Restarts]:
    """Compute and store the missing (D, seed) tasks, and then load all the `wanted` restarts of each D."""
    if not store.is_read_only:
        make_room(job, store, problem, wanted)
        if tasks := missing_tasks(store, wanted):
            counts = sorted({task.sources for task in tasks})
            stored = sum(wanted[D] for D in counts) - len(tasks)
            already = f" ({stored} already stored)" if stored else ""
            listed = ", ".join(map(str, counts))
            log.info("Computing %s for D = %s sources%s", counted(len(tasks), "restart"), listed, already)
            job.compute(solve, problem, tasks, store, "restarts")
    loaded = {
        D: store.load(D, restarts)
        for D, restarts in sorted(wanted.items())
        if len(store.finished(D, restarts))
    }
    if not loaded:
        raise InputError(
            "no restart has finished yet, so there is nothing to analyze: let the run go on first"
        )
    return loaded
