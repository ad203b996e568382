"""A catalogue's events as text: CSV, GeoJSON, QuakeML and Raven's selection table."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from ..data.catalog import Catalog
from ..data.records import Records
from ..support.selecting import utc_text
from ..support.tables import table_text
from .files import json_text

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_LONGEST_CODE = 8  # Of a station in QuakeML.
# A selection reaches this many samples beyond its event's first and last arrival.
_SELECTED_SAMPLES = 10
_RAVEN_COLUMNS = (
    "Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)", "Annotation",
)  # fmt: skip


class Part(NamedTuple):
    """Some consecutive `events` of a catalogue, with their `arrivals`."""

    head: Records
    axes: tuple[str, ...]
    events: np.ndarray
    arrivals: np.ndarray


class Export(NamedTuple):
    """A file that holds an `opening`, the `text` of each part with a `joint` between them, and a `closing`."""

    name: str
    opening: str
    text: Callable[[Part], str]
    joint: str = ""
    closing: str = ""


def exports_of(found: Catalog) -> list[Export]:
    """The files that suit this catalogue."""
    exports = [
        Export("events.csv", table_text([found.events.dtype.names or ()]), _event_rows),
        Export("arrivals.csv", table_text([found.arrivals.dtype.names or ()]), _arrival_rows),
    ]
    if found.axes[0] == "latitude":
        opening = '{"type": "FeatureCollection", "features": ['
        exports.append(Export("events.geojson", opening, _features, ", ", "]}\n"))
        if found.head.dated:
            exports.append(_quakeml(found))
    if not found.head.seismic:
        opening = "\t".join([*_RAVEN_COLUMNS, *found.axes, "Doubtful"]) + "\n"
        exports.append(Export("events.selections.txt", opening, _selections))
    return exports


def _event_rows(part: Part) -> str:
    return table_text(part.events.tolist())


def _arrival_rows(part: Part) -> str:
    return table_text(part.arrivals.tolist())


def _features(part: Part) -> str:
    """A point for each event, with the other columns of events.csv as its properties (RFC 7946)."""
    features = []
    for row in part.events.tolist():
        own = dict(zip(part.events.dtype.names or (), row, strict=True))
        latitude, longitude, *elevation = (own.pop(axis) for axis in part.axes)
        point = {"type": "Point", "coordinates": [_signed(longitude), latitude, *elevation]}
        features.append({"type": "Feature", "id": own["event"], "geometry": point, "properties": own})
    return ", ".join(map(json_text, features))


def _quakeml(found: Catalog) -> Export:
    """QuakeML 1.2, with each event's origin, picks and arrivals. Plain text is far quicker than ObsPy's objects."""
    stem = "smi:local/shiftnmfk/" + hashlib.sha256(found.events["time"].tobytes()).hexdigest()[:8]
    opening = (
        '<?xml version="1.0" encoding="utf-8"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n<eventParameters publicID="{stem}">\n'
    )
    return Export(
        "events.quakeml.xml", opening, partial(_quakes, stem), "", "</eventParameters>\n</q:quakeml>\n"
    )


def _quakes(stem: str, part: Part) -> str:
    return "".join(_quake(f"{stem}/{event['event']}", event, own) for event, own in _with_arrivals(part))


def _selections(part: Part) -> str:
    """Each event from its first arrival to its last, in the channel that heard it first.

    Times count from the start of the recordings, whatever `prepare` skipped of them.
    """
    head, lines, spare = part.head, [], _SELECTED_SAMPLES / part.head.samples_per_unit
    for event, arrivals in _with_arrivals(part):
        times = arrivals["time"] - head.start + head.skipped
        channel = head.names.index(arrivals["sensor"][times.argmin()]) + 1
        ends = f"{max(times.min() - spare, 0):.4f}", f"{times.max() + spare:.4f}"
        cells = [
            event["event"], "Spectrogram 1", channel, *ends, *(head.band or (0.0, 0.0)), f"source {event['source']}",
            *(event[axis] for axis in part.axes), event["doubtful"],
        ]  # fmt: skip
        lines.append("\t".join(map(str, cells)) + "\n")
    return "".join(lines)


def _with_arrivals(part: Part) -> Iterator[tuple[np.void, np.ndarray]]:
    ends = np.searchsorted(part.arrivals["event"], part.events["event"], "right")
    return zip(part.events, np.split(part.arrivals, ends), strict=False)


def _signed(longitude: float) -> float:
    return longitude - 360 if longitude > 180 else longitude


def _quantity(name: str, value: object, std: float) -> str:
    return f"<{name}><value>{value}</value><uncertainty>{std}</uncertainty></{name}>"


def _quake(name: str, event: np.void, arrivals: np.ndarray) -> str:
    picks, used = [], []
    for i, (_, sensor, wave, time, std, residual) in enumerate(arrivals.tolist()):
        codes = _NOT_IN_XML.sub("?", sensor).split(".")
        network, station = codes[:2] if len(codes) == 4 else ("", ".".join(codes))
        picks.append(
            f'<pick publicID="{name}/pick/{i}">{_quantity("time", utc_text(time), std)}<waveformID networkCode='
            f"{quoteattr(network[:_LONGEST_CODE])} stationCode={quoteattr(station[:_LONGEST_CODE])}/>"
            f"<phaseHint>{wave or 'P'}</phaseHint><evaluationMode>automatic</evaluationMode></pick>\n"
        )
        fit = (
            "<timeWeight>0</timeWeight>" if np.isnan(residual) else f"<timeResidual>{residual}</timeResidual>"
        )
        used.append(
            f'<arrival publicID="{name}/arrival/{i}"><pickID>{name}/pick/{i}</pickID>'
            f"<phase>{wave or 'P'}</phase>{fit}</arrival>\n"
        )
    doubts = f"; doubtful: {event['doubts']}" * bool(event["doubtful"])
    has_depth = "depth" in (event.dtype.names or ())
    return (
        f'<event publicID="{name}"><preferredOriginID>{name}/origin</preferredOriginID>'
        f"<typeCertainty>{'suspected' if event['doubtful'] else 'known'}</typeCertainty>"
        f"<comment><text>source {event['source']}{doubts}</text></comment>\n"
        f'<origin publicID="{name}/origin">{_quantity("time", event["utc"], event["time_std"])}'
        + _quantity("latitude", event["latitude"], event["latitude_std"])
        + _quantity("longitude", _signed(event["longitude"]), event["longitude_std"])
        + (_quantity("depth", event["depth"], event["elevation_std"]) if has_depth else "")
        + f"<quality><usedPhaseCount>{event['arrivals']}</usedPhaseCount><standardError>{event['rms']}</standardError>"
        f"</quality><evaluationMode>automatic</evaluationMode>\n{''.join(used)}</origin>\n{''.join(picks)}</event>\n"
    )
