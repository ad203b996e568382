"""What a run and a catalogue share: a locked folder, and ranks that compute tasks into its file until told to stop."""

import logging
import os
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..parallel.pool import TaskPool
from ..parallel.progress import showing
from ..parallel.tasks import Share, led
from ..parallel.team import Team
from ..parallel.worker import Solve, Task
from ..storage.catalog import CATALOG
from ..storage.header import versions, with_maker
from ..storage.lock import locked
from ..storage.rows import Made, h5py_is_parallel
from ..storage.solutions import SOLUTIONS
from ..support.errors import InputError
from ..support.wording import counted
from .memory import this_node
from .results import check_no_namesakes
from .stop import Stop

Value = TypeVar("Value")
log = logging.getLogger(__name__)


class Ranks:
    """Made on every rank, for the job that stores its work in `folder`/`file`.

    `nodes` has an entry for each rank, and `versions` one for each kind of software or processor among them.
    """

    def __init__(self, team: Team, folder: Path, file: str, stop: Stop, max_time: float | None) -> None:
        self._team, self._folder, self._file, self._stop, self._max_time = team, folder, file, stop, max_time
        self.nodes = team.gather(this_node())
        self._versions_by_rank = team.gather(versions())
        self.versions = with_maker((), self._versions_by_rank)
        self._shared = team.size > 1 and all(team.gather(h5py_is_parallel()))
        self._has_progressed = False

    def holds_job(self) -> bool:
        """Whether the folder has this kind of job. One that has the other kind, or the user's files, is refused."""
        for file, kind in ((SOLUTIONS, "run"), (CATALOG, "catalogue")):
            if file != self._file and (self._folder / file).exists():
                raise InputError(
                    f"{self._folder} holds a {kind}, whose results would be replaced: choose another folder"
                )
        if not (self._folder / self._file).exists():
            check_no_namesakes(self._folder)
        return (self._folder / self._file).exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and hold its lock."""
        with ExitStack() as held:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(locked(self._folder))
            except OSError as error:
                raise InputError(
                    f"{self._folder} cannot be the output folder ({error.strerror}): give another with -o"
                ) from error
            yield

    def announce(self) -> None:
        writer = "all writing through MPI-IO (mpio)" if self._shared else "one writer"
        ranks, nodes = (
            counted(self._team.size, "rank"),
            counted(len({node.name for node in self.nodes}), "node"),
        )
        log.info("%s on %s, %s", ranks, nodes, writer)

    def check_folder_is_shared(self) -> None:
        """On every rank, where all of them write."""

        def check() -> None:
            # Listing the folder makes NFS look again.
            if not (self._folder.is_dir() and self._file in os.listdir(self._folder)):
                raise InputError(
                    f"{self._folder} cannot be seen from {socket.gethostname()}: "
                    "give -o a folder on a file system that all nodes share"
                )

        if self._shared:
            self._team.on_each(check)

    def load_kernels(self, is_compiled: Callable[[], bool], compile_kernels: Callable[[], None]) -> None:
        """On every rank. The first on each kind of processor compiles, and the others load its code as needed."""

        def load() -> None:
            with self._stop.at_once():
                compile_kernels()

        compiles = self._versions_by_rank.index(versions()) == self._team.rank and not is_compiled()
        if any(self._team.gather(compiles)):
            if self._team.leads:
                log.info("Compiling the kernels; only the first run after installing does this")
            self._team.on_each(load if compiles else lambda: None)

    def lead(
        self, solve: Solve, makers: Sequence[dict[str, str]], writing: Callable[..., AbstractContextManager[Any]],
        script: Callable[[], Value], assist: Solve | None = None,
    ) -> Value:  # fmt: skip
        """On every rank. The leader runs `script`, which may call `compute` and `assisted`; all get its value."""
        own_writing, maker = writing if self._team.leads else None, makers.index(versions())
        opened = partial(writing, self._team.comm) if self._shared else own_writing
        self._pool = TaskPool(
            self._team, lambda task: Made(solve(task), maker), opened, self._stop.check, assist
        )
        return self._pool.lead(script)

    def compute(self, tasks: Sequence[Task], noun: str) -> None:
        """Compute and store `tasks`, or raise `Stopped` with some of them stored."""
        with showing(len(tasks), noun) as show:

            def watch(stored: int) -> None:
                show(stored)
                self._stop.check()
                # However short the limit, each run stores something, so that repeating it always ends.
                if stored or self._has_progressed:
                    self._stop.check_time(self._max_time)

            self._pool.compute(tasks, watch)
        self._has_progressed = True

    def assisted(self, tasks: Sequence[Task]) -> list[Any]:
        """The outcomes of `assist` on `tasks`, from all ranks."""
        found = [None] * len(tasks)
        if tasks:
            with self._stop.at_once(False):
                self._pool.gather(tasks, found.__setitem__, lambda done: self._stop.check())
        return found

    def gather(self, solve: Solve, script: Callable[[Share], Value]) -> Value:
        """On every rank. As `lead`, for tasks whose outcomes are not stored."""

        @contextmanager
        def watching(total: int, noun: str) -> Iterator[Callable[[int], None]]:
            with showing(total, noun) as show:

                def watch(done: int) -> None:
                    show(done)
                    self._stop.check()

                yield watch

        return led(self._team, solve, script, watching)
