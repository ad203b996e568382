"""The job of `prepare`: recordings to a file of records."""

from collections.abc import Sequence
from pathlib import Path

from ..features.preparing import open_recordings, to_file
from ..output.account import account
from ..settings.reading import PrepareSettings
from ..storage.prepared import check_output
from .driver import Job


def script(
    job: Job, files: Sequence[Path], output: Path, sensors: Path | None, settings: PrepareSettings
) -> str:
    """Write `output`, and return what to tell the user."""
    check_output(output)
    planned = open_recordings(files, sensors, settings, job.workers)
    head, samples = to_file(planned, output, job.workers), planned.shape[2]
    lines = [f"Wrote {output}: {len(head.names)} sensors x {samples} samples at {head.rate:g} Hz"]
    return "\n".join([account(head, samples), *lines] + [f"Warning: {warning}" for warning in head.warnings])
