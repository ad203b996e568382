"""miniSEED and SAC, through ObsPy. The format is always named: left to guess, ObsPy would try pickle."""

import glob
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError
from .clip import BLOCK_VALUES, Clip

_MINISEED_HEAD = re.compile(rb"[\d \x00]{6}[DRQMV][ \x00]")
_SAC_HEADER_BYTES = 632
_SAC_VERSION = slice(304, 308)
_SAC_VERSIONS = (6, 7)


def seismic_format(head: bytes) -> str | None:
    """ObsPy's name for the format of a file that begins with these 1024 bytes, if it is seismic."""
    if _MINISEED_HEAD.match(head):
        return "MSEED"
    is_audio = head.startswith((b"RIFF", b"RF64", b"FORM", b"fLaC", b"OggS", b"ID3", b"riff", b"caff"))
    return "SAC" if not is_audio and _sac_byte_order(head) else None


def open_seismic(path: Path, file_format: str, head: bytes) -> list[Clip]:
    """Read the headers of a file's traces."""
    traces = _read(path, file_format, headonly=True)
    if file_format == "MSEED" and path.stat().st_size % min(
        each.stats.mseed.record_length for each in traces
    ):
        raise InputError(f"{path}: is cut short; copy it again")
    clips = []
    for trace in traces:
        stats = trace.stats
        if not (stats.npts and stats.sampling_rate > 0):  # Such as a log channel.
            continue
        blocks: Callable[[], Iterator[np.ndarray]] = partial(_miniseed_blocks, path, trace)
        if file_format == "SAC":
            blocks = partial(_sac_blocks, path, f"{_sac_byte_order(head)}f4", stats.npts)
        instrument = ".".join([stats.network, stats.station, stats.location, stats.channel[:-1]])
        codes = stats.station, instrument, stats.channel[-1:]
        clips.append(Clip(path, stats.sampling_rate, stats.npts, 1, blocks, stats.starttime.ns, *codes))
    if not clips:
        raise InputError(f"{path}: holds no samples; check that it is the right file")
    return clips


def _sac_byte_order(head: bytes) -> str | None:
    if len(head) < _SAC_HEADER_BYTES:
        return None
    fitting = (order for order in "<>" if np.frombuffer(head[_SAC_VERSION], f"{order}i4")[0] in _SAC_VERSIONS)
    return next(fitting, None)


def _read(path: Path, file_format: str, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        try:
            import obspy
        except ImportError:
            raise InputError(f"{path}: needs ObsPy; run pip install 'shiftnmfk-mpi[seismic]'") from None
        warnings.filterwarnings("error", ".*(end of file|[Ll]ast record)")
        try:
            pattern = glob.escape(str(path.resolve()))
            return obspy.read(pattern, format=file_format, check_compression=False, **options)
        except Exception:  # ObsPy raises plain Exception, among others.
            raise InputError(f"{path}: is cut short or damaged; copy it again") from None


def _sac_blocks(path: Path, sample_type: str, frames: int) -> Iterator[np.ndarray]:
    with path.open("rb") as file:
        file.seek(_SAC_HEADER_BYTES)
        for first in range(0, frames, BLOCK_VALUES):
            yield np.fromfile(file, sample_type, min(BLOCK_VALUES, frames - first)).astype(float)[:, None]


def _miniseed_blocks(path: Path, header: Any) -> Iterator[np.ndarray]:
    """ObsPy maps the file and decodes only the records within the times asked for."""
    stats = header.stats
    for first in range(0, stats.npts, BLOCK_VALUES):
        block = np.full(min(BLOCK_VALUES, stats.npts - first), np.nan)
        begin = stats.starttime + first * stats.delta
        end = begin + len(block) * stats.delta
        for trace in _read(path, "MSEED", starttime=begin - stats.delta, endtime=end):
            if trace.id == header.id and trace.stats.sampling_rate == stats.sampling_rate:
                places = round((trace.stats.starttime - begin) * stats.sampling_rate) + np.arange(len(trace))
                inside = (places >= 0) & (places < len(block))
                block[places[inside]] = trace.data[inside]
        yield block[:, None]
