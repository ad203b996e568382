"""Reading the HDF5 file of `prepare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Sensors
from ..storage.prepared import CONTENT, FORMAT
from ..support.errors import InputError
from .observed import Observed


def is_prepared(arrays: Mapping[str, Any]) -> bool:
    """Whether these arrays, from `open_arrays`, are those of a prepared file."""
    return "content" in arrays and str(arrays["content"]) == CONTENT


def load_prepared(path: Path, arrays: Mapping[str, Any]) -> Observed:
    """The content of a prepared file, from its open arrays."""
    if int(arrays["format"]) > FORMAT:
        raise InputError(f"{path}: has format {arrays['format']}, not {FORMAT}; upgrade, or prepare it again")

    def texts(name: str) -> tuple[str, ...]:
        return tuple(arrays[name].asstr()[()])

    def optional(name: str) -> np.ndarray | None:
        return arrays[name][()] if name in arrays else None

    sensors = None
    if "positions" in arrays:
        origin = tuple(arrays["origin"][()].tolist()) if "origin" in arrays else None
        sensors = Sensors(arrays["positions"][()], texts("axes"), origin, optional("corrections"))
    return Observed(
        values=np.asarray(arrays["values"], dtype=float),
        names=texts("names"),
        rate=float(arrays["rate"]),
        start=float(arrays["start"]),
        prepared=True,
        sensors=sensors,
        warnings=texts("warnings"),
        kind=Kind.ONSETS if arrays["onset"] else Kind.ENVELOPE,
        seismic=bool(arrays.get("seismic", arrays["start"])),  # In format 1, only seismic files had a clock.
        components=optional("components"),
    )
