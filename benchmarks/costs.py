"""Where a restart's time goes, and what handing it out and storing it cost. Run it under `mpirun -n 2`."""

import cProfile
import pstats
import tempfile
import time
from pathlib import Path
from unittest import mock

from common import print_table, scene
from speed import data_sets

from shiftnmfk_mpi import solver
from shiftnmfk_mpi.parallel.team import Team
from shiftnmfk_mpi.parallel.world import start_world
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.storage.header import Header
from shiftnmfk_mpi.storage.solutions import FileStore
from shiftnmfk_mpi.storage.store import MemoryStore, Task
from shiftnmfk_mpi.support import fourier

RESTARTS, TASKS = 200, 20_000
STAGES = {
    "Newton steps": "refine",
    "Moves of pairs of arrivals": "relock_sensors",
    "Sweeps": "sweep",
    "Non-negative H": "finish",
}


def problem_of(V):
    settings = Settings.from_values({})
    return solver.make_problem(records_from(V, None, settings.reading), settings.search, settings.medium)


def restart_costs() -> None:
    problem = problem_of(data_sets()["inside"][0])

    def restarts() -> float:
        start = time.perf_counter()
        for restart in range(RESTARTS):
            solver.solve(problem, 3, restart)
        return time.perf_counter() - start

    restarts()
    whole, profile = restarts(), cProfile.Profile()
    profiled = profile.runcall(restarts)
    spent = {key[2]: value[3] for key, value in pstats.Stats(profile).stats.items() if "solver" in key[0]}
    rows = [[stage, f"{spent[name] / profiled:.0%}"] for stage, name in STAGES.items()]
    print_table(["Stage", f"Share of a restart of {1000 * whole / RESTARTS:.1f} ms"], rows)

    in_fftw = 0.0

    def clocked(execute):
        def run():
            nonlocal in_fftw
            start = time.perf_counter()
            execute()
            in_fftw += time.perf_counter() - start

        return run

    class Clocked(fourier.Transform):
        def __init__(self, rows, length):
            super().__init__(rows, length)
            self.forward, self.inverse = clocked(self.forward), clocked(self.inverse)

    fourier._planned.cache_clear()
    with mock.patch.object(fourier, "Transform", Clocked):
        restarts()
    print(f"FFTW takes {1000 * in_fftw / RESTARTS:.2f} ms: a restart is {whole / in_fftw:.1f} times that.\n")


def task_costs(team: Team) -> None:
    """With a solver that takes no time, all that is left is dispatch; and then writing."""
    from shiftnmfk_mpi.parallel.pool import TaskPool

    problem = problem_of(scene().V)
    solution, tasks = solver.solve(problem, 3, 0), [Task(3, restart) for restart in range(TASKS)]

    def seconds_each(work) -> str:
        start = time.perf_counter()
        work()
        return f"{1e6 * (time.perf_counter() - start) / TASKS:.0f}"

    memory = MemoryStore()
    memory.reserve([3], TASKS)
    pool = TaskPool(team, lambda task: solution, memory.writing if team.leads else None)
    dispatch = pool.lead(lambda: seconds_each(lambda: pool.compute(tasks)))
    if not team.leads:
        return
    with tempfile.TemporaryDirectory() as folder:
        store = FileStore(Path(folder), Header(problem.records, Settings.from_values({}), False, 0, {}))
        store.reserve([3], TASKS)

        def write_all() -> None:
            with store.writing() as write:
                for task in tasks:
                    write(task, solution)

        rows = [
            [f"Dispatch, with {team.size} ranks", dispatch],
            ["Writing, by one writer", seconds_each(write_all)],
        ]
    print_table(["Cost on rank 0", "Microseconds a task"], rows)


def main() -> None:
    team = Team(start_world())
    team.from_leader(restart_costs)
    task_costs(team)


if __name__ == "__main__":
    main()
