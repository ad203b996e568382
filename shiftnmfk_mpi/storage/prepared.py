"""Writing the HDF5 file of `prepare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..support.atomic import replacing

CONTENT = "shiftnmfk prepared records"
FORMAT = 2


def save_prepared(path: Path, records: Records, provenance: Mapping[str, Any]) -> None:
    """Write the records, whole or not at all. `provenance` is kept as attributes, for people to read."""
    import h5py

    text = h5py.string_dtype()
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs.update(provenance, content=CONTENT, format=FORMAT, rate=records.rate, start=records.start)
        file.attrs["onset"] = records.kind == Kind.ONSETS
        file.attrs["seismic"] = records.seismic
        file.create_dataset("values", data=records.values, fletcher32=True)
        if records.components is not None:
            file.create_dataset("components", data=records.components, fletcher32=True)
        file["names"] = np.array(records.names, dtype=text)
        file["warnings"] = np.array(records.warnings, dtype=text)
        if records.sensors is not None:
            file["positions"] = records.sensors.positions
            file["axes"] = np.array(records.sensors.axes, dtype=text)
            if records.sensors.corrections is not None:
                file["corrections"] = records.sensors.corrections
            if records.sensors.origin is not None:
                file["origin"] = records.sensors.origin
