"""What a task costs rank 0, what stays on rank 0, and the efficiency at 1,000 ranks that follows.

Run it under `mpirun -n 64`. The ranks may outnumber the cores, since their tasks only sleep.
It needs 9 GB of scratch space.
"""

import math
import pickle
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import data_folder, print_table, scene

from shiftnmfk_mpi.parallel.team import Team
from shiftnmfk_mpi.parallel.workers import Workers
from shiftnmfk_mpi.parallel.world import start_world

RANKS, WEEKS, RESTARTS = 1000, 4, 50_000
NAP, NAPS = 1.0, 20
DRAWN_COPIES = 320


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


class AsIfMany(Workers):
    """Computes here, and adds up the seconds that `RANKS` ranks would have `spared`.

    Rank 0 still packs each task and unpacks its outcome, and waits for the longest.
    """

    spared = 0.0

    def _compute(self, function, context, tasks, writing, by_all, watch) -> None:
        costs = []
        with writing() as write:
            for index, task in enumerate(tasks):
                sent, start = pickle.dumps(task), time.process_time()
                back = pickle.dumps(function(context, *pickle.loads(sent)))
                costs.append(time.process_time() - start)
                write(index, pickle.loads(back))
        self.spared += sum(costs) - max(costs) * math.ceil(len(tasks) / (RANKS - 1))


def nap(context: None) -> None:
    time.sleep(NAP)


def dispatch(team: Team) -> float:
    """Rank 0's CPU seconds for each task, its idle polling included."""
    from shiftnmfk_mpi.parallel.pool import Pool

    pool, tasks = Pool(team), [()] * (NAPS * team.size)

    def script() -> float:
        start = time.perf_counter()
        own = seconds(lambda: pool.map(nap, None, tasks)) / len(tasks)
        busy = NAP * NAPS / (time.perf_counter() - start)
        print(
            f"{team.size} ranks with tasks of {NAP} s were {busy:.1%} busy; rank 0 spent {1e6 * own:.0f} us a task.\n"
        )
        return own

    return pool.lead(script)


def catalogue(folder: Path) -> tuple[int, float, float]:
    """The windows of `WEEKS` of staged shots; the seconds of one; and those from the last one to the job's end."""
    from catalog_speed import SECONDS
    from restaged import RATE, SPEED, stage
    from sound import prepared_audio

    from shiftnmfk_mpi import figures
    from shiftnmfk_mpi.data.archive import Archive
    from shiftnmfk_mpi.events.network import surveyed
    from shiftnmfk_mpi.events.windows import catalog_window
    from shiftnmfk_mpi.settings import CatalogSettings

    audio, xy, _, _ = stage(3000, 4, 16, SECONDS)
    archive = Archive.holding(prepared_audio(audio, RATE, xy, (200, 2000), onset=True))
    short = surveyed(archive, CatalogSettings.from_values({"speed": SPEED}), Workers())
    numbers = range(len(short.extents))
    found = [catalog_window(short, number) for number in numbers]
    each = seconds(lambda: [catalog_window(short, number) for number in numbers])

    ending(archive, short, found, DRAWN_COPIES, folder / "drawn")
    print(f"`plot` draws them in {seconds(lambda: figures.draw_run(folder / 'drawn')):.0f} s.")
    copies = round(WEEKS * 7 * 86400 / SECONDS)
    return (
        copies * len(found),
        each / len(found),
        ending(archive, short, found, copies, folder / "whole"),
    )


def ending(archive, short, found: list, copies: int, folder: Path) -> float:
    """The seconds that `RANKS` ranks take from the stored windows of so many copies of a scene to its files."""
    from shiftnmfk_mpi.data.archive import Archive
    from shiftnmfk_mpi.job.catalog import assembled
    from shiftnmfk_mpi.output.catalog import write_catalog
    from shiftnmfk_mpi.storage.catalog import CatalogHeader, WindowStore
    from shiftnmfk_mpi.storage.rows import Made

    values, total, length = (
        archive.read([range(archive.length)]).values,
        copies * len(found),
        copies * archive.length,
    )
    long = Archive(
        archive.head, length, lambda *ends: (values.take(range(*ends), 1, mode="wrap"), None), [range(length)]
    )
    network = replace(short, archive=long, even_windows=total)
    header = CatalogHeader(
        long.head, long.length, "", short.settings, short.survey, total, short.capacity, ({},)
    )
    folder.mkdir()
    store = WindowStore(folder, header)
    store.reserve(found[0].events.dtype)
    with store.writing([(number,) for number in range(total)])() as write:
        for number in range(total):
            window = found[number % len(found)]
            events = window.events.copy()
            for column in ("origin", "middle"):
                events[column] += (
                    short.extents[number % len(found)].zero + number // len(found) * archive.length
                )
            write(number, Made(replace(window, events=events), 0))
    workers, made = AsIfMany(), []

    def end() -> None:
        made.append(assembled(workers, network, store.windows()))
        write_catalog(folder, made[0], store.software_used(), workers)

    whole = seconds(end)
    print(f"{len(made[0].events):,} events take {whole:.1f} s to assemble and write on one rank.")
    return whole - workers.spared


def long_restarts() -> tuple[int, float, float]:
    """As `catalogue`, for restarts of 64 x 20,000 samples. Of the analysis's own tasks, each batch's longest counts."""
    from shiftnmfk_mpi import solver, workflow
    from shiftnmfk_mpi.data.solution import Restarts
    from shiftnmfk_mpi.reading import records_from
    from shiftnmfk_mpi.settings import Settings
    from shiftnmfk_mpi.storage.store import SUMMARY_FIELDS

    settings = Settings.from_values({"sources": 4, "restarts": RESTARTS})
    records = records_from(
        scene(sensors=64, samples=20_000, sources=4, speed=2 / 3).V, None, settings.reading
    )
    problem = solver.make_problem(records, settings.search, settings.medium)
    solutions, workers = [solver.solve(problem, 4, 0)], AsIfMany()
    each = seconds(lambda: solutions.extend(solver.solve(problem, 4, n) for n in range(1, 5))) / 4
    copies, waveforms = np.arange(RESTARTS) % len(solutions), np.array([own.H for own in solutions])
    stacked = {name: np.array([getattr(own, name) for own in solutions])[copies] for name in SUMMARY_FIELDS}
    stored = {4: Restarts(**stacked, waveforms=lambda rows: waveforms[copies[rows]])}

    whole = seconds(lambda: workflow.run_stages(records, problem, settings, lambda wanted: stored, workers))
    return RESTARTS, each, whole - workers.spared


def project(per_task: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jobs = {f"{WEEKS} weeks of staged shots": catalogue(Path(folder))} if data_folder("shots") else {}
    rows = []
    for name, (tasks, each, after) in (jobs | {"Restarts of 64 x 20,000": long_restarts()}).items():
        shared = tasks * each / RANKS
        computing = max(tasks * each / (RANKS - 1), tasks * per_task) + each  # The last task ends alone.
        cells = [f"{each:.2f}", f"{computing:.0f}", f"{shared / computing:.0%}", f"{after:.0f}"]
        rows.append([name, f"{tasks:,}", *cells, f"{shared / (computing + after):.0%}"])
    header = [
        "Job",
        "Tasks",
        "One (s)",
        f"On {RANKS:,} ranks (s)",
        "Efficiency",
        "Then the answer (s)",
        "Overall",
    ]
    print_table(header, rows)


def main() -> None:
    team = Team(start_world())
    per_task = dispatch(team)
    team.from_leader(lambda: project(per_task))


if __name__ == "__main__":
    main()
