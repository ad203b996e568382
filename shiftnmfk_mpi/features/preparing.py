"""`prepare`: from recordings to records, one stretch at a time, on any number of ranks."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.archive import Archive
from ..data.records import Kind, Records
from ..parallel.workers import Workers
from ..reading.checks import check_names
from ..reading.files import siting_of
from ..reading.objects import sensors_from
from ..reading.sensor_list import SensorList
from ..reading.siting import Siting, sited
from ..recordings.damage import Damage, accounted, briefly
from ..recordings.deployment import Deployment, deployment
from ..recordings.finding import Found, find_clips
from ..recordings.index import index_of
from ..settings.reading import AUTO, PrepareSettings
from ..settings.run import MediumSettings
from ..storage.prepared import Earlier, check_output, earlier_work, writing_prepared
from ..storage.records import write_note
from ..support.atomic import MakeWay
from ..support.errors import InputError
from ..support.folders import shared_folder, without_folders
from ..support.memory import check_size
from ..support.spans import merged, settled
from ..support.version import __version__
from ..support.wording import brief_list, counted, duration_text
from .choosing import Chosen, choose, crossing_time, suits
from .grid import make_grid, roughly, usual_rate
from .onsets import best_windows
from .stretches import STRETCH, Powers, Stretch, Stretches

log = logging.getLogger(__name__)

# The onsets' windows are chosen from stretches that are spread over the recordings.
_WHOLE_SURVEYED = 4
_MOST_SURVEYED = 32  # Short stretches take more to make up that length.
# A sensor is named if it misses this share of the time in which any other records.
_NOTABLE_GAP = 0.1
# Stretches whose keys are one task, which then takes far longer than dealing it.
_KEYS_TOGETHER = 32

# Takes a stretch's first sample, its samples, and its key unless it must be computed anew each time.
Put = Callable[[int, np.ndarray, bytes | None], None]


@dataclass(frozen=True)
class Preparation:
    """The `stretches` to compute, and the records that they will fill, as yet with no samples.

    `faults` are those that the headers showed, and `skip_damaged` says what to do with any more. The `folders`
    are those of the input, which no result names.
    """

    stretches: Stretches
    head: Records
    faults: Sequence[Damage]
    skip_damaged: bool
    folders: tuple[Path, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of all the samples: values and any components, sensors, and time."""
        return 1 + 2 * self.stretches.has_components, len(self.head.names), self.stretches.grid.count

    def at(self, siting: Siting) -> "Preparation":
        return replace(self, stretches=replace(self.stretches, siting=siting), head=siting.applied(self.head))


def plan_preparation(
    found: Found, sensors: Any, settings: PrepareSettings, workers: Workers | None = None,
    medium: MediumSettings | None = None, earlier: Records | None = None, names: Sequence[str] = (),
) -> Preparation:  # fmt: skip
    """Settle all that the headers tell, and what the `settings` leave open. `sensors` is as for `sensors_from`.

    What was chosen for `earlier` records is kept, if all their recordings are among these. With `names`, there is one
    recorder, whose channels are found among the sensors by those.
    """
    listed = sensors_from(sensors, settings.decimal, settings.sensor_unit)
    deployed = deployment(found, None if names else listed, settings)

    def plan(settings: PrepareSettings) -> Preparation:
        planned = _planned(deployed, settings)
        return _named(planned, names, listed) if names else planned

    choice = Chosen(settings)
    if settings.is_open or settings.rate is None:
        clips = [clip for track in deployed.wiring.tracks for clip in track.clips]
        rough = plan(roughly(clips, settings))
        crossing = crossing_time(rough.head, medium or MediumSettings())
        if settings.rate is None and crossing and not suits(usual_rate(clips), crossing):
            settings = replace(settings, rate=AUTO)
        if settings.is_open and earlier and _has_all_of(deployed, earlier):
            choice = _as_before(settings, earlier)
        elif settings.is_open:
            choice = choose(rough.stretches, crossing, settings, workers or Workers())
    planned = plan(choice.settings)
    head = replace(planned.head, choice=choice.sentence, is_band_chosen=settings.band == AUTO)
    return replace(planned, head=replace(head, warnings=head.warnings + choice.warnings))


def _has_all_of(deployed: Deployment, earlier: Records) -> bool:
    return {Path(name).name for name in earlier.files} <= {path.name for path in deployed.paths}


def _as_before(settings: PrepareSettings, earlier: Records) -> Chosen:
    kept = replace(
        settings, band=earlier.band if settings.band == AUTO else settings.band,
        rate=earlier.rate if settings.rate == AUTO else settings.rate,
        onset=earlier.kind == Kind.ONSETS if settings.onset is None else settings.onset,
    )  # fmt: skip
    return Chosen(kept, earlier.choice, tuple(each for each in earlier.warnings if "give --band" in each))


def _planned(deployed: Deployment, settings: PrepareSettings) -> Preparation:
    wiring, listed, timing, paths, faults = deployed
    grid = make_grid([clip for track in wiring.tracks for clip in track.clips], settings)
    check_names("the recordings", wiring.names)
    stretches, first = Stretches(wiring.tracks, grid, bool(settings.onset)), wiring.tracks[0].clips[0]
    warnings = grid.warnings + wiring.warnings
    if len(wiring.tracks) > len(wiring.names) and not first.seismic:
        warnings += ("the channels of each sensor were combined into one envelope",)
    if len(spells := merged(stretches.spans)) > 1:
        recorded = duration_text(sum(map(len, spells)) / grid.rate)
        periods = f"The sensors record for {recorded} in all, in {len(spells)} periods"
        timing = f"{timing}. {periods}" if timing else periods
    head = Records(
        np.zeros((len(wiring.names), 0)), wiring.names, grid.rate, grid.origin_ns / 1e9, True, None, warnings,
        kind=Kind.ONSETS if settings.onset else Kind.ENVELOPE, seismic=first.seismic,
        files=_file_names(paths), left_out=wiring.left_out, band=grid.band,
        skipped=grid.skipped, timing=timing, timezone=settings.timezone,
        pressure=all(track.clips[0].is_pressure for track in wiring.tracks),
        recordings=index_of(wiring.tracks),
    )  # fmt: skip
    # The files that were given need not share a folder, so each one's counts too.
    folders = {
        shared_folder(paths),
        *(path.parent.parent for path in (*paths, *(own.path for own in faults))),
    }
    folders |= {Path(listed.source).parent} if listed else set()
    planned = Preparation(stretches, head, faults, settings.skip_damaged, tuple(folders))
    return planned.at(sited(head, wiring.match, listed, grid.count)) if wiring.match and listed else planned


def _file_names(paths: Sequence[Path]) -> tuple[str, ...]:
    """With their folders', where recorders name their files alike."""
    paths = [path.absolute() for path in paths]
    are_alike = len({path.name for path in paths}) < len(paths)
    return tuple(f"{path.parent.name}/{path.name}" if are_alike else path.name for path in paths)


def open_recordings(
    files: Sequence[Path], sensors: Any, settings: PrepareSettings, workers: Workers | None = None,
    medium: MediumSettings | None = None, earlier: Records | None = None,
) -> Preparation:  # fmt: skip
    """As `plan_preparation`, for audio, miniSEED or SAC `files`, or those in folders."""
    return plan_preparation(
        find_clips(files, workers or Workers()), sensors, settings, workers, medium, earlier
    )


def _named(planned: Preparation, names: Sequence[str], listed: SensorList | None) -> Preparation:
    head = replace(planned.head, names=tuple(names[int(number) - 1] for number in planned.head.names))
    check_names("the waveforms", head.names)
    planned = replace(planned, head=head)
    return planned.at(siting_of(head, listed, planned.shape[2])) if listed else planned


def to_file(
    planned: Preparation,
    output: Path,
    workers: Workers,
    also: Put | None = None,
    earlier_output: Path | None = None,
    make_way: MakeWay | None = None,
) -> Records:
    """Write the file whole or not at all, and give the records' head.

    What earlier jobs left for the `output`, or for an `earlier_output`, is not computed again.
    """
    with (
        earlier_work(earlier_output or output) as earlier,
        writing_prepared(output, planned.shape, planned.stretches.spans, make_way) as file,
    ):

        def put(first: int, samples: np.ndarray, key: bytes | None) -> None:
            for each in filter(None, (file.put, also)):
                each(first, samples, key)

        head, provenance = _compute(planned, workers, put, earlier)
        file.describe(head, provenance, earlier.contrasts)
    write_note(output, head)
    return head


def to_memory(planned: Preparation, workers: Workers) -> Archive:
    """The envelopes or onsets, with no space for the time in which nothing was recorded."""
    spans, parts = planned.stretches.spans, dict[int, np.ndarray]()
    check_size(
        "the recordings",
        planned.shape[1],
        sum(map(len, spans)),
        "give them to the command `shiftnmfk catalog`",
    )
    head = _compute(planned, workers, lambda first, samples, _: parts.update({first: samples}), Earlier())[0]
    return Archive.of_parts(head, planned.shape[2], parts)


def prepared(planned: Preparation, output: Path | None, workers: Workers | None = None) -> Records:
    """The envelopes or onsets, in memory. With an `output`, they are written there too."""
    if output is not None:
        check_output(output)
    check_size(
        "the recordings", *planned.shape[1:], "prepare them into a file with the command, and use `catalog`"
    )
    every = np.full(planned.shape, np.nan)

    def put(first: int, samples: np.ndarray, key: bytes | None) -> None:
        every[..., first : first + samples.shape[2]] = samples

    head = (
        to_file(planned, output, workers or Workers(), put)
        if output
        else _compute(planned, workers or Workers(), put, Earlier())[0]
    )
    return replace(head, values=every[0], components=every[1:] if len(every) > 1 else None)


def _compute(
    planned: Preparation, workers: Workers, put: Put, earlier: Earlier
) -> tuple[Records, dict[str, Any]]:
    stretches, head, grid, windows = planned.stretches, planned.head, planned.stretches.grid, None
    provenance: dict[str, Any] = {"version": __version__}
    known: dict[int, Powers] = {}
    if stretches.onset:
        windows = grid.onset_windows or _best_windows(stretches, workers, earlier, known)
        provenance["onset_windows"] = tuple(window / grid.rate for window in windows)
    every = range(len(stretches))
    parts = [(every[at : at + _KEYS_TOGETHER], windows) for at in every[::_KEYS_TOGETHER]]
    keys = [key for part in workers.map(_keys, stretches, parts) for key in part]
    tally, wanted = _Tally(len(head.names)), list[int]()

    def take(index: int, stretch: Stretch) -> None:
        # What reading noticed is not stored, so such a stretch is read again each time.
        key = None if stretch.noticed else keys[wanted[index]]
        if key:
            earlier.keep(key, stretch.samples)
        put(stretches.spans[wanted[index]].start, stretch.samples, key)
        tally.add(stretch)

    for number, (span, key) in enumerate(zip(stretches.spans, keys, strict=True)):
        if (samples := earlier.samples(key, (*planned.shape[:2], len(span)))) is None:
            wanted.append(number)
        else:
            put(span.start, samples, key)
            tally.add(Stretch(samples, []))
    if stored := len(stretches) - len(wanted):
        log.info(
            "Computing %d of %s (%d already stored)",
            len(wanted),
            counted(len(stretches), "stretch", "stretches"),
            stored,
        )
    # The quick ones come last, where they even out the ranks' work.
    wanted.sort(key=known.__contains__)
    workers.each(
        Stretches.finished, stretches, [(n, windows, known.get(n)) for n in wanted], take, "stretches"
    )
    faults = [*planned.faults, *(own for own in tally.noticed if isinstance(own, Damage))]
    damaged, names = accounted(faults, planned.skip_damaged), sorted({str(fault.path) for fault in faults})
    warnings = [*head.warnings, *tally.warnings(head.names, planned.stretches.siting)]
    if damaged:
        warnings.append(
            f"--skip-damaged left out all or part of {counted(len(names), 'file')}: {brief_list(names, 3)}"
        )
    said = tuple(dict.fromkeys(without_folders(warnings, *planned.folders)))
    left_out = without_folders((*head.left_out, *damaged), *planned.folders)
    return replace(head, warnings=said, left_out=left_out), provenance


def _keys(stretches: Stretches, numbers: range, windows: tuple[int, int] | None) -> list[bytes]:
    return [stretches.key(number, windows) for number in numbers]


class _Tally:
    """What the stretches hold, and what reading them noticed."""

    def __init__(self, sensors: int) -> None:
        self.noticed: set[str | Damage] = set()
        self._present, self._sounding, self._by_any = np.zeros(sensors, int), np.zeros(sensors, bool), 0

    def add(self, stretch: Stretch) -> None:
        present = np.isfinite(stretch.samples[0])
        self._present += present.sum(axis=1)
        self._by_any += int(present.any(axis=0).sum())
        self._sounding |= (stretch.samples[0] > 0).any(axis=1)
        self.noticed.update(stretch.noticed)

    def warnings(self, names: Sequence[str], siting: Siting | None) -> list[str]:
        if not self._sounding.any():
            raise InputError(
                "the recordings: every sample is zero or missing; check that they are the right files"
            )
        # A sensor that was moved misses nothing by that.
        present = np.bincount(siting.rows, self._present)[siting.rows] if siting else self._present
        remarks = {
            "nothing was recorded by": ~self._sounding,
            f"over {_NOTABLE_GAP:.0%} of the recorded time is missing for": present
            < (1 - _NOTABLE_GAP) * self._by_any,
        }
        return briefly(sorted(own for own in self.noticed if isinstance(own, str))) + [
            f"{text} {brief_list(np.array(names)[which].tolist())}"
            for text, which in remarks.items()
            if which.any()
        ]


def _best_windows(
    stretches: Stretches, workers: Workers, earlier: Earlier, powers: dict[int, Powers]
) -> tuple[int, int]:
    """Leaves just these stretches' contrasts in `earlier`, and adds the `powers` that it computes."""
    usual = np.mean([len(span) for span in stretches.spans[:_WHOLE_SURVEYED]])
    count = int(np.clip(round(_WHOLE_SURVEYED * STRETCH / usual), _WHOLE_SURVEYED, _MOST_SURVEYED))
    among = len(settled(stretches.spans, count))
    keys = {
        n: stretches.key(n, None).hex()
        for n in sorted({int((i + 0.5) * among / count) for i in range(count)})
    }
    tasks = [(number,) for number, key in keys.items() if key not in earlier.contrasts]
    found = workers.map(Stretches.contrasts, stretches, tasks, "sample stretches")
    known = dict(earlier.contrasts)
    for (number,), (contrasts, own) in zip(tasks, found, strict=True):
        known[keys[number]], powers[number] = contrasts.tolist(), own
    earlier.contrasts = {key: known[key] for key in keys.values()}
    return best_windows(np.sum(list(earlier.contrasts.values()), axis=0))
