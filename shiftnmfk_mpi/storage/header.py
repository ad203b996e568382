"""The part of solutions.h5 that says what the restarts were computed from."""

import json
import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata

import h5py
import numpy as np

from .. import __version__
from ..data.records import Kind, Records, Sensors
from ..settings import Settings
from ..support.errors import InputError

FORMAT = 2
_LIBRARIES = ("numpy", "scipy", "numba", "pyfftw", "nlopt", "h5py", "mpi4py")


@dataclass(frozen=True)
class Header:
    """A job's input and settings.

    Attributes
    ----------
    guided
        Whether the sensor positions and the medium shaped the restarts.
    margin
        The width of `Solution.H_margin`.
    versions
        Of the software that last wrote restarts.
    """

    records: Records
    settings: Settings
    guided: bool
    margin: int
    versions: dict[str, str]


@cache
def versions() -> dict[str, str]:
    """The versions of this package and of the libraries that its results depend on."""
    found = {"shiftnmfk": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def attributes(header: Header) -> dict[str, int | str]:
    """All of a header but the samples, in the form in which it is stored and can be compared."""
    records, sensors = header.records, header.records.sensors
    described = {
        "names": records.names,
        "rate": records.rate,
        "start": records.start,
        "prepared": records.prepared,
        "warnings": records.warnings,
        "axis": records.axis,
        "kind": records.kind,
        "seismic": records.seismic,
        "waves": records.waves,
        "sensors": sensors and vars(sensors),
    }
    return {
        "format": FORMAT,
        "guided": int(header.guided),
        "margin": int(header.margin),
        "input": json.dumps(described, default=np.ndarray.tolist),
        "settings": json.dumps(header.settings.values()),
        "versions": json.dumps(header.versions),
    }


def write_header(file: h5py.File, header: Header) -> None:
    """Put `header` into a new file."""
    file.attrs.update(attributes(header))
    file["V"] = header.records.values


def read_header(file: h5py.File) -> Header:
    """Read a header. Settings that this release lacks are ignored; those it adds take their defaults."""
    stored = file.attrs
    if stored["format"] > FORMAT:
        raise InputError(
            f"{file.filename} has format {stored['format']} and this release reads up to format {FORMAT}: "
            "upgrade shiftnmfk-mpi"
        )
    described = json.loads(stored["input"])
    placed = described["sensors"]
    records = Records(
        values=file["V"][()],
        names=tuple(described["names"]),
        rate=described["rate"],
        start=described["start"],
        prepared=described["prepared"],
        sensors=placed and _sensors(placed),
        warnings=tuple(described["warnings"]),
        axis=described.get("axis"),
        kind=Kind(
            described.get("kind", Kind.AS_GIVEN)
        ),  # Format 1 fitted even prepared records as they were.
        seismic=described.get("seismic", False),
        waves=described.get("waves", 1),
    )
    settings = Settings.from_values(json.loads(stored["settings"]))
    return Header(
        records, settings, bool(stored["guided"]), int(stored["margin"]), json.loads(stored["versions"])
    )


def _sensors(placed: dict) -> Sensors:
    origin = placed["origin"] and tuple(placed["origin"])
    corrections = np.array(placed["corrections"]) if placed.get("corrections") else None
    return Sensors(np.array(placed["positions"], dtype=float), tuple(placed["axes"]), origin, corrections)
