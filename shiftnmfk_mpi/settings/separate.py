"""The settings of `separate`."""

from dataclasses import dataclass
from pathlib import Path

from .declare import setting
from .reading import moment, wishes
from .run import RECORDINGS


@dataclass(frozen=True)
class SeparateSettings:
    """Which clips are wanted. No clip's sound depends on these."""

    sources: tuple[str, ...] | None = setting(
        None, wishes, "the sources, by number: 1,3-5 (default: all)", "LIST"
    )
    start: float | str | None = setting(None, moment, "seconds into the recordings, or a date and time", "T")
    end: float | str | None = setting(None, moment, "where to stop, as --start", "T")
    recordings: Path | None = setting(*RECORDINGS)  # noqa: RUF009 (a path cannot change)
