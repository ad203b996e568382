"""The HDF5 file of `prepare`: written one stretch at a time, and read in windows.

Each of the records' facts is an attribute or a dataset of its own, so that other programs can read them.
"""

import hashlib
import json
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.archive import PREPARED_CONTENT, Archive
from ..data.records import Kind, Records, Sensors
from ..support.atomic import LateFailingFile, MakeWay, remove_leftovers, replacing
from ..support.errors import InputError
from ..support.spans import merged, runs_of
from ..support.wording import size_text
from . import migrations
from .journal import Journal
from .records import facts_of, head_of, with_index, write_index

PREPARED = "prepared.h5"  # In the folder of a job that was given recordings.
FORMAT = 4
# A job that is done within this many seconds is as soon repeated, and leaves no journal when it is killed.
UNJOURNALED_SECONDS = 5.0
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
# The facts that are datasets of text, and of numbers. The others are attributes, which are empty for None.
_TEXTS = ("names", "files", "left_out", "warnings", "axes")
_ARRAYS = ("positions", "corrections", "origin")
# Only chunks that hold samples are on the disk, so a stretch has a few of them, within these numbers of samples.
_CHUNKS_TO_A_STRETCH = 4
_CHUNK_SIZES = (2**7, 2**12)
_STRETCH = np.dtype([("key", np.uint8, 32), ("first", "<i8"), ("end", "<i8")])


def check_output(path: Path) -> None:
    """Only a prepared file is replaced, so that a slip such as `-o *.wav` costs no recording."""
    if path.suffix.lower() not in _HDF5_SUFFIXES or path.is_dir():
        raise InputError(f"{path}: is not the name of an HDF5 file; give one that ends in .h5")
    if path.exists():
        with suppress(OSError), h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("content")) == PREPARED_CONTENT:
                return
        raise InputError(
            f"{path}: exists and is no whole prepared file, so it is left alone; move it, or give another -o"
        )


def read_prepared(path: Path) -> Archive:
    """No sample is read yet. The records' first file is the prepared one."""
    with _opened(path) as file:
        migrations.refuse_later(file, FORMAT)
        stored = migrations.prepared_attributes(file)
        stored |= {name: file[name].asstr()[()] for name in _TEXTS if name in file}
        stored |= {name: file[name][()] for name in _ARRAYS if name in file}
        plain = {name: np.asarray(value).tolist() for name, value in stored.items()}

        def facts_for(kind: type) -> dict[str, Any]:
            return {own.name: plain[own.name] for own in fields(kind) if plain.get(own.name, "") != ""}

        facts = facts_for(Records) | {
            "prepared": True,
            "kind": Kind.ONSETS if plain["onset"] else Kind.ENVELOPE,
        }
        head = with_index(head_of(facts | {"sensors": facts_for(Sensors) or None}), file)
        return Archive(
            head=replace(head, files=(path.name, *head.files)),
            length=file["values"].shape[1],
            samples=partial(_read_window, path.absolute()),
            recorded=migrations.recorded_spans(file),
            digest=plain["digest"],
        )


def _read_window(path: Path, first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
    with _opened(path) as file:
        components = file["components"][..., first:end] if "components" in file else None
        return np.asarray(file["values"][:, first:end], float), components


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(
            f"{path}: is cut short or damaged ({cause}); copy it again, or prepare it again"
        ) from None


class PreparedWriter:
    """Fills an open file."""

    def __init__(self, file: h5py.File, shape: tuple[int, int, int], chunk: int) -> None:
        self._file = file
        self._recorded: list[range] = []
        self._keyed: list[tuple[np.ndarray, int, int]] = []
        self._digests: dict[int, bytes] = {}
        shapes: dict[str, tuple[int, ...]] = {"values": shape[1:]}
        if shape[0] > 1:
            shapes["components"] = (2, *shape[1:])
        for name, own in shapes.items():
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
        if key:
            self._keyed.append((np.frombuffer(key, np.uint8), first, end))
        self._digests[first] = hashlib.sha256(np.nan_to_num(samples[0], nan=-1.0).tobytes()).digest()

    def describe(self, head: Records, provenance: Mapping[str, Any], contrasts: Mapping[str, Any]) -> None:
        """Write all but the samples. `provenance` is for people to read, and `contrasts` for `Earlier`."""
        file, facts = self._file, facts_of(head)
        facts |= facts.pop("sensors") or {}
        for name, value in facts.items():
            if name in _TEXTS:
                file[name] = np.array(list(map(_storable_text, value)), h5py.string_dtype())
            elif name in _ARRAYS:
                if value is not None:
                    file[name] = value
            elif value is None or isinstance(value, str):
                file.attrs[name] = _storable_text(value or "")
            else:
                file.attrs[name] = value
        write_index(file, head)
        digest = hashlib.sha256(b"".join(self._digests[first] for first in sorted(self._digests))).hexdigest()
        file.attrs.update(provenance, content=PREPARED_CONTENT, format=FORMAT, onset=head.kind == Kind.ONSETS)
        file.attrs.update(digest=digest, contrasts=json.dumps(contrasts))
        file["stretches"] = np.array(sorted(self._keyed, key=lambda row: row[1]), _STRETCH)
        spans = [(span.start, span.stop) for span in merged(self._recorded)]
        file["recorded"] = np.array(spans, "<i8").reshape(-1, 2)


def _storable_text(text: str) -> str:
    """HDF5 holds only UTF-8, which the name of a file need not be."""
    return text.encode(errors="replace").decode()


@contextmanager
def writing_prepared(
    path: Path, shape: tuple[int, int, int], stretches: Sequence[range], make_way: MakeWay | None = None
) -> Iterator[PreparedWriter]:
    """For samples of this `shape`, which lie in these `stretches`. The file appears whole or not at all."""
    recorded = sum(map(len, stretches))
    chunk = int(np.clip(recorded / max(len(stretches), 1) / _CHUNKS_TO_A_STRETCH, *_CHUNK_SIZES))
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


class Earlier:
    """The stretches that need not be computed again: those of the last `output`, and those of a job that was cut off.

    They are known by their keys, and whatever cannot be read is not there.
    """

    def __init__(self, output: h5py.File | None = None, journal: Path | None = None) -> None:
        self._output, self._journal_path, self._began = output, journal, time.monotonic()
        self._journal = Journal(journal, "stretches") if journal and journal.exists() else None
        self._in_output: dict[bytes, slice] = {}
        self.contrasts: dict[str, list[float]] = {}
        if output:
            with suppress(OSError, KeyError, TypeError, ValueError):
                self._in_output = {key.tobytes(): slice(*span) for key, *span in output["stretches"][()]}
                self.contrasts = json.loads(output.attrs["contrasts"])

    def samples(self, key: bytes, shape: tuple[int, ...]) -> np.ndarray | None:
        """As in `Stretch`."""
        if self._output and key in self._in_output:
            with suppress(OSError, KeyError, ValueError):
                names = ("values", "components")[: shape[0]]
                parts = [self._output[name][..., self._in_output[key]] for name in names]
                return np.concatenate([part.ravel() for part in parts]).reshape(shape)
        return self._journal.get(key.hex()) if self._journal else None

    def keep(self, key: bytes, samples: np.ndarray) -> None:
        """Journal a stretch that was just computed."""
        if self._journal_path and time.monotonic() - self._began >= UNJOURNALED_SECONDS:
            self._journal = self._journal or Journal(self._journal_path, "stretches")
            self._journal.add(key.hex(), samples)


@contextmanager
def earlier_work(output: Path) -> Iterator[Earlier]:
    """For a job that writes `output`. The journal goes when the block succeeds."""
    journal = output.with_name(f"{output.name}.unfinished")
    with ExitStack() as held:
        file = None
        with suppress(OSError):
            file = held.enter_context(h5py.File(output, "r", locking=False))
        yield Earlier(file, journal)
    journal.unlink(missing_ok=True)
