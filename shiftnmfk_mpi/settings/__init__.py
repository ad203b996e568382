"""Every setting, declared once. This package imports nothing heavy."""

from dataclasses import dataclass, fields
from typing import Any, Self

from .declare import build
from .reading import ReadSettings
from .run import (
    AnalysisSettings,
    ClockSettings,
    DetectionSettings,
    JobSettings,
    MediumSettings,
    SearchSettings,
    SweepSettings,
    WaveformSettings,
)


@dataclass(frozen=True)
class Groups:
    """Settings in groups. Each stage takes only the groups that it reads."""

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        """Build from a flat ``{name: value}``; what is absent or None takes its default."""
        return cls(**{group.name: build(group.type, values) for group in fields(cls)})  # type: ignore[arg-type]

    def values(self) -> dict[str, Any]:
        """The flat form that `from_values` takes."""
        return {name: value for group in vars(self).values() for name, value in vars(group).items()}


@dataclass(frozen=True)
class Settings(Groups):
    """All the settings of a run."""

    reading: ReadSettings
    sweep: SweepSettings
    search: SearchSettings
    medium: MediumSettings
    analysis: AnalysisSettings
    clocks: ClockSettings
    waveforms: WaveformSettings
    job: JobSettings


@dataclass(frozen=True)
class CatalogSettings(Groups):
    """All the settings of a catalogue."""

    medium: MediumSettings
    detection: DetectionSettings
    clocks: ClockSettings
    waveforms: WaveformSettings
    job: JobSettings
