"""The HDF5 file that `prepare` writes and `run` reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import Kind, Records, Sensors
from ..storage.atomic import replacing
from .observed import Observed

_CONTENT = "shiftnmfk prepared records"
_FORMAT = 1


def save_prepared(path: Path, records: Records, provenance: Mapping[str, Any]) -> None:
    """Write the records, whole or not at all. `provenance` is kept as attributes, for people to read."""
    import h5py

    text = h5py.string_dtype()
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs.update(
            provenance, content=_CONTENT, format=_FORMAT, rate=records.rate, start=records.start
        )
        file.attrs["onset"] = records.kind == Kind.ONSETS
        file.create_dataset("values", data=records.values, fletcher32=True)
        file["names"] = np.array(records.names, dtype=text)
        file["warnings"] = np.array(records.warnings, dtype=text)
        if records.sensors is not None:
            file["positions"] = records.sensors.positions
            file["axes"] = np.array(records.sensors.axes, dtype=text)
            if records.sensors.origin is not None:
                file["origin"] = records.sensors.origin


def is_prepared(arrays: Mapping[str, Any]) -> bool:
    """Whether these arrays, from `open_arrays`, are those of a prepared file."""
    return "content" in arrays and str(arrays["content"]) == _CONTENT


def load_prepared(path: Path, arrays: Mapping[str, Any]) -> Observed:
    """The content of a prepared file, from its open arrays."""
    if int(arrays["format"]) != _FORMAT:
        raise InputError(
            f"{path}: has format {arrays['format']}, not {_FORMAT}; upgrade, or prepare it again"
        )

    def texts(name: str) -> tuple[str, ...]:
        return tuple(arrays[name].asstr()[()])

    sensors = None
    if "positions" in arrays:
        origin = tuple(arrays["origin"][()].tolist()) if "origin" in arrays else None
        sensors = Sensors(arrays["positions"][()], texts("axes"), origin)
    return Observed(
        values=np.asarray(arrays["values"], dtype=float),
        names=texts("names"),
        rate=float(arrays["rate"]),
        start=float(arrays["start"]),
        prepared=True,
        sensors=sensors,
        warnings=texts("warnings"),
        kind=Kind.ONSETS if arrays["onset"] else Kind.ENVELOPE,
    )
