"""The part of solutions.h5 that says what the restarts were computed from."""

import json
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.clocks import STEP, Clocks, StationDelays
from ..data.records import Kind, Records, Sensors
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from ..support.compiled import numerics_digest, processor
from ..support.errors import InputError
from ..support.version import __version__

FORMAT = 5
_BESIDE_VALUES = ("uncertainty", "skew")
_LIBRARIES = ("numpy", "scipy", "numba", "pyfftw", "nlopt", "h5py", "mpi4py")

# The version of each part that results depend on, by its name.
Software = dict[str, str]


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
    software
        The versions of all that did, in turn. Each row is stored with the index of its own.
    samples
        The length of `Solution.H`, or 0 for that of the records. It differs under --stretch.
    model
        What was chosen for spectra. Before format 4, nothing was.
    """

    records: Records
    settings: Settings
    guided: bool
    margin: int
    versions: Software
    software: tuple[Software, ...] = ()
    samples: int = 0
    model: Model = NO_CHOICE

    @property
    def fitted_shape(self) -> tuple[int, int]:
        return len(self.records.values), self.samples or self.records.values.shape[1]


@cache
def versions() -> Software:
    """The versions of all that results depend on. "numerics" tells apart checkouts that have one version number."""
    found = {"shiftnmfk": __version__, "numerics": numerics_digest(), "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found | {"processor": processor()}


def attributes(header: Header) -> dict[str, int | str]:
    """All of a header but the samples, in the form in which it is stored and can be compared."""
    return {
        "format": FORMAT,
        "guided": int(header.guided),
        "margin": int(header.margin),
        "samples": int(header.samples),
        "model": json.dumps(header.model._asdict()),
        "input": described(header.records),
        "settings": json.dumps(header.settings.values()),
        "versions": json.dumps(header.versions),
        "makers": json.dumps(header.software),
    }


def write_header(file: h5py.File, header: Header) -> None:
    """Put `header` into a new file."""
    file.attrs.update(attributes(header))
    file["V"] = header.records.values
    for name in _BESIDE_VALUES:
        if (array := getattr(header.records, name)) is not None:
            file[name] = array


def read_header(file: h5py.File) -> Header:
    """Read a header. Settings that this release lacks are ignored; those it adds take their defaults."""
    stored = file.attrs
    check_format(file, FORMAT)
    made_by = json.loads(stored["versions"])
    software = tuple(json.loads(stored["makers"])) if "makers" in stored else (made_by,)
    settings = Settings.from_values(json.loads(stored["settings"]))
    records = as_described(stored["input"], file["V"][()])
    records = replace(records, **{name: file[name][()] for name in _BESIDE_VALUES if name in file})
    return Header(
        records,
        settings,
        bool(stored["guided"]),
        int(stored["margin"]),
        made_by,
        software,
        int(stored.get("samples", 0)),
        Model(**json.loads(stored["model"])) if "model" in stored else NO_CHOICE,
    )


def check_format(file: h5py.File, newest: int) -> None:
    """Refuse a file of a later release."""
    if file.attrs["format"] > newest:
        raise InputError(
            f"{file.filename} has format {file.attrs['format']} and this release reads up to format {newest}: "
            "upgrade shiftnmfk-mpi"
        )


def with_software(earlier: Sequence[Software], more: Sequence[Software]) -> tuple[Software, ...]:
    """The `earlier`, and then those of `more` that are new."""
    return tuple({json.dumps(each): each for each in (*earlier, *more)}.values())


def described(records: Records) -> str:
    """All of the records but their samples, as JSON."""
    own = {
        name: value
        for name, value in vars(records).items()
        if name not in ("values", "components", "recordings", *_BESIDE_VALUES)
    }
    if (sensors := records.sensors) and sensors.responses:  # See `whereabouts`.
        own["sensors"] = replace(sensors, responses=Path(sensors.responses).name)
    return json.dumps(
        own | {name: own[name] and vars(own[name]) for name in ("sensors", "clocks", "delays")},
        default=np.ndarray.tolist,
    )


def as_described(text: str, values: np.ndarray | None = None) -> Records:
    """The inverse of `described`. What an earlier format lacks takes its default."""
    own: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in json.loads(text).items()
    }
    # Format 1 has no kind: it fitted even prepared records as they were.
    own |= {
        "sensors": own["sensors"] and _sensors(own["sensors"]),
        "clocks": own.get("clocks") and _clocks(own["clocks"]),
        "delays": own.get("delays")
        and StationDelays(**{name: np.array(each) for name, each in own["delays"].items()}),
        "kind": Kind(own.get("kind", Kind.AS_GIVEN)),
    }
    return Records(np.zeros((len(own["names"]), 0)) if values is None else values, **own)


def _clocks(stored: dict) -> Clocks:
    arrays: dict[str, Any] = {name: np.array(own) for name, own in stored.items()}
    return Clocks(
        **arrays | {"steps": np.array(list(map(tuple, stored["steps"])), STEP), "is_told": stored["is_told"]}
    )


def _sensors(placed: dict) -> Sensors:
    origin = placed["origin"] and tuple(placed["origin"])
    corrections = np.array(placed["corrections"]) if placed.get("corrections") else None
    return Sensors(
        np.array(placed["positions"], dtype=float),
        tuple(placed["axes"]),
        origin,
        corrections,
        placed.get("unit"),
        placed.get("responses"),
    )
