"""A catalogue's events as text: CSV, GeoJSON, QuakeML and Raven's selection table."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from scipy.special import chdtri

from ..data.answer import Catalog
from ..data.geodesy import from_user
from ..data.index import file_starts
from ..data.records import Records
from ..data.tables import csv_rows
from ..support.selecting import utc_text
from ..support.tables import table_text
from .files import json_text
from .traces import has_files, recorded_times

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_AXES = ("east", "north", "up")
_LONGEST_CODE = 8  # Of a station in QuakeML.
# A selection reaches this many samples beyond its event at either end.
_SELECTED_SAMPLES = 10
_RAVEN_COLUMNS = (
    "Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)", "Annotation",
)  # fmt: skip
LEVEL = 95


class Part(NamedTuple):
    """Some consecutive `events` of a catalogue, with their `arrivals` and, where known, those arrivals' `pieces`.

    The last are rows of the recordings' index.
    """

    head: Records
    axes: tuple[str, ...]
    events: np.ndarray
    arrivals: np.ndarray
    pieces: np.ndarray | None


class Export(NamedTuple):
    """A file that holds an `opening`, the `text` of each part with a `joint` between them, and a `closing`."""

    name: str
    opening: str
    text: Callable[[Part], str]
    joint: str = ""
    closing: str = ""


def tables_of(found: Catalog) -> list[Export]:
    return [
        Export("events.csv", table_text([found.events.dtype.names or ()]), _event_rows),
        Export("arrivals.csv", table_text([found.arrivals.dtype.names or ()]), _arrival_rows),
    ]


def exports_of(found: Catalog) -> list[Export]:
    """The files for other programs that suit this catalogue."""
    exports = []
    if found.axes[0] == "latitude":
        opening = '{"type": "FeatureCollection", "features": ['
        exports.append(Export("events.geojson", opening, _features, ", ", "]}\n"))
        if found.head.dated:
            exports.append(_quakeml(found))
    if not found.head.seismic:
        in_files = ["Begin Path", "File Offset (s)"] if has_files(found.head) else []
        opening = "\t".join([*_RAVEN_COLUMNS, *found.axes, "Doubtful", *in_files]) + "\n"
        exports.append(Export("events.selections.txt", opening, _selections))
    return exports


def _event_rows(part: Part) -> str:
    return table_text(csv_rows(part.events))


def _arrival_rows(part: Part) -> str:
    return table_text(part.arrivals.tolist())


def _features(part: Part) -> str:
    """A point for each event, with the other columns of events.csv as its properties (RFC 7946).

    The elevation is one of those. A third coordinate would be above the ellipsoid, and sensor files give sea level.
    """
    features = []
    for row in csv_rows(part.events):
        own = dict(zip(part.events.dtype.names or (), row, strict=True))
        latitude, longitude = (own.pop(axis) for axis in part.axes[:2])
        point = {"type": "Point", "coordinates": [_signed(longitude), latitude]}
        features.append({"type": "Feature", "id": own["event"], "geometry": point, "properties": own})
    return ", ".join(map(json_text, features))


def _quakeml(found: Catalog) -> Export:
    """QuakeML 1.2, with each event's origin, magnitude and picks. Plain text is far quicker than ObsPy's objects."""
    stem = "smi:local/shiftnmfk/" + hashlib.sha256(found.events["time"].tobytes()).hexdigest()[:8]
    opening = (
        '<?xml version="1.0" encoding="utf-8"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n<eventParameters publicID="{stem}">\n'
    )
    return Export(
        "events.quakeml.xml", opening, partial(_quakes, stem), "", "</eventParameters>\n</q:quakeml>\n"
    )


def _quakes(stem: str, part: Part) -> str:
    assert part.head.sensors is not None
    places = dict(zip(part.head.names, part.head.sensors.positions[:, :2], strict=True))
    numbers = {name: number for number, name in enumerate(part.head.names, 1)}
    texts = []
    for event, own in _with_arrivals(part):
        arrivals = part.arrivals[own]
        ids = (
            arrivals["sensor"]
            if part.pieces is None or not part.head.seismic
            else np.char.decode(part.pieces["code"][own])
        )
        used = np.array([places[name] for name in arrivals["sensor"][np.isfinite(arrivals["residual"])]])
        gap = _azimuthal_gap(used - from_user(part.head.sensors, [event["latitude"], event["longitude"]]))
        streams = [
            _waveform_id(code, numbers[name])
            for code, name in zip(ids.tolist(), arrivals["sensor"], strict=True)
        ]
        texts.append(_quake(f"{stem}/{event['event']}", event, arrivals, streams, gap))
    return "".join(texts)


def _azimuthal_gap(offsets: np.ndarray) -> float:
    """The widest angle, in degrees, in which there is none of the stations at these `offsets` (N, 2)."""
    azimuths = np.sort(np.degrees(np.arctan2(*offsets.T)))
    return round(float(np.diff(azimuths, append=azimuths[0] + 360).max()), 1)


def _selections(part: Part) -> str:
    """Each event boxed in time and frequency, in the file and the channel that heard it first.

    An event whose sound was not measured reaches to its last arrival, over the whole band. Raven counts time through
    one recorder's files, with no gaps. Without an index, that is the records' own time.
    """
    head, lines, spare = part.head, [], _SELECTED_SAMPLES / part.head.samples_per_unit
    late = recorded_times(head, part.arrivals) - part.arrivals["time"]
    for event, own in _with_arrivals(part):
        first = own.start + part.arrivals["time"][own].argmin()
        times = part.arrivals["time"][own] + late[first]
        channel, zero = head.names.index(part.arrivals["sensor"][first]), head.start - head.skipped
        before, last, in_file = 0.0, np.inf, []
        if part.pieces is not None:
            piece = part.pieces[first]
            channel, zero = piece["channel"], float(file_starts(piece))
            before, last = piece["before"], (piece["first"] + piece["frames"]) / piece["rate"]
        is_measured = np.isfinite(event["duration"])
        ends = times.min() + event["duration"] if is_measured else times.max()
        begin, end = np.clip([times.min() - zero - spare, ends - zero + spare], 0, last)
        band = (
            (round(event[name], 1) for name in ("low_hz", "high_hz"))
            if is_measured
            else head.band or (0.0, 0.0)
        )
        if part.pieces is not None and has_files(head):
            in_file = [re.sub(r"[\t\r\n]", "?", piece["path"].decode(errors="replace")), f"{begin:.4f}"]
        cells = [
            event["event"], "Spectrogram 1", channel + 1, f"{before + begin:.4f}", f"{before + end:.4f}",
            *band, f"source {event['source']}", *(event[axis] for axis in part.axes),
            event["doubtful"], *in_file,
        ]  # fmt: skip
        lines.append("\t".join(map(str, cells)) + "\n")
    return "".join(lines)


def _with_arrivals(part: Part) -> Iterator[tuple[np.void, slice]]:
    """Other programs would count an echo as an event, so those are left out."""
    ends = np.searchsorted(part.arrivals["event"], part.events["event"], "right").tolist()
    pairs = zip(part.events, map(slice, [0, *ends], ends), strict=True)
    return ((event, own) for event, own in pairs if not event["echo_of"])


def _signed(longitude: float) -> float:
    return longitude - 360 if longitude > 180 else longitude


def _quantity(name: str, value: object, std: float) -> str:
    return f"<{name}><value>{value}</value><uncertainty>{std}</uncertainty></{name}>"


def _waveform_id(name: str, number: int) -> str:
    """From a channel's full id, or else from the name of the sensor with this `number`.

    A code that QuakeML cannot hold is cut and ends in that number, as `AudioM~2`. The resource id then has the name.
    """
    codes = name.split(".") if name.count(".") == 3 else ["", name]
    fitted = [_fitted(code, f"~{number}") for code in codes]
    keys = "networkCode", "stationCode", "locationCode", "channelCode"
    pairs = " ".join(f"{key}={quoteattr(code)}" for key, code in zip(keys, fitted, strict=False))
    if fitted == codes:
        return f"<waveformID {pairs}/>"
    # The schema allows no percent sign there.
    escaped = quote(name, safe="", errors="surrogateescape").replace("%", "=")
    return f"<waveformID {pairs}>smi:local/sensor/{escaped}</waveformID>"


def _fitted(code: str, ending: str) -> str:
    """A code with a tilde of its own gets the `ending` too, or it could equal another sensor's."""
    if len(code) <= _LONGEST_CODE and "~" not in code and not _NOT_IN_XML.search(code):
        return code
    return _NOT_IN_XML.sub("?", code)[: _LONGEST_CODE - len(ending)] + ending


def _quake(name: str, event: np.void, arrivals: np.ndarray, streams: list[str], gap: float) -> str:
    picks, used = [], []
    for i, (_, _, wave, time, std, residual, *_) in enumerate(arrivals.tolist()):
        picks.append(
            f'<pick publicID="{name}/pick/{i}">{_quantity("time", utc_text(time), std)}{streams[i]}'
            f"<phaseHint>{wave or 'P'}</phaseHint><evaluationMode>automatic</evaluationMode></pick>\n"
        )
        fit = (
            "<timeWeight>0</timeWeight>" if np.isnan(residual) else f"<timeResidual>{residual}</timeResidual>"
        )
        used.append(
            f'<arrival publicID="{name}/arrival/{i}"><pickID>{name}/pick/{i}</pickID>'
            f"<phase>{wave or 'P'}</phase>{fit}</arrival>\n"
        )
    doubts = (
        f"; {'doubtful' if event['doubtful'] else 'position'}: {event['doubts']}" if event["doubts"] else ""
    )
    has_depth = "depth" in (event.dtype.names or ())
    return (
        f'<event publicID="{name}"><preferredOriginID>{name}/origin</preferredOriginID>'
        f"<typeCertainty>{'suspected' if event['doubtful'] else 'known'}</typeCertainty>"
        f"<comment><text>source {event['source']}{doubts}</text></comment>\n"
        f'<origin publicID="{name}/origin">{_quantity("time", event["utc"], event["time_std"])}'
        + _quantity("latitude", event["latitude"], event["latitude_std"])
        + _quantity("longitude", _signed(event["longitude"]), event["longitude_std"])
        + (_quantity("depth", event["depth"], event["elevation_std"]) if has_depth else "")
        + _uncertainty(event)
        + f"<quality><usedPhaseCount>{event['arrivals']}</usedPhaseCount><standardError>{event['rms']}</standardError>"
        f"<azimuthalGap>{gap}</azimuthalGap></quality><evaluationMode>automatic</evaluationMode>\n{''.join(used)}</origin>\n"
        f"{_magnitude(name, event)}{''.join(picks)}</event>\n"
    )


def _uncertainty(event: np.void) -> str:
    """Of an origin in space."""
    if "cov_up_up" not in (event.dtype.names or ()):
        return ""
    pairs = [[sorted((i, j)) for j in range(3)] for i in range(3)]
    covariance = np.array([[event[f"cov_{_AXES[i]}_{_AXES[j]}"] for i, j in row] for row in pairs])
    if not np.isfinite(covariance).all():
        return ""
    shape = "".join(f"<{name}>{value:.6g}</{name}>" for name, value in ellipsoid(covariance).items())
    return (
        f"<originUncertainty><confidenceEllipsoid>{shape}</confidenceEllipsoid><confidenceLevel>{LEVEL}</confidenceLevel>"
        "<preferredDescription>confidence ellipsoid</preferredDescription></originUncertainty>"
    )


def _magnitude(name: str, event: np.void) -> str:
    if "magnitude" not in (event.dtype.names or ()) or np.isnan(event["magnitude"]):
        return ""
    size = _quantity("mag", round(event["magnitude"], 2), round(event["magnitude_std"], 2))
    return (
        f'<preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID><magnitude publicID="{name}/magnitude">{size}'
        f"<type>{event['magnitude_type']}</type><originID>{name}/origin</originID>"
        "<evaluationMode>automatic</evaluationMode></magnitude>\n"
    )


def ellipsoid(covariance: np.ndarray) -> dict[str, float]:
    """By QuakeML's names, for a `covariance` (3, 3) in metres east, north and up.

    The angles are in degrees. They turn north, east and down into the major, the minor and the intermediate axis:
    first by the azimuth, then down by the plunge, and last about the major axis.
    """
    turn = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    variances, axes = np.linalg.eigh(turn @ covariance @ turn.T)
    minor, major = axes[:, 0], axes[:, 2] * (1 if axes[2, 2] >= 0 else -1)
    azimuth, plunge = np.arctan2(major[1], major[0]), np.arcsin(min(major[2], 1))
    level = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    rotation = np.arctan2(minor @ np.cross(major, level), minor @ level)
    lengths = np.sqrt(np.maximum(variances, 0) * chdtri(3, 1 - LEVEL / 100))
    return {
        "semiMajorAxisLength": lengths[2], "semiMinorAxisLength": lengths[0], "semiIntermediateAxisLength": lengths[1],
        "majorAxisPlunge": np.degrees(plunge), "majorAxisAzimuth": np.degrees(azimuth) % 360,
        "majorAxisRotation": np.degrees(rotation) % 180,
    }  # fmt: skip
