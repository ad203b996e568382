"""Writing the HDF5 file of `prepare`, one stretch at a time."""

import hashlib
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..support.atomic import LateFailingFile, replacing
from ..support.errors import InputError
from ..support.wording import size_text

CONTENT = "shiftnmfk prepared records"
FORMAT = 3
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_CHUNK = 2**12  # Samples of one sensor. A window of a catalogue reads a few.


def check_output(path: Path) -> None:
    """The suffix keeps a slip such as `-o *.wav` from replacing a recording."""
    if path.suffix.lower() not in _HDF5_SUFFIXES or path.is_dir():
        raise InputError(f"{path}: is not the name of an HDF5 file; give one that ends in .h5")


class PreparedWriter:
    """Fills an open file."""

    def __init__(self, file: Any, sensors: int, samples: int, has_components: bool) -> None:
        self._file = file
        self._digests: dict[int, bytes] = {}
        shapes = {"values": (sensors, samples)} | (
            {"components": (2, sensors, samples)} if has_components else {}
        )
        for name, shape in shapes.items():
            chunks = (*[1] * (len(shape) - 1), min(_CHUNK, samples))
            file.create_dataset(name, shape, float, chunks=chunks, fletcher32=True)

    def put(self, first: int, values: np.ndarray, components: np.ndarray | None) -> None:
        """Write the samples from `first` on."""
        self._file["values"][:, first : first + values.shape[1]] = values
        if components is not None:
            self._file["components"][..., first : first + values.shape[1]] = components
        self._digests[first] = hashlib.sha256(values.tobytes()).digest()

    def describe(self, records: Records, provenance: Mapping[str, Any]) -> None:
        """Write all but the samples. `provenance` is kept as attributes, for people to read."""
        import h5py

        file, text = self._file, h5py.string_dtype()
        file.attrs.update(provenance, content=CONTENT, format=FORMAT, rate=records.rate, start=records.start)
        file.attrs.update(onset=records.kind == Kind.ONSETS, seismic=records.seismic)
        file.attrs.update({"band": records.band, "skipped": records.skipped} if records.band else {})
        file.attrs["digest"] = hashlib.sha256(
            b"".join(map(self._digests.__getitem__, sorted(self._digests)))
        ).hexdigest()
        file["names"] = np.array(records.names, dtype=text)
        for name in ("files", "left_out", "warnings"):
            file[name] = np.array(
                [each.encode(errors="replace").decode() for each in getattr(records, name)], text
            )
        if records.recordings is not None:
            file["recordings"] = records.recordings
        if records.sensors is not None:
            file["positions"] = records.sensors.positions
            file["axes"] = np.array(records.sensors.axes, dtype=text)
            file.attrs["unit"] = records.sensors.unit or ""
            if records.sensors.corrections is not None:
                file["corrections"] = records.sensors.corrections
            if records.sensors.origin is not None:
                file["origin"] = records.sensors.origin


@contextmanager
def writing_prepared(
    path: Path, sensors: int, samples: int, has_components: bool
) -> Iterator[PreparedWriter]:
    """The file appears whole when the block ends, or not at all."""
    import h5py

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        needed, free = 8 * sensors * samples * (1 + 2 * has_components), shutil.disk_usage(path.parent).free
        if needed > free:
            raise InputError(
                f"{path}: needs {size_text(needed)} and its disk has {size_text(free)} free; lower --rate, pick a "
                "part with --start and --end, or write elsewhere"
            )
        with (
            replacing(path) as temporary,
            LateFailingFile(temporary) as stream,
            h5py.File(stream, "w") as file,
        ):
            yield PreparedWriter(file, sensors, samples, has_components)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError):
        raise InputError(f"{path}: cannot be written there; choose another folder") from None
