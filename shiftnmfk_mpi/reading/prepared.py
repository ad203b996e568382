"""Reading the HDF5 file of `prepare`, whole or in windows."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.archive import Archive
from ..data.records import Kind, Records, Sensors
from ..settings.reading import ReadSettings
from ..storage.prepared import CONTENT, FORMAT
from ..storage.whereabouts import with_index
from ..support.errors import InputError
from ..support.limits import check_size
from .containers import container_kind, open_arrays
from .observed import Observed
from .picking import starting_at, window_of


def is_prepared(arrays: Mapping[str, Any]) -> bool:
    """Whether these arrays, from `open_arrays`, are those of a prepared file."""
    return "content" in arrays and str(arrays["content"]) == CONTENT


def load_prepared(path: Path, arrays: Mapping[str, Any], settings: ReadSettings) -> Observed:
    """The content of a prepared file from --start to --end, from its open arrays."""
    head, (sensors, samples) = _head(path, arrays), arrays["values"].shape
    observed = Observed(**{each.name: getattr(head, each.name) for each in fields(Observed)})
    part = window_of(str(path), observed, samples, settings)
    check_size(
        str(path),
        sensors,
        part.stop - part.start,
        "use `shiftnmfk catalog`, or pick a part with --start and --end",
    )
    values, components = _samples(arrays, part.start, part.stop)
    return starting_at(replace(observed, values=values, components=components), part, samples)


def holds_prepared(path: Path) -> bool:
    """Whether `prepare` wrote this file."""
    if path.is_dir() or container_kind(path) != "hdf5":
        return False
    with open_arrays(path, "hdf5") as arrays:
        return is_prepared(arrays)


def open_archive(path: Path) -> Archive:
    """A prepared file, of which no sample is read yet."""
    if not holds_prepared(path):
        raise InputError(
            f"{path}: is no prepared file or recording; give audio, miniSEED or SAC files, or a file from `prepare`"
        )
    with open_arrays(path, "hdf5") as arrays:
        samples, digest = partial(_read_window, path.absolute()), str(arrays.get("digest", ""))
        length, file = arrays["values"].shape[1], arrays["values"].file
        recorded = (
            [range(*own) for own in file["recorded"][()].tolist()] if "recorded" in file else [range(length)]
        )
        return Archive(_head(path, arrays), length, samples, recorded, digest)


def _head(path: Path, arrays: Mapping[str, Any]) -> Records:
    if int(arrays["format"]) > FORMAT:
        raise InputError(f"{path}: has format {arrays['format']}, not {FORMAT}; upgrade, or prepare it again")

    def texts(name: str) -> tuple[str, ...]:
        return tuple(arrays[name].asstr()[()]) if name in arrays else ()

    sensors, band = None, arrays["values"].file.attrs.get("band")
    if "positions" in arrays:
        origin = tuple(arrays["origin"][()].tolist()) if "origin" in arrays else None
        corrections = arrays["corrections"][()] if "corrections" in arrays else None
        unit, responses = (arrays["values"].file.attrs.get(name) or None for name in ("unit", "responses"))
        sensors = Sensors(arrays["positions"][()], texts("axes"), origin, corrections, unit, responses)
    head = Records(
        values=np.zeros((len(arrays["values"]), 0)),
        names=texts("names"),
        rate=float(arrays["rate"]),
        start=float(arrays["start"]),
        prepared=True,
        sensors=sensors,
        warnings=texts("warnings"),
        files=(path.name, *texts("files")),
        left_out=texts("left_out"),
        kind=Kind.ONSETS if arrays["onset"] else Kind.ENVELOPE,
        seismic=bool(arrays.get("seismic", arrays["start"])),  # In format 1, only seismic files had a clock.
        pressure=bool(arrays.get("pressure", False)),
        choice=str(arrays["values"].file.attrs.get("choice", "")),
        band=None if band is None else tuple(band.tolist()),
        timing=str(arrays["values"].file.attrs.get("timing", "")),
        timezone=arrays["values"].file.attrs.get("timezone") or None,
        skipped=float(arrays.get("skipped", 0)),
    )
    return with_index(head, arrays["values"].file)


def _samples(arrays: Mapping[str, Any], first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
    components = arrays["components"][..., first:end] if "components" in arrays else None
    return np.asarray(arrays["values"][:, first:end], dtype=float), components


def _read_window(path: Path, first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
    with open_arrays(path, "hdf5") as arrays:
        return _samples(arrays, first, end)
