"""provenance.json: who asked for an answer, and when. It stands apart so that the other files have the same bits."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from ..support.atomic import replacing

PROVENANCE = "provenance.json"
FORMAT = 1


@dataclass(frozen=True)
class Provenance:
    """The `job` that made an answer, the `commands` that led to it, their input `files`, and the `date`."""

    job: str = ""
    commands: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    date: str = ""

    def after(self, earlier: "Provenance") -> "Provenance":
        """For an analysis, which builds on the run's command and files."""
        files = tuple(dict.fromkeys((*earlier.files, *self.files)))
        return replace(self, commands=(*earlier.commands[:1], *self.commands), files=files)


def write_provenance(folder: Path, provenance: Provenance) -> None:
    """With the present time as its date."""
    dated = replace(provenance, date=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"))
    with replacing(folder / PROVENANCE) as temporary:
        temporary.write_text(
            json.dumps({"format": FORMAT, **asdict(dated)}, indent=2) + "\n", encoding="utf-8"
        )


def read_provenance(folder: Path) -> Provenance:
    """Empty for a folder that has none, as those of the first release."""
    try:
        stored = json.loads((folder / PROVENANCE).read_text(encoding="utf-8"))
        return Provenance(stored["job"], tuple(stored["commands"]), tuple(stored["files"]), stored["date"])
    except (OSError, ValueError, KeyError, TypeError):
        return Provenance()
