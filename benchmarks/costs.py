"""What a task costs rank 0, what stays on rank 0, and the efficiency at 1,000 ranks that follows.

Run it under `mpirun -n 64`. The ranks may outnumber the cores, since their tasks only sleep.
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import data_folder, print_table, scene

from shiftnmfk_mpi.parallel.team import Team
from shiftnmfk_mpi.parallel.world import start_world

RANKS, WEEKS, RESTARTS = 1000, 4, 50_000
NAP, NAPS = 1.0, 20
COPIES = 320


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def dispatch(team: Team) -> float:
    """Rank 0's CPU seconds for each task, its idle polling included."""
    from shiftnmfk_mpi.parallel.pool import TaskPool

    pool, tasks = TaskPool(team, lambda task: time.sleep(NAP) or task, None), range(NAPS * team.size)

    def script() -> float:
        start = time.perf_counter()
        own = seconds(lambda: pool.gather(tasks, lambda index, outcome: None, lambda done: None)) / len(tasks)
        busy = NAP * NAPS / (time.perf_counter() - start)
        print(
            f"{team.size} ranks with tasks of {NAP} s were {busy:.1%} busy; rank 0 spent {1e6 * own:.0f} us a task.\n"
        )
        return own

    return pool.lead(script)


def catalogue(folder: Path) -> tuple[int, float, float]:
    """The windows of `WEEKS` of staged shots; the seconds of one; and those that it costs rank 0 afterwards."""
    from restaged import RATE, SPEED, stage
    from sound import prepared_audio

    from shiftnmfk_mpi import figures
    from shiftnmfk_mpi.cataloguing import assembling, plan, survey, windows
    from shiftnmfk_mpi.data.archive import Archive
    from shiftnmfk_mpi.parallel.tasks import alone
    from shiftnmfk_mpi.settings import CatalogSettings

    audio, xy, _, _ = stage(3000, 4, 16, 164)
    archive = Archive.holding(prepared_audio(audio, RATE, xy, (200, 2000), onset=True))
    surveying = survey.Survey(archive, settings := CatalogSettings.from_values({"speed": SPEED}))
    short = plan.Scene(archive.head, archive.length, settings, surveying.plan(alone(surveying.solve)))
    found = [windows.catalog_window(archive, short, number) for number in range(short.windows)]
    each = (
        seconds(lambda: [windows.catalog_window(archive, short, n) for n in range(short.windows)])
        / short.windows
    )

    copies = []
    for copy in range(COPIES):
        for window in found:
            events = window.events.copy()
            for column in ("origin", "middle"):
                events[column] += copy * archive.length
            copies.append(replace(window, events=events))
    values = archive.window(0, archive.length).values
    long = Archive(
        archive.head, COPIES * archive.length, lambda *ends: (values.take(range(*ends), 1, mode="wrap"), None)
    )
    assembler, made = assembling.Assembler(long, replace(short, length=long.length)), []
    after = seconds(
        lambda: made.append(assembler.assemble(copies, alone(assembler.solve))) or made[0].save(folder)
    )
    drawing = seconds(lambda: figures.draw_run(folder))
    print(
        f"{len(made[0].events):,} events: {after:.1f} s to assemble and write, and {drawing:.0f} s for `plot`.\n"
    )
    return round(WEEKS * 7 * 86400 / 164 * short.windows), each, after / len(copies)


def long_restarts() -> tuple[int, float, float]:
    """As `catalogue`, for restarts of 64 x 20,000 samples. Of the analysis's own tasks, each batch's longest counts."""
    from shiftnmfk_mpi import solver, workflow
    from shiftnmfk_mpi.analysis.helpers import Helpers, assist
    from shiftnmfk_mpi.data.solution import Restarts
    from shiftnmfk_mpi.reading import records_from
    from shiftnmfk_mpi.settings import Settings
    from shiftnmfk_mpi.storage.store import SUMMARY_FIELDS

    settings = Settings.from_values({"sources": 4, "restarts": RESTARTS})
    records = records_from(
        scene(sensors=64, samples=20_000, sources=4, speed=2 / 3).V, None, settings.reading
    )
    problem = solver.make_problem(records, settings.search, settings.medium)
    solutions, shared = [solver.solve(problem, 4, 0)], []
    each = seconds(lambda: solutions.extend(solver.solve(problem, 4, n) for n in range(1, 5))) / 4
    copies, waveforms = np.arange(RESTARTS) % len(solutions), np.array([own.H for own in solutions])
    stacked = {name: np.array([getattr(own, name) for own in solutions])[copies] for name in SUMMARY_FIELDS}
    stored = {4: Restarts(**stacked, waveforms=lambda rows: waveforms[copies[rows]])}

    def make(calls: list) -> list:
        values: list = []
        costs = [seconds(lambda call=call: values.append(assist(problem, call))) for call in calls]
        shared.append(sum(costs) - max(costs, default=0))
        return values

    whole = seconds(
        lambda: workflow.run_stages(records, problem, settings, lambda wanted: stored, Helpers(make))
    )
    return RESTARTS, each, (whole - sum(shared)) / RESTARTS


def project(per_task: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jobs = {f"{WEEKS} weeks of staged shots": catalogue(Path(folder))} if data_folder("shots") else {}
    rows = []
    for name, (tasks, each, after) in (jobs | {"Restarts of 64 x 20,000": long_restarts()}).items():
        shared = tasks * each / RANKS
        computing = max(tasks * each / (RANKS - 1), tasks * per_task) + each  # The last task ends alone.
        cells = [f"{each:.2f}", f"{computing:.0f}", f"{shared / computing:.0%}", f"{tasks * after:.0f}"]
        rows.append([name, f"{tasks:,}", *cells, f"{shared / (computing + tasks * after):.0%}"])
    header = [
        "Job",
        "Tasks",
        "One (s)",
        f"On {RANKS:,} ranks (s)",
        "Efficiency",
        "Then on rank 0 (s)",
        "Overall",
    ]
    print_table(header, rows)


def main() -> None:
    team = Team(start_world())
    per_task = dispatch(team)
    team.from_leader(lambda: project(per_task))


if __name__ == "__main__":
    main()
