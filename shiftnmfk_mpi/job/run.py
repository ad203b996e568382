"""`run`: the whole job, on all ranks, from the input files to the result files."""

import logging
import os
import socket
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from .. import output, solver, workflow
from ..data.records import Records
from ..data.solution import Restarts, Solution
from ..parallel.launcher import errors_reach_terminal
from ..parallel.pool import TaskPool
from ..parallel.team import Team
from ..reading import read_records
from ..settings import JobSettings, Settings
from ..storage.header import Header, versions
from ..storage.lock import locked
from ..storage.rows import h5py_is_parallel, shared_writer
from ..storage.solutions import SOLUTIONS, FileStore, stored_header
from ..storage.store import Task, missing_tasks
from ..support.errors import InputError
from ..support.wording import counted
from .memory import check_memory, this_node
from .progress import Progress
from .results import check_no_namesakes, publish, withdraw
from .resume import check_resumable, conditioned_as_stored, version_changes
from .stop import Stop

log = logging.getLogger(__name__)


def run_job(
    team: Team, observations: Path, sensors: Path | None, folder: Path, settings: Settings, stop: Stop
) -> str:
    """Run or resume the job in `folder`, and return the closing table. Every rank raises what any does."""

    def read() -> Records:
        with stop.at_once():
            records = read_records(observations, sensors, settings.reading)
            return conditioned_as_stored(records, settings.medium, folder)

    return _Job(team, team.from_leader(read), folder, settings, stop).run()


class _Job:
    """Made and run on every rank. Only the leader checks, locks and changes the folder."""

    def __init__(self, team: Team, records: Records, folder: Path, settings: Settings, stop: Stop) -> None:
        self._team, self._folder, self._stop, self._max_time = team, folder, stop, settings.job.max_time
        # No file may depend on how the job was cut into runs.
        self._settings = settings = replace(settings, job=JobSettings())
        self._problem = team.on_each(lambda: solver.make_problem(records, settings.search, settings.medium))
        self._header = Header(records, settings, self._problem.guided, self._problem.margin, versions())
        self._store = FileStore(folder, self._header)
        self._nodes = team.gather(this_node())
        self._has_progressed = False
        self._shared = team.size > 1 and all(team.gather(h5py_is_parallel()))
        own_writing = self._store.writing if team.leads else None
        writing = partial(shared_writer, self._store.path, team.comm) if self._shared else own_writing
        self._pool = TaskPool(team, self._solve, writing, stop.check)

    def run(self) -> str:
        with ExitStack() as held:
            compiled = self._team.from_leader(lambda: self._claim_folder(held))
            if self._shared:
                self._team.on_each(self._check_folder_is_shared)
            if not compiled:
                self._team.from_leader(self._compile_first)
            self._team.on_each(self._load_kernels)
            return self._pool.lead(self._answer)

    def _solve(self, task: Task) -> Solution:
        return solver.solve(self._problem, *task)

    def _claim_folder(self, held: ExitStack) -> bool:
        """Lock the folder once nothing speaks against the job. Returns whether the kernels are compiled."""
        counts = workflow.first_counts(self._problem, self._settings)
        self._check_stored_job()
        self._store.check_disk(counts, self._settings.sweep.restarts)
        check_memory(self._nodes, self._problem, counts, self._settings.sweep.restarts)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(locked(self._folder))
        except OSError as error:
            raise InputError(
                f"{self._folder} cannot be the output folder ({error.strerror}): give another with -o"
            ) from error
        # Another job may have come and gone while this one waited for the lock.
        if changes := self._check_stored_job():
            log.warning(
                "the software has changed (%s): new restarts may round differently", ", ".join(changes)
            )
        self._reserve(counts)
        writer = "all writing through MPI-IO (mpio)" if self._shared else "one writer"
        sensors, samples = self._header.records.values.shape
        ranks = counted(self._team.size, "rank")
        nodes = counted(len({node.name for node in self._nodes}), "node")
        log.info("%d sensors x %d samples; %s on %s, %s", sensors, samples, ranks, nodes, writer)
        return solver.is_compiled()

    def _check_stored_job(self) -> list[str]:
        """Refuse the folder of a different job, and list the software that has changed."""
        if not self._store.path.exists():
            check_no_namesakes(self._folder)
            return []
        stored = stored_header(self._folder)
        check_resumable(self._folder, stored, self._header)
        return version_changes(stored, self._header)

    def _reserve(self, counts: Sequence[int]) -> None:
        if not self._store.is_ready_for(counts, self._settings.sweep.restarts):
            self._store.check_disk(counts, self._settings.sweep.restarts)
            withdraw(self._folder)
            self._store.reserve(counts, self._settings.sweep.restarts)

    def _check_folder_is_shared(self) -> None:
        # Listing the folder makes NFS look again.
        if not (self._folder.is_dir() and SOLUTIONS in os.listdir(self._folder)):
            raise InputError(
                f"{self._folder} cannot be seen from {socket.gethostname()}: "
                "give -o a folder on a file system that all nodes share"
            )

    def _compile_first(self) -> None:
        log.info("Compiling the kernels; only the first run after installing does this")
        self._load_kernels()

    def _load_kernels(self) -> None:
        with self._stop.at_once():
            solver.compile_kernels()

    def _answer(self) -> str:
        records = self._header.records
        with self._stop.at_once():
            result = workflow.run_stages(records, self._problem, self._settings, self._restarts_for)
        publish(self._folder, lambda stage: output.write_results(stage, result, records, self._settings))
        return output.describe(result, records, self._folder)

    def _restarts_for(self, counts: Sequence[int]) -> Mapping[int, Restarts]:
        restarts = self._settings.sweep.restarts
        with self._stop.at_once(False):
            check_memory(self._nodes, self._problem, counts, restarts)
            self._reserve(counts)
            if tasks := missing_tasks(self._store, counts, restarts):
                withdraw(self._folder)
                self._compute(tasks)
        return {count: self._store.load(count, restarts) for count in counts}

    def _compute(self, tasks: Sequence[Task]) -> None:
        counts = sorted({task.sources for task in tasks})
        stored = len(counts) * self._settings.sweep.restarts - len(tasks)
        log.info(
            "Computing %s for D = %s%s",
            counted(len(tasks), "restart"),
            ", ".join(map(str, counts)),
            f" ({stored} already stored)" if stored else "",
        )
        with closing(Progress(len(tasks), sys.stderr, errors_reach_terminal())) as progress:
            self._pool.compute(tasks, partial(self._watch, progress))
        self._has_progressed = True

    def _watch(self, progress: Progress, stored: int) -> None:
        progress.update(stored)
        self._stop.check()
        # However short the limit, each run stores something, so that repeating it always ends.
        if stored or self._has_progressed:
            self._stop.check_time(self._max_time)
