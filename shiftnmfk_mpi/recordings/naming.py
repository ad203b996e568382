"""Which channels of which clips make up each sensor, and what it is called."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from ..reading.matching import RECORDINGS, Pairing, find_names, match_sensors
from ..reading.sensor_list import SensorList
from ..support.errors import InputError
from ..support.folders import natural_key
from ..support.selecting import picked
from ..support.wording import brief_list
from .channels import without_housekeeping
from .clip import Clip, joined
from .series import FOLDER_DEPTHS, Series

# The ending of a name that says which channel it is. Such endings sort in the channels' order.
_CHANNEL = re.compile(r"(?:\d|(?<![a-z])(?:[a-dlr]|left|right))$", re.IGNORECASE)
# The middle letter of a SEED code for an accelerometer, which hears fewer small earthquakes than a seismometer.
_ACCELEROMETERS = ("N", "G")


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
    match: Pairing | None
    warnings: tuple[str, ...]
    left_out: tuple[str, ...] = ()


def wire(series: Series, listed: SensorList | None, channels: Sequence[str] | None) -> Wiring:
    """Join each recorder's consecutive clips, keep the `channels` that are asked for, and find each sensor's row."""
    left_out: tuple[str, ...] = ()
    if seismic := series[0][0].seismic:
        series, left_out = without_housekeeping(_picked_channels(series, channels))
    runs, overlaps = zip(*map(joined, series), strict=True)
    names = list(dict.fromkeys(own[0].station or own[0].path.name for own in _only(series, overlaps)))
    overlap = f"recordings overlap in time at {brief_list(names)}; the earlier one was used there"
    warnings = [overlap] if names else []
    if seismic:
        wiring = _wire_seismic(runs, listed)
    elif len(series) == 1:
        wiring = _wire_channels(runs[0], listed, channels)
    else:
        wiring = _wire_recorders(series, runs, listed, channels)
    return _listed_alone(wiring._replace(warnings=(*warnings, *wiring.warnings), left_out=left_out))


def _listed_alone(wiring: Wiring) -> Wiring:
    """Without the sensors that the sensor file lacks, whose files then shape neither the band nor the times."""
    if wiring.match is None or None not in wiring.match.rows:
        return wiring
    kept = [sensor for sensor, row in enumerate(wiring.match.rows) if row is not None]
    tracks = [
        replace(track, sensor=kept.index(track.sensor)) for track in wiring.tracks if track.sensor in kept
    ]
    names = tuple(wiring.names[sensor] for sensor in kept)
    match = Pairing([wiring.match.rows[sensor] for sensor in kept], names, wiring.match.warnings)
    return wiring._replace(tracks=tracks, names=names, match=match)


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
        match = Pairing(kept, tuple(namings[0][n] for n in kept) if namings else None, listed.warnings)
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
    """A recorder for each sensor, unless the sensor file has a row for each of its channels.

    A number picks a channel of each or, if all are mono, a recorder.
    """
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
    own = _rows_of_channels(runs, listed.namings[0]) if listed and listed.namings else {}
    if not own:
        return _matched(tracks, labels, listed)
    of_tracks = [own[t.sensor][t.channel] if t.sensor in own else labels[t.sensor] for t in tracks]
    sensors = list(dict.fromkeys(of_tracks))
    tracks = [
        replace(track, sensor=sensors.index(name)) for track, name in zip(tracks, of_tracks, strict=True)
    ]
    wiring = _matched(tracks, sensors, listed)
    if unsure := next((names for names in own.values() if not all(map(_CHANNEL.search, names))), None):
        warning = f"rows such as {brief_list(unsure)} were taken as one recorder's channels, in that order"
        wiring = wiring._replace(warnings=(*wiring.warnings, warning))
    return wiring


def _rows_of_channels(runs: Sequence[tuple[Clip, ...]], names: Sequence[str]) -> dict[int, list[str]]:
    """For each recorder whose name is in as many of the `names` as it has channels: those, in the channels' order."""
    found: dict[int, list[str]] = {}
    for depth in (0, *FOLDER_DEPTHS):
        recorders = find_names(names, [run[0].label(depth) for run in runs])
        for recorder, run in enumerate(runs):
            own = [name for name, each in zip(names, recorders, strict=True) if each == recorder]
            if len(own) == run[0].channels > 1:
                found[recorder] = sorted(own, key=natural_key) if all(map(_CHANNEL.search, own)) else own
        if found:
            break
    return found


def seismic_series(clips: Sequence[Clip]) -> Series:
    """By channel. With no station code, a file is an instrument."""
    series: dict[tuple[str, str], list[Clip]] = {}
    networks: dict[str, set[str]] = {}
    for clip in clips:
        networks.setdefault(clip.station, set()).update(filter(None, [_network(clip)]))
    for clip in clips:
        if not _network(clip) and len(networks[clip.station]) == 1:  # Some of its files lack the code.
            clip = replace(clip, instrument=min(networks[clip.station]) + clip.instrument)
        series.setdefault((_instrument(clip), clip.component), []).append(clip)
    return list(series.values())


def _network(clip: Clip) -> str:
    return clip.instrument.partition(".")[0]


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
    if not (twins and listed):
        return _matched(tracks, tuple(firsts) if twins else stations, listed)
    rivals = _rivals(firsts, listed)
    if unused := [name for own in rivals for name in sorted(own, key=lambda name: _merit(name, runs))[:-1]]:
        wiring = _wire_seismic([run for run in runs if _instrument(run[0]) not in unused], listed)
        used = [name for own in rivals for name in own if name not in unused]
        warning = (
            f"some stations have several instruments, so {brief_list(used)} served and {brief_list(unused)} did not; "
            "choose others with --channels"
        )
        return wiring._replace(warnings=(*wiring.warnings, warning))
    if not listed.has_channels:
        return _matched(tracks, tuple(firsts), listed)
    labels = tuple(name if name in twins else clip.station for name, clip in firsts.items())
    match = match_sensors(RECORDINGS, len(set(stations)), own := list(dict.fromkeys(stations)), listed, True)
    return _wiring(
        tracks, labels, Pairing([match.rows[own.index(each)] for each in stations], labels, match.warnings)
    )


def _rivals(firsts: dict[str, Clip], listed: SensorList) -> list[list[str]]:
    """The groups of instruments to which the sensor file gives one place."""
    groups: dict[object, list[str]] = {}
    if listed.namings and not listed.has_channels:
        keys: list = max(
            (find_names(list(firsts), names) for names in listed.namings), key=lambda rows: len(set(rows))
        )
    else:
        has_all = not listed.has_channels and len(listed.coordinates) >= len(firsts)
        keys = [None if has_all else clip.station for clip in firsts.values()]
    for name, key in zip(firsts, keys, strict=True):
        groups.setdefault(key, []).append(name)
    found = [
        own for key, own in groups.items() if key is not None and len(own) > 1 and not listed.tells_apart(own)
    ]
    for own in found:
        if len({_network(firsts[name]) for name in own}) > 1:
            raise InputError(
                f"{firsts[own[0]].path}: {brief_list(own)} are of different networks, and {listed.source} has one "
                "place for them; name its rows as NETWORK.STATION, or pick one with --channels"
            )
    return found


def _merit(instrument: str, runs: Sequence[tuple[Clip, ...]]) -> tuple[bool, int, float, str]:
    """A seismometer comes first, then the one whose channels recorded for longer, and then the faster.

    Last, the order of the codes settles it, by which HH wins over BH and EH.
    """
    clips = [clip for run in runs for clip in run if _instrument(clip) == instrument]
    is_seismometer = not (instrument.endswith(_ACCELEROMETERS) or clips[0].is_pressure)
    return is_seismometer, round(math.log2(sum(clip.duration for clip in clips))), clips[0].rate, instrument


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
        match = Pairing(list(firsts), None, listed.warnings)
    else:
        spelling = (
            max(spellings, key=lambda own: len(set(find_names(own, listed.namings[0]))))
            if listed.namings
            else labels
        )
        match = match_sensors(RECORDINGS, len(firsts), spelling, listed, may_lack=True)
    return _wiring(tracks, labels, match._replace(warnings=match.warnings + _order_warnings(labels, listed)))


def _wiring(tracks: list[Track], labels: tuple[str, ...], match: Pairing | None) -> Wiring:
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
