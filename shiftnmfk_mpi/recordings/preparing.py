"""`prepare`: from recordings to records, one stretch at a time, on any number of ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..data.records import Kind, Records
from ..parallel.tasks import Share, alone, outcomes
from ..reading.checks import check_names
from ..reading.files import with_sensors
from ..reading.objects import sensors_from
from ..settings.reading import PrepareSettings
from ..storage.prepared import check_output, writing_prepared
from ..support.errors import InputError
from ..support.limits import check_size
from ..support.wording import brief_list
from .clip import Clip
from .finding import find_clips
from .naming import wire
from .onsets import best_windows
from .plan import make_plan
from .stretches import Stretch, Stretches

# The onsets' windows are chosen from this many stretches, spread over the recordings.
_SURVEYED = 4
# The filters lose less than this share at the ends of any but the shortest recording.
_NOTABLE_GAP = 0.1


@dataclass(frozen=True)
class Preparation:
    """The `stretches` to compute, and the records that they will fill, as yet with no samples."""

    stretches: Stretches
    head: Records


def plan_preparation(clips: Sequence[Clip], sensors: Any, settings: PrepareSettings) -> Preparation:
    """Settle all that the headers tell. `sensors` is as for `sensors_from`."""
    wiring = wire(clips, sensors_from(sensors, settings.decimal, settings.sensor_unit), settings.channels)
    plan = make_plan([clip for track in wiring.tracks for clip in track.clips], settings)
    check_names("the recordings", wiring.names)
    seismic, warnings = clips[0].seismic, plan.warnings + wiring.warnings
    if len(wiring.tracks) > len(wiring.names) and not seismic:
        warnings += ("the channels of each sensor were combined into one envelope",)
    head = Records(
        np.zeros((len(wiring.names), 0)), wiring.names, plan.rate, plan.origin_ns / 1e9, True,
        wiring.match.sensors if wiring.match else None, warnings, kind=Kind.ONSETS if settings.onset else Kind.ENVELOPE,
        seismic=seismic, files=tuple(dict.fromkeys(clip.path.name for clip in clips)),
        band=plan.band, skipped=-plan.extent.start / plan.rate,
    )  # fmt: skip
    return Preparation(Stretches(wiring.tracks, plan, settings.onset), head)


def open_recordings(files: Sequence[Path], sensors: Any, settings: PrepareSettings) -> Preparation:
    """Read the headers of audio, miniSEED or SAC `files`, or of those in folders."""
    clips, left_out = find_clips(files)
    planned = plan_preparation(clips, sensors, settings)
    return replace(planned, head=replace(planned.head, left_out=tuple(left_out)))


def named(planned: Preparation, names: Sequence[str], sensors: Any, settings: PrepareSettings) -> Preparation:
    """For one recorder whose channels have `names`, by which they are found among the `sensors`."""
    head = replace(planned.head, names=tuple(names[int(number) - 1] for number in planned.head.names))
    check_names("the waveforms", head.names)
    listed = sensors_from(sensors, settings.decimal, settings.sensor_unit)
    return replace(planned, head=with_sensors(head, listed) if listed else head)


class Preparer:
    """Made on every rank. `solve` computes its tasks, and one rank calls `to_file` or `in_memory`."""

    def __init__(self, planned: Preparation) -> None:
        self._stretches, self._head = planned.stretches, planned.head
        self._surveyed: dict[int, tuple[list[np.ndarray], list[str]]] = {}

    def solve(self, task: tuple[int, Any]) -> np.ndarray | Stretch:
        """A stretch's contrasts, for the task ``(number, "survey")``; or its values, given the onsets' windows."""
        number, windows = task
        powers, warnings = (
            self._surveyed.pop(number) if number in self._surveyed else self._stretches.powers(number)
        )
        if windows != "survey":
            return self._stretches.finished(number, powers, warnings, windows)
        self._surveyed[number] = powers, warnings
        return self._stretches.contrasts(powers)

    def to_file(self, output: Path, share: Share) -> tuple[Records, int]:
        """Write the file whole or not at all. Returns the records without their samples, and the number of those."""
        count = self._stretches.plan.count
        with writing_prepared(output, len(self._head.names), count, self._stretches.has_components) as file:
            head, provenance = self._compute(share, file.put)
            file.describe(head, provenance)
        return head, count

    def in_memory(self, share: Share) -> tuple[Records, dict[str, Any]]:
        """The records, and how they were made."""
        shape = len(self._head.names), self._stretches.plan.count
        check_size("the recordings", *shape, "prepare them into a file with the command, and use `catalog`")
        values, components = (
            np.empty(shape),
            np.empty((2, *shape)) if self._stretches.has_components else None,
        )

        def put(first: int, own: np.ndarray, parts: np.ndarray | None) -> None:
            values[:, first : first + own.shape[1]] = own
            if components is not None:
                components[..., first : first + own.shape[1]] = parts

        head, provenance = self._compute(share, put)
        return replace(head, values=values, components=components), provenance

    def _compute(self, share: Share, put: Callable[..., None]) -> tuple[Records, dict[str, Any]]:
        plan, numbers, windows = self._stretches.plan, range(len(self._stretches)), None
        provenance: dict[str, Any] = {"version": __version__}
        if self._stretches.onset:
            windows = plan.onset_windows or self._best_windows(share)
            provenance["onset_windows"] = tuple(window / plan.rate for window in windows)
        present, sounding = np.zeros((2, len(self._head.names)), int)
        noticed: set[str] = set()

        def take(number: int, stretch: Stretch) -> None:
            put(stretch.first, stretch.values, stretch.components)
            present[:] += np.isfinite(stretch.values).sum(axis=1)
            sounding[:] += (stretch.values > 0).sum(axis=1)
            noticed.update(stretch.warnings)

        share([(number, windows) for number in numbers], take, "stretches")
        if not sounding.any():
            raise InputError(
                "the recordings: every sample is zero or missing; check that they are the right files"
            )
        remarks = {
            "nothing was recorded by": sounding == 0,
            f"over {_NOTABLE_GAP:.0%} of the time is missing for": present < (1 - _NOTABLE_GAP) * plan.count,
        }
        names = np.array(self._head.names)
        warnings = [
            f"{text} {brief_list(names[which].tolist())}" for text, which in remarks.items() if which.any()
        ]
        every = dict.fromkeys([*self._head.warnings, *sorted(noticed), *warnings])
        return replace(self._head, warnings=tuple(every)), provenance

    def _best_windows(self, share: Share) -> tuple[int, int]:
        numbers = sorted({int((i + 0.5) * len(self._stretches) / _SURVEYED) for i in range(_SURVEYED)})
        tasks = [(number, "survey") for number in numbers]
        return best_windows(np.sum(outcomes(share, tasks, "sample stretches"), axis=0))


def prepared(planned: Preparation, output: Path | None) -> Records:
    """The envelopes or onsets, in memory and on one rank. With an `output`, they are written there too."""
    preparer = Preparer(planned)
    if output is not None:
        check_output(output)
    records, provenance = preparer.in_memory(alone(preparer.solve))
    if output is not None:
        with writing_prepared(
            output, len(records.names), records.values.shape[1], records.components is not None
        ) as file:
            for first in planned.stretches.firsts:
                part = records.window(first, first + planned.stretches.firsts.step)
                file.put(first, part.values, part.components)
            file.describe(records, provenance)
    return records
