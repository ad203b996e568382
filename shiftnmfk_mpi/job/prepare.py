"""The job of `prepare`: recordings to a file of records. `run` and `catalog` may begin with it."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ..data.archive import Archive
from ..data.records import Kind, Records
from ..features.choosing import crossing_time
from ..features.preparing import Preparation, open_recordings, to_file
from ..output.account import account
from ..reading.prepared import open_archive
from ..settings import MediumSettings
from ..settings.reading import PrepareSettings
from ..storage.prepared import PREPARED, check_output
from ..support.atomic import staging
from ..support.errors import InputError
from ..support.ledger import Ledger
from .driver import Job
from .folder import check_no_namesakes, move_in
from .resume import refuse_other_job

# A rate that was chosen for one array suits another whose size is within this factor.
_ALIKE_SIZES = 2


def command(
    job: Job, files: Sequence[Path], output: Path, sensors: Path | None, settings: PrepareSettings
) -> str:
    """Write `output`, and return what to tell the user."""
    check_output(output)
    earlier = _earlier(output)
    kept = earlier.head if earlier and earlier.head.choice else None
    planned = open_recordings(files, sensors, settings, job.workers, earlier=kept)
    if kept and not _is_alike(planned.head, kept):  # What was chosen for those need not suit these.
        planned = open_recordings(files, sensors, settings, job.workers)
    head, samples = to_file(planned, output, job.workers), planned.shape[2]
    lines = [f"Wrote {output}: {len(head.names)} sensors x {samples} samples at {head.rate:g} Hz"]
    return "\n".join([account(head, samples), *lines] + [f"Warning: {warning}" for warning in head.warnings])


def into_folder(job: Job, rows: Path, plan: Callable[[Records | None], Preparation], may_grow: bool) -> Path:
    """Prepare the recordings beside a job's file of `rows`. `plan` gets the head of what a begun job prepared."""
    output, folder = rows.with_name(PREPARED), rows.parent
    if not job.holds(rows):
        check_no_namesakes(folder, [PREPARED])
    earlier = _earlier(output) if job.holds(rows) else None
    planned = plan(earlier.head if earlier else None)
    if earlier:  # Before the file that its stored work was computed from is replaced.
        refuse_other_job(folder, _differences(earlier, planned, may_grow)[:1])
    job.lock()
    if not job.holds(rows):
        to_file(planned, output, job.workers, make_way=Ledger(folder).make_way)
        return output
    pending = job.hold(_unless_refused(folder)) / PREPARED
    to_file(planned, pending, job.workers, earlier_output=output)
    return pending


@contextmanager
def _unless_refused(folder: Path) -> Iterator[Path]:
    """A stage whose files move into `folder` when the job ends. One that is refused leaves the folder as it was."""
    with staging(folder) as stage:
        try:
            yield stage
        except InputError:
            shutil.rmtree(stage)
            raise
        finally:
            if stage.exists():
                move_in(stage, folder)


def _is_alike(head: Records, earlier: Records) -> bool:
    """Whether they are the same kind of records, in one band, at an array of about one size."""
    sizes = [crossing_time(each, MediumSettings()) or 0.0 for each in (head, earlier)]
    return (head.band, head.kind) == (earlier.band, earlier.kind) and max(sizes) <= _ALIKE_SIZES * min(sizes)


def _earlier(output: Path) -> Archive | None:
    """With the names of its recordings alone."""
    with suppress(InputError):
        archive = open_archive(output)
        return replace(archive, head=replace(archive.head, files=archive.head.files[1:]))
    return None


def _differences(earlier: Archive, planned: Preparation, may_grow: bool) -> list[str]:
    before, now = earlier.head, planned.head
    found = [
        f"{then} (now {other})"
        for then, other in zip(_flags(before), _flags(now), strict=True)
        if then != other
    ]
    had, has = (Counter(Path(name).name for name in head.files) for head in (before, now))
    if not had <= has or (had != has and not may_grow):
        return ["other recordings"]
    first = round((before.start - now.start) * now.samples_per_unit)
    spare = first, planned.shape[2] - earlier.length - first
    is_other_part = min(spare) < -1 if may_grow else any(spare)
    return [*found, "another part of the recordings"] if is_other_part else found


def _flags(head: Records) -> list[str]:
    kind = "--onset" if head.kind == Kind.ONSETS else "--no-onset"
    return ["--band {:g}:{:g}".format(*head.band or (0, 0)), f"--rate {head.rate:g}", kind]
