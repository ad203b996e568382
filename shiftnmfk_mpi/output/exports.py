"""A catalogue in the formats of other tools: GeoJSON, QuakeML and Raven's selection table."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..data.catalog import Catalog
from ..support.atomic import replacing
from ..support.selecting import utc_text
from .files import write_json

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_LONGEST_CODE = 8  # Of a station in QuakeML.
# A selection reaches this many samples beyond its event's first and last arrival.
_SELECTED_SAMPLES = 10


def write_geojson(path: Path, found: Catalog) -> None:
    """A point for each event, with the other columns of events.csv as its properties (RFC 7946)."""
    features = []
    for row in found.events.tolist():
        own = dict(zip(found.events.dtype.names or (), row, strict=True))
        latitude, longitude, *elevation = (own.pop(axis) for axis in found.axes)
        point = {"type": "Point", "coordinates": [_signed(longitude), latitude, *elevation]}
        features.append({"type": "Feature", "id": own["event"], "geometry": point, "properties": own})
    write_json(path, {"type": "FeatureCollection", "features": features}, indent=None)


def write_quakeml(path: Path, found: Catalog) -> None:
    """QuakeML 1.2, with each event's origin, picks and arrivals. Plain text is far quicker than ObsPy's objects."""
    stem = "smi:local/shiftnmfk/" + hashlib.sha256(found.events["time"].tobytes()).hexdigest()[:8]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="utf-8"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
            f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n<eventParameters publicID="{stem}">\n'
        )
        for event, arrivals in _with_arrivals(found):
            file.write(_quake(f"{stem}/{event['event']}", event, arrivals))
        file.write("</eventParameters>\n</q:quakeml>\n")


def write_raven(path: Path, found: Catalog) -> None:
    """Each event from its first arrival to its last, in the channel that heard it first.

    Times count from the start of the recordings, whatever `prepare` skipped of them.
    """
    header = [
        "Selection",
        "View",
        "Channel",
        "Begin Time (s)",
        "End Time (s)",
        "Low Freq (Hz)",
        "High Freq (Hz)",
    ]
    lines, spare = (
        ["\t".join([*header, "Annotation", *found.axes, "Doubtful"])],
        _SELECTED_SAMPLES / found.head.samples_per_unit,
    )
    for event, arrivals in _with_arrivals(found):
        times = arrivals["time"] - found.head.start + found.head.skipped
        channel = found.head.names.index(arrivals["sensor"][times.argmin()]) + 1
        cells = [
            event["event"],
            "Spectrogram 1",
            channel,
            f"{max(times.min() - spare, 0):.4f}",
            f"{times.max() + spare:.4f}",
        ]
        cells += [
            *(found.head.band or (0.0, 0.0)),
            f"source {event['source']}",
            *(event[axis] for axis in found.axes),
            event["doubtful"],
        ]
        lines.append("\t".join(map(str, cells)))
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _with_arrivals(found: Catalog) -> Iterator[tuple[np.void, np.ndarray]]:
    arrivals = found.arrivals.view(np.ndarray)
    ends = np.searchsorted(arrivals["event"], found.events["event"], "right")
    return zip(found.events.view(np.ndarray), np.split(arrivals, ends), strict=False)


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
