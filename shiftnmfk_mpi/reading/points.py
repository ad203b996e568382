"""Sensor positions in StationXML, dataless SEED, GPX, KML and GeoJSON, as a table of names and geographic places."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..support.errors import InputError
from ..support.textfile import read_text
from ..support.wording import counted
from .epochs import Epoch, stations_in
from .headings import name_rank
from .inventory import is_seed, read_inventory
from .splitting import Row
from .table import Table

_HEADER = ["name", "latitude", "longitude", "elevation (m)"]
_WGS84 = ("CRS84", "4326", "4979")

Point = tuple[str, ...] | None  # None stands for a feature that is no point.


def read_points(path: Path) -> tuple[Table, tuple[Epoch, ...]] | None:
    """With the stations' epochs. None for a file that is not XML, JSON or SEED. A row's line is a point's number."""
    warnings: list[str] = []
    epochs: list[Epoch] = []
    if not path.is_file():
        return None
    text = _as_station_xml(path) if is_seed(path) else read_text(path, warnings).lstrip()
    if text[:1] not in ("<", "{"):
        return None
    try:
        found = list(_geojson(path, _json(text)) if text[0] == "{" else _xml(path, text, epochs, warnings))
    except InputError:
        raise
    except (
        ValueError,
        ElementTree.ParseError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(f"{path}: is cut short or damaged ({str(error)[:60]}); save it again") from None
    points = list(dict.fromkeys(point for point in found if point))
    if not points:
        raise InputError(f"{path}: holds no points; give a station, waypoint or placemark for each sensor")
    rows = [Row(number, [*map(str.strip, point), ""][:4]) for number, point in enumerate(points, 1)]
    left_out = (
        [f"{counted(found.count(None), 'feature')} of {path.name} with no point"] if None in found else []
    )
    table = Table(
        path,
        rows,
        [Row(0, _HEADER)],
        [],
        0,
        ",",
        "point",
        left_out=left_out,
        warnings=warnings,
        row_word="point",
    )
    return table, tuple(epochs)


def _as_station_xml(path: Path) -> str:
    """ObsPy converts SEED, so that one set of rules places the channels of both formats."""
    try:
        if not (inventory := read_inventory(path)).networks:
            raise OSError("ObsPy finds no station in it")
        inventory.write(xml := io.BytesIO(), "STATIONXML")
    except ImportError:
        cure = "run pip install --upgrade 'shiftnmfk-mpi[seismic]'"
        raise InputError(f"{path}: is dataless SEED, which needs ObsPy; {cure}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: is dataless SEED that cannot be read ({error}); copy it again, or give StationXML"
        ) from None
    return xml.getvalue().decode()


def _json(text: str) -> dict[str, Any]:
    try:
        return json.loads(text)
    except ValueError:  # A list that was written by hand or by a loop often ends in a comma.
        return json.loads(re.sub(r'("(?:\\.|[^"\\])*")|,(?=\s*[\]}])', lambda found: found[1] or "", text))


def _xml(path: Path, text: str, epochs: list[Epoch], warnings: list[str]) -> Iterator[Point]:
    root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    kind = root.tag.rpartition("}")[2]
    if kind == "FDSNStationXML":
        for code, own in stations_in(root).items():
            epochs += own
            yield code, *map(repr, own[0].place)
    elif kind == "gpx":
        for each in root.iterfind("{*}wpt"):
            yield (
                each.findtext("{*}name", ""),
                each.get("lat", ""),
                each.get("lon", ""),
                each.findtext("{*}ele", ""),
            )
        yield from [None] * len(root.findall("{*}trk") + root.findall("{*}rte"))
    elif kind == "kml":
        yield from map(_placemark, root.iterfind(".//{*}Placemark"))
        if any(
            (mode.text or "").strip().startswith("relativeTo")
            for mode in root.iterfind(".//{*}Point/{*}altitudeMode")
        ):
            warnings.append(
                f"{path}: its heights are above the ground (relativeToGround) and were taken as elevations, as if the "
                "ground were level; if it is not, save it with absolute altitudes"
            )
    else:
        raise InputError(
            f"{path}: is XML of a kind that is not read; give StationXML, GPX, KML, GeoJSON or a table"
        )


def _placemark(placemark: ElementTree.Element) -> Point:
    if (point := placemark.find(".//{*}Point")) is None:
        return None
    longitude, latitude, *height = point.findtext("{*}coordinates", "").split(",")
    # Google Earth writes a height of zero for a point on the ground.
    is_stated = point.findtext("{*}altitudeMode") == "absolute" or any(map(float, height))
    return placemark.findtext("{*}name", ""), latitude, longitude, *height[:is_stated]


def _geojson(path: Path, content: dict[str, Any]) -> Iterator[Point]:
    if "features" not in content:
        raise InputError(f"{path}: is JSON but no GeoJSON FeatureCollection; give one, or a table")
    if content.get("crs") and not any(name in json.dumps(content["crs"]) for name in _WGS84):
        raise InputError(
            f"{path}: is not in WGS84 degrees; export it so, or as a table of easting and northing"
        )
    for feature in content["features"]:
        geometry, own = feature.get("geometry") or {}, feature.get("properties") or {}
        if geometry.get("type") != "Point":
            yield None
            continue
        ranked = sorted((rank, key) for key in own if (rank := name_rank(key)) is not None)
        name = own[ranked[0][1]] if ranked else feature.get("id", "")
        longitude, latitude, *height = map(str, geometry["coordinates"])
        yield "" if name is None else str(name), latitude, longitude, *height
