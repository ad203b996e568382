"""`prepare`: from recordings to records, one stretch at a time, on any number of ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..parallel.workers import Workers
from ..reading.checks import check_names
from ..reading.files import with_sensors
from ..reading.objects import sensors_from
from ..recordings.clip import Clip
from ..recordings.finding import find_clips
from ..recordings.index import index_of
from ..recordings.naming import wire
from ..settings.reading import PrepareSettings
from ..storage.prepared import check_output, writing_prepared
from ..support.errors import InputError
from ..support.limits import check_size
from ..support.version import __version__
from ..support.wording import brief_list
from .grid import make_grid
from .onsets import best_windows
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
    grid = make_grid([clip for track in wiring.tracks for clip in track.clips], settings)
    check_names("the recordings", wiring.names)
    seismic, warnings = clips[0].seismic, grid.warnings + wiring.warnings
    if len(wiring.tracks) > len(wiring.names) and not seismic:
        warnings += ("the channels of each sensor were combined into one envelope",)
    head = Records(
        np.zeros((len(wiring.names), 0)), wiring.names, grid.rate, grid.origin_ns / 1e9, True,
        wiring.match.sensors if wiring.match else None, warnings, kind=Kind.ONSETS if settings.onset else Kind.ENVELOPE,
        seismic=seismic, files=tuple(dict.fromkeys(clip.path.name for clip in clips)),
        band=grid.band, skipped=-grid.extent.start / grid.rate,
    )  # fmt: skip
    return Preparation(Stretches(wiring.tracks, grid, settings.onset), head)


def open_recordings(files: Sequence[Path], sensors: Any, settings: PrepareSettings) -> Preparation:
    """Read the headers of audio, miniSEED or SAC `files`, or of those in folders."""
    clips, left_out = find_clips(files)
    planned = plan_preparation(clips, sensors, settings)
    head = replace(planned.head, left_out=tuple(left_out), recordings=index_of(planned.stretches.tracks))
    return replace(planned, head=head)


def named(planned: Preparation, names: Sequence[str], sensors: Any, settings: PrepareSettings) -> Preparation:
    """For one recorder whose channels have `names`, by which they are found among the `sensors`."""
    head = replace(planned.head, names=tuple(names[int(number) - 1] for number in planned.head.names))
    check_names("the waveforms", head.names)
    listed = sensors_from(sensors, settings.decimal, settings.sensor_unit)
    return replace(planned, head=with_sensors(head, listed) if listed else head)


def to_file(planned: Preparation, output: Path, workers: Workers) -> tuple[Records, int]:
    """Write the file whole or not at all. Returns the records without their samples, and the number of those."""
    count = planned.stretches.grid.count
    with writing_prepared(output, len(planned.head.names), count, planned.stretches.has_components) as file:
        head, provenance = _compute(planned, workers, file.put)
        file.describe(head, provenance)
    return head, count


def prepared(planned: Preparation, output: Path | None) -> Records:
    """The envelopes or onsets, in memory and on one rank. With an `output`, they are written there too."""
    if output is not None:
        check_output(output)
    stretches, shape = planned.stretches, (len(planned.head.names), planned.stretches.grid.count)
    check_size("the recordings", *shape, "prepare them into a file with the command, and use `catalog`")
    values, components = np.empty(shape), np.empty((2, *shape)) if stretches.has_components else None

    def put(first: int, own: np.ndarray, parts: np.ndarray | None) -> None:
        values[:, first : first + own.shape[1]] = own
        if components is not None:
            components[..., first : first + own.shape[1]] = parts

    head, provenance = _compute(planned, Workers(), put)
    records = replace(head, values=values, components=components)
    if output is not None:
        with writing_prepared(output, *shape, stretches.has_components) as file:
            for first in stretches.firsts:
                part = records.window(first, first + stretches.firsts.step)
                file.put(first, part.values, part.components)
            file.describe(records, provenance)
    return records


def _compute(
    planned: Preparation, workers: Workers, put: Callable[..., None]
) -> tuple[Records, dict[str, Any]]:
    stretches, head, grid, windows = planned.stretches, planned.head, planned.stretches.grid, None
    provenance: dict[str, Any] = {"version": __version__}
    if stretches.onset:
        windows = grid.onset_windows or _best_windows(stretches, workers)
        provenance["onset_windows"] = tuple(window / grid.rate for window in windows)
    present, sounding = np.zeros((2, len(head.names)), int)
    noticed: set[str] = set()

    def take(number: int, stretch: Stretch) -> None:
        put(stretch.first, stretch.values, stretch.components)
        present[:] += np.isfinite(stretch.values).sum(axis=1)
        sounding[:] += (stretch.values > 0).sum(axis=1)
        noticed.update(stretch.warnings)

    workers.each(
        Stretches.finished,
        stretches,
        [(number, windows) for number in range(len(stretches))],
        take,
        "stretches",
    )
    if not sounding.any():
        raise InputError(
            "the recordings: every sample is zero or missing; check that they are the right files"
        )
    remarks = {
        "nothing was recorded by": sounding == 0,
        f"over {_NOTABLE_GAP:.0%} of the time is missing for": present < (1 - _NOTABLE_GAP) * grid.count,
    }
    names = np.array(head.names)
    warnings = [
        f"{text} {brief_list(names[which].tolist())}" for text, which in remarks.items() if which.any()
    ]
    every = dict.fromkeys([*head.warnings, *sorted(noticed), *warnings])
    return replace(head, warnings=tuple(every)), provenance


def _best_windows(stretches: Stretches, workers: Workers) -> tuple[int, int]:
    numbers = sorted({int((i + 0.5) * len(stretches) / _SURVEYED) for i in range(_SURVEYED)})
    found = workers.map(Stretches.contrasts, stretches, [(number,) for number in numbers], "sample stretches")
    return best_windows(np.sum(found, axis=0))
