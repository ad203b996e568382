"""What a task costs rank 0, what stays on rank 0, and the efficiency at 1,000 ranks that follows.

Run it under `mpirun -n 64`. The ranks may outnumber the cores, since their tasks only sleep.
"""

import math
import pickle
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_table, scene
from scaling import saved, timed
from scorecard.files import data_folder

from shiftnmfk_mpi.parallel.team import Team
from shiftnmfk_mpi.parallel.workers import Workers
from shiftnmfk_mpi.parallel.world import start_world

RANKS, WEEKS, RESTARTS = 1000, 4, 50_000
NAP, NAPS = 1.0, 20
COPIES, MINUTES, SECONDS = (40, 320), 12, 164
# The tasks that are more for a longer archive, by their stage.
GROWING = {"`prepare`": ("_keys", "finished"), "Windows": ("_width_and_loudness", "catalog_window")}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


class Stage(NamedTuple):
    """The seconds of a part of a job on `one` rank, and on `many`."""

    one: float
    many: float


class Batch(NamedTuple):
    """The seconds of each task of a `function`, and those that rank 0 spent `taking` all their outcomes."""

    function: str
    costs: list[float]
    taking: float

    def on_many(self, copies: float = 1.0, dealing: float = 0.0) -> float:
        """The seconds of so many `copies` of it on `RANKS` ranks. The last task ends alone."""
        tasks = copies * len(self.costs)
        rounds = math.ceil(tasks / (RANKS - 1))
        computing = max(self.costs) + (rounds - 1) * np.mean(self.costs)
        return max(computing, copies * self.taking + tasks * dealing)


class AsIfMany(Workers):
    """Computes here, packs each task and outcome as for another rank, and keeps the `batches`' costs."""

    def __init__(self) -> None:
        super().__init__()
        self.batches: list[Batch] = []

    def _compute(self, function, context, tasks, writing, by_all, watch) -> None:
        costs, began = [], time.process_time()
        with writing() as write:
            for index, task in enumerate(tasks):
                sent, start = pickle.dumps(task), time.process_time()
                back = pickle.dumps(function(context, *pickle.loads(sent)))
                costs.append(time.process_time() - start)
                write(index, pickle.loads(back))
        name = (function.args[0] if isinstance(function, partial) else function).__name__
        self.batches.append(Batch(name, costs, time.process_time() - began - sum(costs)))

    def stage(self, work: Callable[[], object]) -> Stage:
        """Of the `work` that uses these workers."""
        whole = seconds(work)
        alone = whole - sum(sum(each.costs) + each.taking for each in self.batches)
        return Stage(whole, alone + sum(each.on_many() for each in self.batches))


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


def start_up() -> Stage:
    """What every rank does before its first task: a job of one restart, from start to end."""
    with tempfile.TemporaryDirectory() as folder:
        job = "run", saved(Path(folder), sources=1)[0], "--sources", 1, "--restarts", 1, "-o"
        cpu = min(timed(*job, Path(folder, str(attempt))).cpu for attempt in range(2))
    return Stage(cpu, cpu)


def from_files(folder: Path, dealing: float) -> dict[str, Stage]:
    """A catalogue of `WEEKS` with all defaults, up to its last window, from the costs of `MINUTES` of staged shots."""
    from catalog_speed import staged_minutes

    from shiftnmfk_mpi.events.network import surveyed
    from shiftnmfk_mpi.events.windows import catalog_window
    from shiftnmfk_mpi.features.preparing import open_recordings, to_file
    from shiftnmfk_mpi.reading.prepared import open_archive
    from shiftnmfk_mpi.settings import CatalogSettings
    from shiftnmfk_mpi.settings.reading import for_recordings

    files, workers = staged_minutes(folder / "files", range(MINUTES)), AsIfMany()

    def job() -> None:
        planned = open_recordings([files], files.with_suffix(".csv"), for_recordings({})[0], workers)
        to_file(planned, folder / "prepared.h5", workers)
        network = surveyed(open_archive(folder / "prepared.h5"), CatalogSettings.from_values({}), workers)
        workers.map(
            catalog_window, replace(network, listens=True), [(n,) for n in range(len(network.extents))]
        )

    whole, copies, stages = workers.stage(job), WEEKS * 7 * 24 * 60 / MINUTES, {}
    for name, functions in GROWING.items():
        own = [each for each in workers.batches if each.function in functions]
        if (
            name == "`prepare`"
        ):  # The stretches that were sampled first are only finished here, but few are such.
            own[-1] = own[-1]._replace(costs=[own[-1].costs[0]] * len(own[-1].costs))
        one = sum(sum(each.costs) + each.taking for each in own)
        stages[name] = Stage(copies * one, sum(each.on_many(copies, dealing) for each in own))
    fixed = whole.many - sum(
        each.on_many() for each in workers.batches if each.function in sum(GROWING.values(), ())
    )
    return {"Choosing the settings": Stage(fixed, fixed)} | stages


def answer(folder: Path) -> Stage:
    """From the last window of `WEEKS` of staged shots to the job's end, along the line through two shorter jobs."""
    from scorecard.restaged import SHOT_RATE, SHOT_SPEED, stage

    from shiftnmfk_mpi import prepare
    from shiftnmfk_mpi.data.archive import Archive
    from shiftnmfk_mpi.events.network import surveyed
    from shiftnmfk_mpi.events.windows import catalog_window
    from shiftnmfk_mpi.settings import CatalogSettings

    audio, xy, _, _ = stage(np.random.default_rng([3000, 4, 16]), 4, 16, SECONDS)
    archive = Archive.holding(prepare(audio, xy, sample_rate=SHOT_RATE, band=(200, 2000), onset=True))
    short = surveyed(archive, CatalogSettings.from_values({"speed": SHOT_SPEED}), Workers())
    numbers = range(len(short.extents))
    found = [catalog_window(short, number) for number in numbers]

    few, many = (np.array(ending(archive, short, found, each, folder / str(each))) for each in COPIES)
    one, alone = many + (many - few) * (WEEKS * 7 * 86400 / SECONDS - COPIES[1]) / np.ptp(COPIES)
    return Stage(one, alone + (one - alone) / RANKS)


def ending(archive, short, found: list, copies: int, folder: Path) -> Stage:
    """From the stored windows of so many copies of a scene to its files."""
    from shiftnmfk_mpi.data.archive import Archive
    from shiftnmfk_mpi.events.network import Network
    from shiftnmfk_mpi.output.catalog import write_catalog
    from shiftnmfk_mpi.sources.catalog import assemble
    from shiftnmfk_mpi.storage.rows import Made
    from shiftnmfk_mpi.storage.windows import CatalogHeader, WindowFile

    class Repeated(Network):
        """Each copy has the scene's own windows."""

        @cached_property
        def extents(self) -> list:
            shifts = range(0, self.archive.length, archive.length)
            return [moved(extent, shift) for shift in shifts for extent in short.extents]

    values, length = archive.read([range(archive.length)]).values, copies * archive.length
    long = Archive(
        archive.head, length, lambda *ends: (values.take(range(*ends), 1, mode="wrap"), None), [range(length)]
    )
    network, total = Repeated(long, short.settings, short.survey), copies * len(found)
    header = CatalogHeader(long.head, length, "", short.settings, short.survey, total, short.capacity, ({},))
    folder.mkdir()
    store = WindowFile(folder, header, found[0].events.dtype)
    store.reserve()
    with store.writing([(number,) for number in range(total)])() as write:
        for number in range(total):
            write(number, Made(found[number % len(found)], 0))
    workers, made = AsIfMany(), []

    def end() -> None:
        store.fit_rooms()
        made.append(assemble(network, list(store.windows()), workers))
        write_catalog(folder, made[0], workers)

    stage = workers.stage(end)
    print(f"{len(made[0].events):,} events take {store.path.stat().st_size / 1e6:.0f} MB in catalog.h5.")
    return stage


def moved(extent, shift: int):
    parts, own = ([range(each.start + shift, each.stop + shift) for each in spans] for spans in extent[:2])
    return extent._replace(parts=parts, own=own, zero=extent.zero + shift)


class Ready(NamedTuple):
    """A store that has all its `restarts`."""

    restarts: object
    is_read_only: bool = True

    def finished(self, count: int, restarts: int) -> range:
        return range(restarts)

    def load(self, count: int, restarts: int) -> object:
        return self.restarts


def long_restarts(dealing: float) -> dict[str, Stage]:
    """A run of 64 x 20,000 samples."""
    from shiftnmfk_mpi import solver
    from shiftnmfk_mpi.data.solution import Restarts
    from shiftnmfk_mpi.job.driver import Job
    from shiftnmfk_mpi.job.shiftnmfk import shiftnmfk
    from shiftnmfk_mpi.reading import records_from
    from shiftnmfk_mpi.settings import Settings
    from shiftnmfk_mpi.sources.runs import RunContext
    from shiftnmfk_mpi.storage.solutions import SUMMARY_FIELDS

    settings = Settings.from_values({"sources": 4, "restarts": RESTARTS})
    records = records_from(
        scene(sensors=64, samples=20_000, sources=4, speed=2 / 3).V, None, settings.reading
    )
    problem = solver.make_problem(records, settings.search, settings.medium)
    solutions, workers = [solver.solve(problem, 4, 0)], AsIfMany()
    each = seconds(lambda: solutions.extend(solver.solve(problem, 4, n) for n in range(1, 5))) / 4
    copies, waveforms = np.arange(RESTARTS) % len(solutions), np.array([own.H for own in solutions])
    stacked = {name: np.array([getattr(own, name) for own in solutions])[copies] for name in SUMMARY_FIELDS}
    stored = Ready(Restarts(**stacked, waveforms=lambda rows: waveforms[copies[rows]]))

    restarts = Stage(RESTARTS * each, Batch("solve", [each], 0.0).on_many(RESTARTS, dealing))
    count = partial(
        shiftnmfk, Job(workers, ExitStack(), None, None), stored, RunContext(records, problem, settings)
    )
    return {"Restarts": restarts, "The answer": workers.stage(count)}


def project(dealing: float) -> None:
    first, jobs = {"Start-up": start_up()}, {}
    if data_folder("shots"):
        with tempfile.TemporaryDirectory() as folder:
            stages = from_files(Path(folder), dealing) | {"The answer": answer(Path(folder))}
        jobs[f"{WEEKS} weeks of staged shots"] = first | stages
    for name, stages in (jobs | {"Restarts of 64 x 20,000": first | long_restarts(dealing)}).items():
        every = stages | {"In all": Stage(*np.sum(list(stages.values()), axis=0))}
        rows = [
            [own, f"{one:,.0f}", f"{many:.0f}", f"{one / many / RANKS:.0%}"]
            for own, (one, many) in every.items()
        ]
        print_table([name, "Seconds on one rank", f"On {RANKS:,}", "Efficiency"], rows)


def main() -> None:
    team = Team(start_world())
    per_task = dispatch(team)
    team.from_leader(lambda: project(per_task))


if __name__ == "__main__":
    main()
