"""result.h5: the answer's arrays."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..data.events import no_events
from ..data.records import Records
from ..data.result import Result
from ..support.atomic import replacing
from ..support.errors import InputError
from .header import as_described, described
from .whereabouts import with_index, write_index, write_whereabouts

FORMAT = 5
_ARRAYS = ("W", "H", "tau", "tau_std", "H_margin", "H_spread", "baseline")
_OPTIONAL = ("background", "residuals", "fit", "widths", "stretches", "stretches_std", "W_range", "H_range")


@dataclass(frozen=True)
class StoredResult:
    """The arrays of `Result`, and the posterior's `samples` (S, P) with their `names`. Format 1 has no `events`."""

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    tau_std: np.ndarray
    H_margin: np.ndarray
    H_spread: np.ndarray
    baseline: np.ndarray
    names: tuple[str, ...]
    samples: np.ndarray
    events: np.ndarray = field(default_factory=no_events)
    background: np.ndarray | None = None
    residuals: np.ndarray | None = None
    fit: np.ndarray | None = None
    widths: np.ndarray | None = None
    stretches: np.ndarray | None = None
    stretches_std: np.ndarray | None = None
    W_range: np.ndarray | None = None
    H_range: np.ndarray | None = None


def as_stored(result: Result) -> StoredResult:
    """What `read_result` would give."""
    posterior = result.location.posterior if result.location else None
    names = posterior.names if posterior else ()
    samples = posterior.samples.reshape(-1, len(names)) if posterior else np.zeros((0, 0))
    arrays = {name: getattr(result, name) for name in (*_ARRAYS, "events", *_OPTIONAL)}
    return StoredResult(**arrays, names=names, samples=samples)


def write_result(path: Path, result: Result, with_records: bool) -> None:
    """Write the file whole or not at all."""
    records = result.fitted
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs["format"], file.attrs["time_unit"] = FORMAT, records.time_unit
        file.attrs["samples_per_unit"] = records.samples_per_unit
        for name in _ARRAYS:
            file[name] = getattr(result, name)
        if with_records:
            file.attrs["input"], file["V"] = described(records), records.values
            if records.skew is not None:
                file["skew"] = records.skew
        if records.recordings is not None:
            file.attrs["input"] = described(records)
            write_index(file, records)
        for name in _OPTIONAL:
            if (array := getattr(result, name)) is not None:
                file[name] = array
        numbers = [name for name in result.events.dtype.names or () if name != "utc"]
        file["events"] = repack_fields(result.events[numbers].view(np.ndarray))
        if result.location and (posterior := result.location.posterior):
            group = file.create_group("posterior")
            group.attrs["names"] = list(posterior.names)
            for name in ("samples", "r_hat", "effective_size", "correlation"):
                group[name] = getattr(posterior, name)
    write_whereabouts(path, records)


def saved_records(path: Path) -> Records | None:
    """The records, if the file holds them."""
    with suppress(OSError, KeyError), h5py.File(path, "r", locking=False) as file:
        records = as_described(file.attrs["input"], file["V"][()])
        return replace(records, skew=file["skew"][()]) if "skew" in file else records
    return None


def saved_head(path: Path) -> Records | None:
    """The records without their samples, if the file holds the index of their recordings."""
    with suppress(OSError, KeyError), h5py.File(path, "r", locking=False) as file:
        if "recordings" in file:
            return with_index(as_described(file.attrs["input"]), file)
    return None


def read_result(path: Path) -> StoredResult:
    """Read the file, with its chains joined."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(
                    f"{path}: written by a later release (format {file.attrs['format']}): upgrade"
                )
            names: tuple[str, ...] = ()
            samples = np.zeros((0, 0))
            if "posterior" in file:
                names = tuple(file["posterior"].attrs["names"])
                samples = file["posterior/samples"][()].reshape(-1, len(names))
            arrays = {name: file[name][()] for name in (*_ARRAYS, *{"events", *_OPTIONAL} & set(file))}
            return StoredResult(**arrays, names=names, samples=samples)
    except (OSError, KeyError):
        raise InputError(f"{path}: missing or damaged: make it again with `shiftnmfk analyze`") from None
