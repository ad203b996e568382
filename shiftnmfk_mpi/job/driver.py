"""The one driver of all jobs. A job is a script that rank 0 runs, in a folder or in memory, while all ranks compute."""

import logging
import os
import socket
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cached_property, partial
from itertools import chain, count
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from ..parallel.stop import Stop
from ..parallel.team import Team
from ..parallel.worker import Task
from ..parallel.workers import Function, Workers, Writing
from ..storage.journal import Journal
from ..storage.lock import locked
from ..storage.rows import Made, h5py_is_parallel
from ..storage.software import Software, versions, with_software
from ..storage.solutions import SOLUTIONS
from ..storage.windows import CATALOG
from ..support.compiled import Warmup, lacking, numerics_digest
from ..support.errors import InputError
from ..support.wording import counted
from .folder import check_no_namesakes
from .memory import Node, this_node

Value = TypeVar("Value")
log = logging.getLogger(__name__)


class FileOfRows(Protocol):
    """What a job in a folder keeps its tasks' outcomes in."""

    path: Path

    @property
    def software(self) -> Sequence[Software]:
        """All that has a part in it, this job's too."""

    def writing(self, tasks: Sequence[Task]) -> Writing:
        """For outcomes by their index in `tasks`."""


def drive(
    script: Callable[["Job"], Value],
    team: Team | None = None,
    stop: Stop | None = None,
    folder: Path | None = None,
    max_time: float | None = None,
) -> Value:
    """Run `script` on the `team`'s leader, or with no MPI at all. Every rank gets its value or its exception.

    A job with a `stop` is a command, which also shows its progress.
    """

    def run(workers: Workers) -> Value:
        with ExitStack() as held, workers.stop.at_once():
            return script(Job(workers, held, folder, max_time))

    if team is None:
        return run(Workers(stop, stop is not None))
    from ..parallel.pool import Pool  # Importing it starts MPI.

    pool = Pool(team, stop, stop is not None)
    return pool.lead(partial(run, pool))


class Job:
    """The `workers`, and the `folder` in which they keep their work. With no folder it is all in memory.

    The `notices` are repeated when the command ends.
    """

    def __init__(
        self, workers: Workers, held: ExitStack, folder: Path | None, max_time: float | None
    ) -> None:
        self.workers, self.folder, self._held, self._max_time = workers, folder, held, max_time
        self.notices: list[str] = []
        self._is_locked = self._has_progressed = False

    @cached_property
    def nodes(self) -> list[Node]:
        """Of each rank."""
        return self.workers.on_each(this_node)

    @cached_property
    def _versions(self) -> list[Software]:
        return self.workers.on_each(versions)

    @cached_property
    def _all_write(self) -> bool:
        return self.workers.size > 1 and all(self.workers.on_each(h5py_is_parallel))

    def software(self, earlier: Sequence[Software] = ()) -> tuple[Software, ...]:
        """The `earlier`, and then each other kind of software or processor among the ranks."""
        return with_software(earlier, self._versions)

    def undisturbed(self) -> AbstractContextManager[None]:
        """Hold a signal back until the block ends."""
        return self.workers.stop.at_once(False)

    @staticmethod
    def holds(path: Path) -> bool:
        """Whether the file of a run or a catalogue exists. Refuses a folder of the other kind, or of the user's."""
        for file, kind in ((SOLUTIONS, "run"), (CATALOG, "catalogue")):
            if file != path.name and path.with_name(file).exists():
                raise InputError(
                    f"{path.parent} holds a {kind}, whose results would be replaced: choose another folder"
                )
        if not path.exists():
            check_no_namesakes(path.parent)
        return path.exists()

    def lock(self) -> None:
        """Make the job's folder, and hold it until the job ends."""
        if self._is_locked or not (folder := self.folder):
            return
        with self.undisturbed():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._held.enter_context(locked(folder))
            except OSError as error:
                raise InputError(
                    f"{folder} cannot be the output folder ({error.strerror}): give another with -o"
                ) from error
            self._is_locked = True

    def hold(self, block: AbstractContextManager[Value]) -> Value:
        """Enter a `block` that ends with the job."""
        return self._held.enter_context(block)

    def claim(self, path: Path, admit: Callable[[bool], Value]) -> Value:
        """Lock the folder of `path`, the file of a run or a catalogue, until the job ends.

        `admit` hears whether that file exists, and raises if anything speaks against the job. Returns its value.
        """
        admit(self.holds(path))
        self.lock()
        # Another job may have come and gone while this one waited for the lock.
        stored = admit(self.holds(path))
        writer = "all writing through MPI-IO (mpio)" if self._all_write else "one writer"
        nodes = counted(len({node.name for node in self.nodes}), "node")
        log.info("%s on %s, %s", counted(self.workers.size, "rank"), nodes, writer)
        return stored

    def load_kernels(self, *warmups: Warmup) -> None:
        """The ranks share the compiling, and load each other's code as they need it."""
        if self.workers.size == 1 and not self.workers.shows_progress:
            return
        firsts = [self._versions.index(each) for each in self.software()]
        lacks = self.workers.on_each(partial(lacking, list(dict.fromkeys(warmups))), firsts)
        if tasks := [(warmup,) for warmup in dict.fromkeys(chain(*lacks))]:
            log.info("Compiling for this machine; each part is compiled only once after installing")
            self.workers.map(_compile, None, tasks, "parts compiled")
            # Code for another kind of processor, or on another node's own disk, is of no use here.
            self.workers.on_each(partial(_compile, None, *chain(*tasks)), firsts)

    def compute(
        self, function: Function, context: Any, tasks: Sequence[Task], store: FileOfRows | dict, noun: str
    ) -> None:
        """Compute `tasks` into a file or a dictionary, or raise `Stopped` with some of them stored."""
        if isinstance(store, dict):
            return store.update(zip(tasks, self.workers.map(function, context, tasks, noun), strict=True))

        if self._all_write:
            self.workers.on_each(partial(_check_is_seen, store.path))
        signed = partial(_signed, function, store.software)
        self.workers.store(signed, context, tasks, store.writing(tasks), noun, self._all_write, self._check)
        self._has_progressed = True

    def collect(
        self, function: Function, context: Any, tasks: Sequence[Task], writing: Writing, noun: str
    ) -> None:
        """As `compute`, for outcomes that rank 0 alone takes."""
        self.workers.store(function, context, tasks, writing, noun, False, self._check)
        self._has_progressed |= bool(tasks)

    def _check(self, stored: int) -> None:
        # However short the limit, each run stores something, so that repeating it always ends.
        if stored or self._has_progressed:
            self.workers.stop.check_time(self._max_time)


class Journaled:
    """A stage whose tables are kept in the journal of this `name`, so that a job that was stopped goes on from them.

    The `work` names all that they depend on. Each batch follows from those before it, so it is known by its number.
    """

    def __init__(self, job: Job, name: str, work: str) -> None:
        job.lock()
        self._job, self._batches = job, count()
        self._journal = Journal(job.folder / name, f"{work} {numerics_digest()}") if job.folder else None

    def map(self, function: Function, context: Any, tasks: Sequence[Task], noun: str, /) -> list:
        """As `Workers.map`, for tasks that each give a table."""
        batch, journal = next(self._batches), self._journal
        found = [journal.get(f"{batch} {index}") if journal else None for index in range(len(tasks))]
        missing = [index for index, table in enumerate(found) if table is None]

        def take(index: int, table: np.ndarray) -> None:
            found[missing[index]] = table
            if journal:
                journal.add(f"{batch} {missing[index]}", table)

        self._job.collect(
            function, context, [tasks[index] for index in missing], lambda: nullcontext(take), noun
        )
        return found

    def once(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """For a table that rank 0 makes."""
        key, journal = str(next(self._batches)), self._journal
        table = journal.get(key) if journal else None
        if table is None:
            table = compute()
            if journal:
                journal.add(key, table)
        return table


def _compile(context: None, *warmups: Warmup) -> None:
    for warmup in lacking(warmups):
        warmup()


def _check_is_seen(path: Path) -> None:
    # Listing the folder makes NFS look again.
    if not (path.parent.is_dir() and path.name in os.listdir(path.parent)):
        raise InputError(
            f"{path.parent} cannot be seen from {socket.gethostname()}: "
            "give -o a folder on a file system that all nodes share"
        )


def _signed(function: Function, software: Sequence[Software], *arguments: Any) -> Made:
    return Made(function(*arguments), software.index(versions()))
