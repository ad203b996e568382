"""The `prepare` command: open, filter, combine, write."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import __version__
from ..data.records import Kind, Records
from ..reading.checks import checked_records
from ..reading.matching import brief_list
from ..reading.observed import Observed
from ..reading.sensors import read_sensor_list
from ..settings.reading import PrepareSettings
from ..storage.prepared import save_prepared
from ..support.errors import InputError
from ..support.textfile import read_bytes
from .audio import open_audio
from .clip import Clip
from .envelope import Sums, add_envelopes, analytic_filter
from .naming import Track, assign_tracks, match_tracks
from .onsets import band_parts, best_windows, onsets
from .plan import Plan, make_plan
from .seismic import open_seismic, seismic_format

_HEAD_BYTES = 1024
# The last letter of a SEED channel code.
_VERTICAL, _HORIZONTAL = "Z3", "NE12RT"
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def prepare(files: Sequence[Path], output: Path, sensors: Path | None, settings: PrepareSettings) -> Records:
    """Turn recordings into envelopes or onsets, and write them for `read_records`.

    Parameters
    ----------
    files
        Audio files that start together, one for each sensor or one with a channel for each; or
        miniSEED and SAC files, which are placed by their start times.
    output
        The HDF5 file, written whole or not at all.
    sensors
        Coordinates to store with the records.

    Returns
    -------
    Records
        As written. Memory grows with their size, not with that of the recordings.
    """
    _check_paths(files, output)
    clips = [clip for path in files for clip in _open(path)]
    tracks, labels = assign_tracks(clips)
    count = tracks[-1].sensor + 1
    if count < 2:
        raise InputError(
            f"{files[0]}: is one sensor; give a file for each sensor, or one with several channels"
        )
    match = (
        None if sensors is None else match_tracks(tracks, labels, read_sensor_list(sensors, settings.decimal))
    )
    plan = make_plan(clips, settings)

    provenance = {"band": plan.band, "version": __version__}
    powers = _track_powers(tracks, plan, band_parts(plan.band, plan.rate) if settings.onset else [plan.band])
    kind, windows = Kind.ONSETS if settings.onset else Kind.ENVELOPE, None
    if settings.onset:
        windows = plan.onset_windows or best_windows(_by_sensor(tracks, powers))
        provenance["onset_windows"] = tuple(window / plan.rate for window in windows)

    def records_of(components: str | None = None) -> np.ndarray:
        chosen = _by_sensor(tracks, powers, components)
        return np.array([onsets(each, *windows) if windows else np.sqrt(each[0]) for each in chosen])

    values, seismic = records_of(), clips[0].start_ns is not None
    components = (
        np.array([records_of(_VERTICAL), records_of(_HORIZONTAL)])
        if len(tracks) > count and seismic
        else None
    )

    names = (match and match.names) or labels or tuple(str(number) for number in range(1, count + 1))
    warnings = (
        plan.warnings
        + (match.warnings if match else ())
        + _remarks(values, names, len(tracks) > count and not seismic)
    )
    placed = match.sensors if match else None
    observed = Observed(
        values,
        names,
        plan.rate,
        plan.origin_ns / 1e9,
        True,
        placed,
        warnings,
        kind=kind,
        seismic=seismic,
        components=components,
    )
    records = checked_records(str(files[0]) if len(files) == 1 else "the recordings", observed, None, False)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        save_prepared(output, records, provenance)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError):
        raise InputError(f"{output}: cannot be written there; choose another folder") from None
    return records


def _check_paths(files: Sequence[Path], output: Path) -> None:
    if not files:
        raise InputError("no recordings were given; name at least one file")
    # The suffix keeps a slip such as `-o *.wav` from replacing a recording.
    if output.suffix.lower() not in _HDF5_SUFFIXES or output.is_dir():
        raise InputError(f"{output}: is not the name of an HDF5 file; give one that ends in .h5")
    seen = set()
    for path in files:
        if path.resolve() in seen:
            raise InputError(f"{path}: is given twice; give each recording once")
        seen.add(path.resolve())


def _open(path: Path) -> list[Clip]:
    head = read_bytes(path, _HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: is empty; check that it is the right file, and whole")
    file_format = seismic_format(head)
    return [open_audio(path)] if file_format is None else open_seismic(path, file_format, head)


def _track_powers(
    tracks: Sequence[Track], plan: Plan, bands: Sequence[tuple[float, float]]
) -> list[np.ndarray]:
    """Each track's power (bands, M). Each clip is decoded once, for all its channels and bands."""
    sums = [Sums.zeros(len(bands), plan.count) for _ in tracks]
    channels: dict[Clip, list[Sums]] = {}
    for track, each in zip(tracks, sums, strict=True):
        for clip in track.clips:
            channels.setdefault(clip, []).append(each)
    for clip, targets in channels.items():
        filters = [analytic_filter(band, clip.rate) for band in bands]
        add_envelopes(
            targets, clip.blocks(), filters, clip.offset(plan.origin_ns) * plan.rate, plan.rate / clip.rate
        )
    return [each.mean() for each in sums]


def _by_sensor(
    tracks: Sequence[Track], powers: list[np.ndarray], components: str | None = None
) -> list[np.ndarray]:
    """The mean power over each sensor's live channels, or over those that are among `components`.

    A gap in one is a gap in all, or the level would jump.
    """
    channels: dict[int, list[np.ndarray]] = {track.sensor: [] for track in tracks}
    for track, power in zip(tracks, powers, strict=True):
        if components is None or track.clips[0].component.upper() in tuple(components):
            channels[track.sensor].append(power)
    missing = [np.full_like(powers[0], np.nan)]
    return [
        np.mean([each for each in own if np.any(each > 0)] or own or missing, axis=0)
        for own in channels.values()
    ]


def _remarks(values: np.ndarray, names: tuple[str, ...], combined: bool) -> tuple[str, ...]:
    remarks = []
    if combined:
        remarks.append("the channels of each sensor were combined into one envelope")
    silent = [name for name, row in zip(names, values, strict=True) if not np.any(row > 0)]
    if silent:
        remarks.append(f"nothing was recorded by {brief_list(silent)}")
    patchy = [name for name, row in zip(names, values, strict=True) if np.isnan(row).mean() > 0.5]
    if patchy:
        remarks.append(f"over half of the time is missing for {brief_list(patchy)}")
    return tuple(remarks)
