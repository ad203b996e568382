"""Writing the HDF5 file of `prepare`, one stretch at a time."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..support.atomic import LateFailingFile, MakeWay, remove_leftovers, replacing
from ..support.errors import InputError
from ..support.spans import merged, runs_of
from ..support.wording import size_text
from .whereabouts import write_index

CONTENT = "shiftnmfk prepared records"
PREPARED = "prepared.h5"  # In the folder of a job that was given recordings.
FORMAT = 4
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
# Samples of one sensor. Only chunks that hold any are on the disk, so a stretch has at least a few of them.
_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_TO_A_STRETCH = 2**7, 2**12, 4
_STRETCH = np.dtype([("key", np.uint8, 32), ("first", "<i8"), ("end", "<i8")])


def check_output(path: Path) -> None:
    """Only a prepared file is replaced, so that a slip such as `-o *.wav` costs no recording."""
    import h5py

    if path.suffix.lower() not in _HDF5_SUFFIXES or path.is_dir():
        raise InputError(f"{path}: is not the name of an HDF5 file; give one that ends in .h5")
    if path.exists():
        with suppress(OSError), h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("content")) == CONTENT:
                return
        raise InputError(
            f"{path}: exists and is no whole prepared file, so it is left alone; move it, or give another -o"
        )


class PreparedWriter:
    """Fills an open file."""

    def __init__(self, file: Any, shape: tuple[int, int, int], chunk: int) -> None:
        self._file, self._recorded, self._keyed = file, list[range](), list[tuple[np.ndarray, int, int]]()
        self._digests: dict[int, bytes] = {}
        for name, own in {
            "values": shape[1:],
            **({"components": (2, *shape[1:])} if shape[0] > 1 else {}),
        }.items():
            chunks = (*[1] * (len(own) - 1), min(chunk, shape[2]))
            file.create_dataset(name, own, float, chunks=chunks, fletcher32=True, fillvalue=np.nan)

    def put(self, first: int, samples: np.ndarray, key: bytes | None = None) -> None:
        """Write `samples` as in `Stretch`, from `first` on. A sensor that has none there takes no space."""
        present, end = np.isfinite(samples).any(axis=0), first + samples.shape[2]
        for sensors in runs_of(present.any(axis=1)):
            rows = slice(sensors.start, sensors.stop)
            self._file["values"][rows, first:end] = samples[0, rows]
            if len(samples) > 1:
                self._file["components"][:, rows, first:end] = samples[1:, rows]
        self._recorded += runs_of(np.isfinite(samples[0]).any(axis=0), first)
        self._keyed += [(np.frombuffer(key, np.uint8), first, end)] if key else []
        self._digests[first] = hashlib.sha256(np.nan_to_num(samples[0], nan=-1.0).tobytes()).digest()

    def describe(self, records: Records, provenance: Mapping[str, Any], contrasts: Mapping[str, Any]) -> None:
        """Write all but the samples. `provenance` is for people to read, and `contrasts` for `Earlier`."""
        import h5py

        file, text = self._file, h5py.string_dtype()
        file.attrs.update(provenance, content=CONTENT, format=FORMAT, rate=records.rate, start=records.start)
        file.attrs.update(onset=records.kind == Kind.ONSETS, seismic=records.seismic)
        file.attrs.update(pressure=records.pressure, choice=records.choice)
        file.attrs.update({"band": records.band, "skipped": records.skipped} if records.band else {})
        file.attrs["digest"] = hashlib.sha256(
            b"".join(map(self._digests.__getitem__, sorted(self._digests)))
        ).hexdigest()
        file.attrs.update(
            timing=records.timing.encode(errors="replace").decode(), timezone=records.timezone or ""
        )
        file.attrs["contrasts"] = json.dumps(contrasts)
        file["stretches"] = np.array(sorted(self._keyed, key=lambda row: row[1]), _STRETCH)
        file["recorded"] = np.array([(own.start, own.stop) for own in merged(self._recorded)], "<i8").reshape(
            -1, 2
        )
        file["names"] = np.array(records.names, dtype=text)
        for name in ("files", "left_out", "warnings"):
            file[name] = np.array(
                [each.encode(errors="replace").decode() for each in getattr(records, name)], text
            )
        write_index(file, records)
        if records.sensors is not None:
            file["positions"] = records.sensors.positions
            file["axes"] = np.array(records.sensors.axes, dtype=text)
            file.attrs["unit"] = records.sensors.unit or ""
            file.attrs["responses"] = (
                Path(records.sensors.responses or "").name.encode(errors="replace").decode()
            )
            if records.sensors.corrections is not None:
                file["corrections"] = records.sensors.corrections
            if records.sensors.origin is not None:
                file["origin"] = records.sensors.origin


@contextmanager
def writing_prepared(
    path: Path, shape: tuple[int, int, int], stretches: Sequence[range], make_way: MakeWay | None = None
) -> Iterator[PreparedWriter]:
    """For samples of this `shape`, which lie in these `stretches`. The file appears whole or not at all."""
    import h5py

    recorded = sum(map(len, stretches))
    chunk = int(
        np.clip(recorded / max(len(stretches), 1) / _CHUNKS_TO_A_STRETCH, _SHORTEST_CHUNK, _LONGEST_CHUNK)
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_leftovers(path.parent, path.name)
        needed, free = 8 * shape[0] * shape[1] * recorded, shutil.disk_usage(path.parent).free
        if needed > free:
            raise InputError(
                f"{path}: needs {size_text(needed)} and its disk has {size_text(free)} free; lower --rate, pick a "
                "part with --start and --end, or write elsewhere"
            )
        with (
            replacing(path, make_way) as temporary,
            LateFailingFile(temporary) as stream,
            h5py.File(stream, "w") as file,
        ):
            yield PreparedWriter(file, shape, chunk)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError):
        raise InputError(f"{path}: cannot be written there; choose another folder") from None
