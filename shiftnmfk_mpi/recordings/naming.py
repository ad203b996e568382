"""Which channels of which clips make up each sensor, and what it is called."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..reading.matching import Match, find_names, match_sensors
from ..reading.sensors import SensorList
from ..support.errors import InputError
from .clip import Clip


@dataclass(frozen=True)
class Track:
    """One channel of one sensor: the channel `channel` of each of its clips."""

    sensor: int
    clips: tuple[Clip, ...]
    channel: int = 0


def assign_tracks(clips: Sequence[Clip]) -> tuple[list[Track], tuple[str, ...] | None]:
    """The tracks, and a label for each sensor; None for the channels of a single audio file."""
    audio = [clip for clip in clips if clip.start_ns is None]
    if not audio:
        return _seismic_tracks(clips)
    if len(audio) < len(clips):
        raise InputError(f"{audio[0].path}: has no start time, unlike the seismic files; give one kind only")
    if len(clips) == 1:
        return [Track(channel, (clips[0],), channel) for channel in range(clips[0].channels)], None
    tracks = [
        Track(row, (clip,), channel) for row, clip in enumerate(clips) for channel in range(clip.channels)
    ]
    return tracks, _file_labels(clips)


def match_tracks(tracks: Sequence[Track], labels: tuple[str, ...] | None, listed: SensorList) -> Match:
    """Find each sensor's name in its label or, failing that, in its file's name or its folder's."""
    firsts = list({track.sensor: track.clips[0] for track in tracks}.values())
    if labels is None:
        return match_sensors(str(firsts[0].path), len(firsts), None, listed)
    spellings = (
        labels,
        [clip.instrument for clip in firsts],
        [clip.path.stem for clip in firsts],
        [clip.path.absolute().parent.name for clip in firsts],
    )
    for spelling in spellings:
        if any(len(set(find_names(spelling, names)) - {None}) == len(firsts) for names in listed.namings):
            return match_sensors("the recordings", len(firsts), spelling, listed)
    match = match_sensors("the recordings", len(firsts), labels, listed)
    return Match(match.sensors, match.names, match.warnings + _order_warnings(labels, listed))


def _order_warnings(labels: Sequence[str], listed: SensorList) -> tuple[str, ...]:
    """A shell puts mic10 before mic2, which a sensor file with no names cannot correct."""
    numbered = sorted(labels, key=lambda label: (len(label), label))
    if listed.namings or list(labels) != sorted(labels) or list(labels) == numbered:
        return ()
    return (
        f"{listed.source} has no names, so its rows were taken in the order {', '.join(labels[:3])}, ...",
    )


def _file_labels(clips: Sequence[Clip]) -> tuple[str, ...]:
    """The shortest kind of name that tells the files apart."""
    paths = [clip.path.absolute() for clip in clips]
    for labels in ([path.stem for path in paths], [f"{path.parent.name}/{path.stem}" for path in paths]):
        if len(set(labels)) == len(labels):
            return tuple(label.encode(errors="replace").decode() for label in labels)
    twin = next(path for path, label in zip(paths, labels, strict=True) if labels.count(label) > 1)
    raise InputError(f"{twin}: shares its name with another recording; give one file for each sensor")


def _seismic_tracks(clips: Sequence[Clip]) -> tuple[list[Track], tuple[str, ...]]:
    """An instrument is a sensor, and its components are its tracks. With no station code, a file is one."""
    instruments: dict[str, dict[str, list[Clip]]] = {}
    for clip in clips:
        components = instruments.setdefault(clip.instrument if clip.station else str(clip.path), {})
        components.setdefault(clip.component, []).append(clip)
    tracks = [
        Track(row, tuple(pieces))
        for row, components in enumerate(instruments.values())
        for pieces in components.values()
    ]
    firsts = list({track.sensor: track.clips[0] for track in tracks}.values())
    if not all(clip.station for clip in firsts):
        return tracks, _file_labels(firsts)
    stations = tuple(clip.station for clip in firsts)
    return tracks, stations if len(set(stations)) == len(stations) else tuple(instruments)
