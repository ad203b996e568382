"""`run`: the whole job, on all ranks, from the input files to the result files."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from .. import output, solver, workflow
from ..analysis.helpers import Helpers, assist
from ..data.records import Records
from ..data.solution import Restarts, Solution
from ..output.provenance import Provenance
from ..parallel.team import Team
from ..reading import read_records
from ..settings import JobSettings, Settings
from ..storage.header import Header, versions, with_maker
from ..storage.solutions import SOLUTIONS, FileStore, stored_header
from ..storage.store import Task, missing_tasks
from ..support.wording import counted
from .memory import check_memory, this_node
from .ranks import Ranks
from .results import ANALYSED, keep_analysis, publish, withdraw
from .resume import check_resumable, conditioned_as_stored, mixed
from .stop import Stop

log = logging.getLogger(__name__)


def run_job(
    team: Team,
    observations: Sequence[Path],
    sensors: Path | None,
    folder: Path,
    settings: Settings,
    stop: Stop,
    provenance: Provenance,
) -> str:
    """Run or resume the job in `folder`, and return the closing table. Every rank raises what any does."""

    nodes = team.gather(this_node())

    def read() -> Records:
        with stop.at_once():
            records = read_records(observations, sensors, settings.reading)
            # Before every rank gets a copy.
            check_memory(nodes, (len(records.values), records.values.shape[1]), {1: 1})
            log.info("%s", output.account(records))
            return conditioned_as_stored(records, settings, folder)

    return _Job(team, team.from_leader(read), folder, settings, stop, provenance).run()


class _Job:
    """Made and run on every rank. Only the leader checks, locks and changes the folder."""

    def __init__(
        self,
        team: Team,
        records: Records,
        folder: Path,
        settings: Settings,
        stop: Stop,
        provenance: Provenance,
    ) -> None:
        self._provenance, self._replaces_analysis = provenance, False
        self._team, self._folder, self._stop = team, folder, stop
        self._ranks = Ranks(team, folder, SOLUTIONS, stop, settings.job.max_time)
        # No file may depend on how the job was cut into runs.
        self._settings = settings = replace(settings, job=JobSettings())
        self._problem = team.on_each(lambda: solver.make_problem(records, settings.search, settings.medium))
        self._header = Header(
            records,
            settings,
            self._problem.guided,
            self._problem.margin,
            versions(),
            samples=self._problem.records.values.shape[1],
        )
        self._store = FileStore(folder, self._header)

    def run(self) -> str:
        with ExitStack() as held:
            makers = self._team.from_leader(lambda: self._claim_folder(held))
            self._adopt(makers)
            self._ranks.check_folder_is_shared()
            self._ranks.load_kernels(solver.is_compiled, solver.compile_kernels)
            return self._ranks.lead(
                self._solve, makers, self._store.writing, self._answer, partial(assist, self._problem)
            )

    def _adopt(self, makers: tuple[dict[str, str], ...]) -> None:
        """The store must know them to tell whether its file can stay as it is."""
        self._header = replace(self._header, makers=makers)
        self._store = FileStore(self._folder, self._header)

    def _solve(self, task: Task) -> Solution:
        return solver.solve(self._problem, *task)

    def _claim_folder(self, held: ExitStack) -> tuple[dict[str, str], ...]:
        """Lock the folder once nothing speaks against the job. Returns the software that has a part in it."""
        wanted = workflow.first_tasks(self._problem, self._settings)
        self._adopt(self._makers())
        self._store.check_disk(wanted)
        check_memory(self._ranks.nodes, self._problem.data.shape, wanted)
        held.enter_context(self._ranks.locked())
        # Another job may have come and gone while this one waited for the lock.
        self._adopt(self._makers())
        self._replaces_analysis = keep_analysis(self._folder, self._header.records.sensors is not None)
        if self._replaces_analysis:
            log.warning("%s", self._analysis_notice())
        self._reserve(wanted)
        if torn := self._store.find_torn():
            log.warning(
                "%s in %s did not reach the disk whole, and will be computed again",
                counted(torn, "restart"),
                SOLUTIONS,
            )
            self._store.forget_torn()
        self._ranks.announce()
        return self._header.makers

    def _analysis_notice(self) -> str:
        return (
            f"This run replaces the answer and positions from `analyze`, which are kept in {self._folder / ANALYSED}. "
            "Repeat `shiftnmfk analyze` with its --sensors and settings to renew them."
        )

    def _makers(self) -> tuple[dict[str, str], ...]:
        """Those that are stored, and then this job's. Refuses the folder of a different job."""
        earlier: tuple[dict[str, str], ...] = ()
        if self._ranks.holds_job():
            stored = stored_header(self._folder)
            check_resumable(self._folder, stored, self._header)
            earlier = stored.makers
        return with_maker(earlier, self._ranks.versions)

    def _reserve(self, wanted: Mapping[int, int]) -> None:
        if not self._store.is_ready_for(wanted):
            self._store.check_disk(wanted)
            withdraw(self._folder)
            self._store.reserve(wanted)

    def _answer(self) -> str:
        records, size = self._header.records, self._team.size
        helpers = Helpers(self._ranks.assisted, size) if size > 1 else Helpers.none(self._problem)
        with self._stop.at_once():
            result = workflow.run_stages(records, self._problem, self._settings, self._restarts_for, helpers)
        makers = self._store.makers({row.sources: row.restarts for row in result.sweep})
        result = replace(result, warnings=(*result.warnings, *map(str, mixed(makers, "restarts"))))
        publish(self._folder, lambda stage: output.write_results(stage, result, makers), self._provenance)
        return (
            output.describe(result, self._folder) + f"\n{self._analysis_notice()}" * self._replaces_analysis
        )

    def _restarts_for(self, wanted: Mapping[int, int]) -> Mapping[int, Restarts]:
        with self._stop.at_once(False):
            check_memory(self._ranks.nodes, self._problem.data.shape, wanted)
            self._reserve(wanted)
            if tasks := missing_tasks(self._store, wanted):
                withdraw(self._folder)
                counts = sorted({task.sources for task in tasks})
                stored = sum(wanted[count] for count in counts) - len(tasks)
                log.info(
                    "Computing %s for D = %s%s", counted(len(tasks), "restart"), ", ".join(map(str, counts)),
                    f" ({stored} already stored)" if stored else "",
                )  # fmt: skip
                self._ranks.compute(tasks, "restarts")
        return {count: self._store.load(count, restarts) for count, restarts in wanted.items()}
