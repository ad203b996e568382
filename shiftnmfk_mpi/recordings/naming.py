"""Which channels of which clips make up each sensor, and what it is called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from ..reading.matching import RECORDINGS, Match, find_names, match_sensors
from ..reading.sensor_list import SensorList
from ..support.errors import InputError
from ..support.selecting import picked
from ..support.wording import brief_list
from .channels import without_housekeeping
from .clip import Clip, joined
from .series import FOLDER_DEPTHS, Series


@dataclass(frozen=True)
class Track:
    """One channel of one sensor: the channel `channel` of each of its clips, and the `waves` that are sought on it."""

    sensor: int
    clips: tuple[Clip, ...]
    channel: int = 0
    waves: str = "PS"


class Wiring(NamedTuple):
    """The `tracks`, in the order of their sensors; those sensors' `names`; and their rows, if they were listed."""

    tracks: list[Track]
    names: tuple[str, ...]
    match: Match | None
    warnings: tuple[str, ...]
    left_out: tuple[str, ...] = ()


def wire(series: Series, listed: SensorList | None, channels: Sequence[str] | None) -> Wiring:
    """Join each recorder's consecutive clips, keep the `channels` that are asked for, and find each sensor's row."""
    left_out: tuple[str, ...] = ()
    if seismic := series[0][0].seismic:
        series, left_out = without_housekeeping(_picked_channels(series, channels))
    runs, overlaps = zip(*map(joined, series), strict=True)
    names = list(dict.fromkeys(own[0].station or own[0].path.name for own in _only(series, overlaps)))
    warnings = [f"recordings overlap in time at {brief_list(names)}; the earlier one was used there"] * bool(
        names
    )
    if seismic:
        wiring = _wire_seismic(runs, listed)
    elif len(series) == 1:
        wiring = _wire_channels(runs[0], listed, channels)
    else:
        wiring = _wire_recorders(series, runs, listed, channels)
    return wiring._replace(warnings=(*warnings, *wiring.warnings), left_out=left_out)


def _only(series: Series, wanted: Sequence[bool]) -> Series:
    return [own for own, kept in zip(series, wanted, strict=True) if kept]


def _wire_channels(
    run: tuple[Clip, ...], listed: SensorList | None, channels: Sequence[str] | None
) -> Wiring:
    """One recorder, whose channels are the sensors. The sensor file lists them all, or those that are kept."""
    total = run[0].channels
    all_listed = listed is not None and len(listed.coordinates) == total
    namings = listed.namings if listed and all_listed else ()
    codes = [(str(n + 1), *(names[n] for names in namings)) for n in range(total)]
    kept = picked("--channels", channels, codes) if channels else list(range(total))
    _check_count(len(kept), run[0])
    match = None
    if listed and all_listed:
        match = Match(kept, tuple(namings[0][n] for n in kept) if namings else None, listed.warnings)
    elif listed and len(listed.coordinates) < len(kept):
        raise InputError(
            f"{run[0].path}: has {len(kept)} channels but {listed.source} lists {len(listed.coordinates)} sensors; "
            "pick theirs with --channels"
        )
    elif listed:
        match = match_sensors(str(run[0].path), len(kept), None, listed)
    tracks = [Track(row, run, channel) for row, channel in enumerate(kept)]
    return _wiring(tracks, tuple(codes[n][0] for n in kept), match)


def _wire_recorders(
    series: Series,
    runs: Sequence[tuple[Clip, ...]],
    listed: SensorList | None,
    channels: Sequence[str] | None,
) -> Wiring:
    """A recorder for each sensor. A number picks a channel of each or, if all are mono, a recorder."""
    labels, is_mono = _labels(series), all(run[0].channels == 1 for run in runs)
    tracks = [Track(row, run, channel) for row, run in enumerate(runs) for channel in range(run[0].channels)]
    rows = find_names(labels, listed.namings[0]) if listed and listed.namings else [None] * len(labels)
    names = [
        label if row is None or not listed else listed.namings[0][row]
        for label, row in zip(labels, rows, strict=True)
    ]
    codes = [
        (str(1 + (t.sensor if is_mono else t.channel)), labels[t.sensor], names[t.sensor]) for t in tracks
    ]
    tracks = [tracks[i] for i in picked("--channels", channels, codes)] if channels else tracks
    return _matched(tracks, labels, listed)


def seismic_series(clips: Sequence[Clip]) -> Series:
    """By channel. With no station code, a file is an instrument."""
    series: dict[tuple[str, str], list[Clip]] = {}
    for clip in clips:
        series.setdefault((_instrument(clip), clip.component), []).append(clip)
    return list(series.values())


def _instrument(clip: Clip) -> str:
    return clip.instrument if clip.station else str(clip.path)


def _picked_channels(series: Series, channels: Sequence[str] | None) -> Series:
    if not channels:
        return series
    ids = [own[0].code.split(".") for own in series]
    codes = [(code[-1], code[-1][-1:], code[1], *(".".join(code[i:]) for i in range(3))) for code in ids]
    return [series[i] for i in picked("--channels", channels, codes)]


def _wire_seismic(runs: Sequence[tuple[Clip, ...]], listed: SensorList | None) -> Wiring:
    """An instrument is a sensor, and its components are its tracks."""
    firsts = {_instrument(run[0]): run[0] for run in runs}
    rows = {instrument: row for row, instrument in enumerate(firsts)}
    tracks = sorted((Track(rows[_instrument(run[0])], run) for run in runs), key=lambda track: track.sensor)
    stations = tuple(clip.station for clip in firsts.values())
    if not all(stations):
        return _matched(tracks, _labels([[clip] for clip in firsts.values()]), listed)
    twins = [instrument for instrument, clip in firsts.items() if stations.count(clip.station) > 1]
    if twins and listed and listed.tells_apart(twins):
        labels = tuple(name if name in twins else clip.station for name, clip in firsts.items())
        match = match_sensors(RECORDINGS, len(set(stations)), own := list(dict.fromkeys(stations)), listed)
        match = Match([match.rows[own.index(station)] for station in stations], labels, match.warnings)
        return _wiring(tracks, labels, match)
    if twins and listed and (listed.has_channels or len(listed.coordinates) < len(stations)):
        own = [name for name in twins if firsts[name].station == firsts[twins[0]].station]
        fullest = max(own, key=lambda name: sum(track.sensor == rows[name] for track in tracks))
        raise InputError(
            f"{firsts[own[0]].path}: its station has several instruments ({brief_list(own)}); pick one with "
            f"--channels, such as '{fullest.rpartition('.')[2]}?'"
        )
    return _matched(tracks, tuple(firsts) if twins else stations, listed)


def _matched(tracks: list[Track], labels: Sequence[str], listed: SensorList | None) -> Wiring:
    """Number the sensors that are left, and find each in the list by its label, its file's name or its folder's."""
    firsts = {track.sensor: track.clips[0] for track in tracks}
    _check_count(len(firsts), tracks[0].clips[0])
    rows = {sensor: row for row, sensor in enumerate(firsts)}
    tracks = [replace(track, sensor=rows[track.sensor]) for track in tracks]
    total, labels = len(labels), tuple(labels[sensor] for sensor in firsts)
    if listed is None:
        return _wiring(tracks, labels, None)
    spellings = (
        labels,
        [clip.instrument for clip in firsts.values()],
        *([clip.label(depth) for clip in firsts.values()] for depth in (0, *FOLDER_DEPTHS)),
    )
    for spelling in spellings:
        if any(len(set(find_names(spelling, names)) - {None}) == len(firsts) for names in listed.namings):
            return _wiring(tracks, labels, match_sensors(RECORDINGS, len(firsts), spelling, listed))
    if not listed.namings and len(listed.coordinates) == total:
        match = Match(list(firsts), None, listed.warnings)
    else:
        match = match_sensors(RECORDINGS, len(firsts), labels, listed)
    return _wiring(tracks, labels, match._replace(warnings=match.warnings + _order_warnings(labels, listed)))


def _wiring(tracks: list[Track], labels: tuple[str, ...], match: Match | None) -> Wiring:
    return Wiring(tracks, (match and match.names) or labels, match, match.warnings if match else ())


def _check_count(sensors: int, clip: Clip) -> None:
    if sensors < 2:
        raise InputError(
            f"{clip.path}: is one sensor; give a file for each sensor, or one with several channels"
        )


def _order_warnings(labels: Sequence[str], listed: SensorList) -> tuple[str, ...]:
    """A shell puts mic10 before mic2, which a sensor file with no names cannot correct."""
    numbered = sorted(labels, key=lambda label: (len(label), label))
    if listed.namings or list(labels) != sorted(labels) or list(labels) == numbered:
        return ()
    return (
        f"{listed.source} has no names, so its rows were taken in the order {', '.join(labels[:3])}, ...",
    )


def _labels(series: Series) -> tuple[str, ...]:
    """The shortest kind of name that tells the recorders apart."""
    stems = [_shared_stem(own) for own in series]
    in_folders = (
        [f"{own[0].label(depth)}/{stem}".strip("/") for own, stem in zip(series, stems, strict=True)]
        for depth in FOLDER_DEPTHS
    )
    for labels in (stems, *in_folders):
        if len(set(labels)) == len(labels) and all(labels):
            return tuple(label.encode(errors="replace").decode() for label in labels)
    twin = next(own[0].path for own, label in zip(series, labels, strict=True) if labels.count(label) > 1)
    raise InputError(f"{twin}: shares its name with another recording; give one file for each sensor")


def _shared_stem(own: list[Clip]) -> str:
    """The files' name, without the numbers that count them."""
    parts = [re.split(r"(\d+)", clip.path.stem if len(own) == 1 else clip.label(0)) for clip in own]
    columns = takewhile(lambda each: len(set(each)) == 1 or each[0].isdigit(), zip(*parts, strict=False))
    return "".join(each[0] for each in columns if len(set(each)) == 1).strip("_-. ")
