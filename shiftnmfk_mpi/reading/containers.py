"""The named arrays in .npy, .npz, .mat and HDF5 files. Nothing is ever unpickled."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.memory import check_size
from ..support.textfile import read_bytes
from .workbooks import is_workbook

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_RECORDING_MARKS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04", b"\xff\xfb", b"\xff\xf3")
_RECORDING_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg", ".mseed", ".miniseed", ".sac")
# Formats that are known and not read, by suffix.
_UNREAD = {
    suffix: kind
    for kind, suffixes in {
        "a spreadsheet; save it as .xlsx or CSV": ".xls .xlsb .ods .numbers",
        "a table; save it as CSV, .npy or HDF5": ".parquet .feather .arrow .pkl .pickle .rds .rdata .sav .dta",
        "an instrument's record; export it as CSV or HDF5": ".tdms .fits",
        "a spectrum; export it as two columns of text": ".spc .spa .jdx .dx .raw .brml .xrdml .wdf .opus .cdf .mzml",
        "a map; export its points as GeoJSON, KML or CSV": ".shp .gpkg .kmz .dxf",
        "seismic; convert it to miniSEED or SAC, for `shiftnmfk prepare`": ".sgy .segy .seg2 .sg2 .gcf",
    }.items()
    for suffix in suffixes.split()
}
_SUFFIXES = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"}


def container_kind(path: Path) -> str | None:
    """One of "npy", "npz", "mat", "mat73" and "hdf5", by content first; None for text and workbooks."""
    if path.is_fifo() or path.is_char_device():  # A look at a pipe would use it up.
        return None
    head, suffix = read_bytes(path, 1024), path.suffix.lower()
    if not head:
        raise InputError(f"{path}: is empty; check that it is the right file, and whole")
    if head.startswith(_RECORDING_MARKS) or suffix in _RECORDING_SUFFIXES:
        raise InputError(f"{path}: is a recording; turn it into observations with `shiftnmfk prepare`")
    if head.startswith(b"PK") and is_workbook(path):
        return None
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        raise InputError(f"{path}: is classic netCDF, which is not read; save it as netCDF-4, .npy or CSV")
    if suffix in _UNREAD and (b"\0" in head or head.lstrip().startswith((b"<", b"##TITLE"))):
        raise InputError(f"{path}: its format is not read. It is {_UNREAD[suffix]}")
    if suffix in (".xlsx", ".xlsm") and head.startswith((b"PK", b"\xd0\xcf")):
        raise InputError(f"{path}: is cut short, damaged or locked by a password; save it again")
    marks = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB 7.3": "mat73", b"MATLAB 5": "mat"}
    for mark, kind in (marks | {_HDF5_MARK: "hdf5"}).items():
        if head.startswith(mark):
            return kind
    is_octave_text = head.startswith(b"# Created by Octave")
    return None if is_octave_text else _SUFFIXES.get(suffix)


@contextmanager
def open_arrays(path: Path, kind: str) -> Iterator[Mapping[str, Any]]:
    """Yield the file's arrays by name. Those of HDF5 are read only when `np.asarray` asks."""
    with ExitStack() as stack:
        try:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            yield _OPENERS[kind](path, stack)
        except InputError:
            raise
        except Exception as error:  # Each library has many ways to fail on a damaged file.
            cause = " ".join(str(error).split())[:100]
            if "pickle" in cause:
                cause = "it holds Python objects, or is no NumPy file"
            raise InputError(
                f"{path}: is cut short, damaged or not plain numbers ({cause}); save or copy it again"
            ) from None


def real_matrix(source: str, array: Any, most_axes: int = 2) -> np.ndarray:
    """A float64 copy of an array-like with two axes or up to `most_axes`, with NaN where it is masked."""
    try:
        masked = np.ma.asanyarray(array.toarray() if hasattr(array, "toarray") else array)
        if masked.dtype.kind not in "biufO":
            raise TypeError
        values = np.array(masked.astype(float).filled(np.nan), order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source}: is ragged or not all real numbers; give rows of equal length") from None
    if values.ndim > 2:
        values = values.squeeze()
    if not 2 <= values.ndim <= most_axes:
        cure = "a table with a row for each sensor" + (", or (rows, channels, time)" if most_axes > 2 else "")
        raise InputError(f"{source}: has the shape {masked.shape}; give {cure}")
    return values


def _open_numpy(path: Path, stack: ExitStack) -> dict[str, Any]:
    if read_bytes(path, 6) == b"\x93NUMPY":
        with suppress(ValueError):  # Such as for objects, which the plain load then refuses by name.
            return {"array": np.load(path, mmap_mode="r", allow_pickle=False)}
    loaded = np.load(stack.enter_context(path.open("rb")), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"array": loaded}
    check_size(str(path), sum(each.file_size for each in loaded.zip.infolist()) // 8, 1, "save a part of it")
    arrays = {}
    for name in loaded:
        try:
            arrays[name] = loaded[name]
        except ValueError as error:  # Notes saved as objects need not spoil the numbers beside them.
            if "pickle" not in str(error):
                raise
    return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}


def _open_matlab(path: Path, stack: ExitStack) -> dict[str, Any]:
    from scipy.io import loadmat

    def flattened(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from flattened(f"{prefix}{name}/", value)
            elif not name.startswith("__"):
                yield prefix + name, value if hasattr(value, "dtype") else np.array(value)

    return dict(flattened("", loadmat(stack.enter_context(path.open("rb")), simplify_cells=True)))


def _open_hdf5(path: Path, stack: ExitStack) -> dict[str, Any]:
    import h5py

    file = stack.enter_context(h5py.File(path, "r", locking=False))
    arrays: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            arrays[name] = item
        for key, value in item.attrs.items():
            if np.ndim(value) == 0:
                arrays[f"{name}/{key}".lstrip("/")] = np.asarray(value)

    collect("", file)
    file.visititems(collect)
    return arrays


def _open_matlab_hdf5(path: Path, stack: ExitStack) -> dict[str, Any]:
    def converted(array: Any) -> np.ndarray:
        kind = getattr(array, "attrs", {}).get("MATLAB_class")
        check_size(str(path), array.size, 1, "save a part of it")
        values = np.asarray(array).T  # MATLAB stores columns first, so HDF5 shows its arrays turned round.
        if kind == b"char":
            return np.array(
                [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values)]
            )
        if kind == b"cell":
            return np.array([converted(array.file[each]).ravel()[0] for each in values.ravel()])
        return values

    return {name: converted(array) for name, array in _open_hdf5(path, stack).items()}


_OPENERS: dict[str, Callable[[Path, ExitStack], dict[str, Any]]] = {
    "npy": _open_numpy,
    "npz": _open_numpy,
    "mat": _open_matlab,
    "mat73": _open_matlab_hdf5,
    "hdf5": _open_hdf5,
}
