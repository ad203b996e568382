"""`prepare`: recordings to a file of records, on all ranks."""

from collections.abc import Sequence
from pathlib import Path

from ..output.account import account
from ..parallel.progress import showing
from ..parallel.tasks import led
from ..parallel.team import Team
from ..recordings.preparing import Preparation, Preparer, open_recordings
from ..settings.reading import PrepareSettings
from ..storage.prepared import check_output


def prepare_job(
    team: Team | None, files: Sequence[Path], output: Path, sensors: Path | None, settings: PrepareSettings
) -> str:
    """Write `output`, and return what to tell the user."""

    def plan() -> Preparation:
        check_output(output)
        return open_recordings(files, sensors, settings)

    preparer = Preparer(team.from_leader(plan) if team else plan())
    head, samples = led(team, preparer.solve, lambda share: preparer.to_file(output, share), showing)
    lines = [f"Wrote {output}: {len(head.names)} sensors x {samples} samples at {head.rate:g} Hz"]
    return "\n".join([account(head, samples), *lines] + [f"Warning: {warning}" for warning in head.warnings])
