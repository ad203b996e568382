"""Every setting, declared once. This package imports nothing heavy."""

from dataclasses import dataclass, fields
from typing import Any

from .declare import build
from .reading import ReadSettings
from .run import AnalysisSettings, JobSettings, MediumSettings, SearchSettings, SweepSettings


@dataclass(frozen=True)
class Settings:
    """All the settings of a run. Each stage takes only the groups that it reads."""

    reading: ReadSettings
    sweep: SweepSettings
    search: SearchSettings
    medium: MediumSettings
    analysis: AnalysisSettings
    job: JobSettings

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> "Settings":
        """Build from a flat ``{name: value}``; what is absent or None takes its default."""
        return cls(**{group.name: build(group.type, values) for group in fields(cls)})  # type: ignore[arg-type]

    def values(self) -> dict[str, Any]:
        """The flat form that `from_values` takes."""
        return {name: value for group in vars(self).values() for name, value in vars(group).items()}
