"""miniSEED and SAC, through ObsPy. The format is always named: left to guess, ObsPy would try pickle."""

import glob
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.textfile import read_bytes
from .clip import BLOCK_VALUES, Blocks, Clip, Noticed
from .damage import Damage, Unreadable

_MINISEED_HEAD = re.compile(rb"[\d \x00]{6}[DRQMV][ \x00]")
_NAMED_HEAD = re.compile(_MINISEED_HEAD.pattern + rb"[A-Z\d][A-Z\d ]{11}")
HEAD_BYTES = 2**15  # These tell a file's format, even if its first records are lost.
_SHORTEST_RECORD = 2**7
_LONGEST_RECORD = 2**20
_SAC_HEADER_BYTES = 632
_SAC_FOOTER_BYTES = 176
_SAC_VERSION = slice(304, 308)
_SAC_VERSIONS = (6, 7)
_SAC_PLACE = ("stla", "stlo", "stel", "stdp", "cmpinc")
# libmseed joins records whose rates differ by less than this share.
_SAME_RATE = 1e-4
# No clock that a logger ships with drifts by more than this share.
_MOST_DRIFT = 3e-4
# A miniSEED file up to this size is decoded once for all its traces, since ObsPy's calls then cost the most.
_SMALL_FILE = 2**20


def seismic_format(head: bytes) -> str | None:
    """ObsPy's name for the format of a file that begins with these bytes, if it is seismic."""
    is_audio = head.startswith(
        (b"RIFF", b"RF64", b"BW64", b"FORM", b"fLaC", b"OggS", b"ID3", b"riff", b"caff")
    )
    if not is_audio and _first_record(head) is not None:
        return "MSEED"
    return "SAC" if not is_audio and _sac_byte_order(head) else None


def _first_record(head: bytes) -> int | None:
    """Where miniSEED begins. After damage, two headers must name one station, since other bytes can pass for one."""
    if _MINISEED_HEAD.match(head):
        return 0
    found = [at for at in range(0, len(head), _SHORTEST_RECORD) if _NAMED_HEAD.match(head, at)]
    return found[0] if len(found) > 1 and head[found[0] + 8 :][:5] == head[found[1] + 8 :][:5] else None


def open_seismic(path: Path, file_format: str, head: bytes) -> list[Clip]:
    """Read the headers of a file's traces."""
    clips = _open_sac(path, head) if file_format == "SAC" else _open_miniseed(path)
    if not clips:
        raise Unreadable(Damage(path, "holds no samples", "remove it"))
    return clips


def trace_clip(path: Path, stats: Any, rate: float, blocks: Blocks, *noticed: str | Damage) -> Clip:
    """From the `stats` of an ObsPy trace."""
    instrument = ".".join([stats.network, stats.station, stats.location, stats.channel[:-1]])
    codes = stats.station, instrument, stats.channel[-1:]
    sac = {name: float(str(value)) for name, value in stats.get("sac", {}).items() if name in _SAC_PLACE}
    elevation = [sac["stel"] - sac.get("stdp", 0.0)] if "stel" in sac else []
    return Clip(
        path, rate, stats.npts, 1, blocks, stats.starttime.ns, *codes, noticed=noticed,
        place=(sac["stla"], sac["stlo"], *elevation) if {"stla", "stlo"} <= set(sac) else (),
        dip=sac["cmpinc"] - 90 if "cmpinc" in sac else None,
    )  # fmt: skip


def _read(path: Path, file_format: str, **options: Any) -> tuple[Any, Noticed]:
    """The traces that can be read, and what of ObsPy's warnings matters."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            import obspy
        except ImportError as error:
            cure = "run pip install --upgrade 'shiftnmfk-mpi[seismic]'"
            raise InputError(f"{path}: needs ObsPy ({error}); {cure}") from None
        lost = file_format == "MSEED" and _first_record(read_bytes(path, HEAD_BYTES))
        try:
            source = io.BytesIO(read_bytes(path)[lost:]) if lost else glob.escape(str(path.resolve()))
            traces = obspy.read(source, format=file_format, check_compression=False, **options)
        except Exception:  # ObsPy raises plain Exception, among others.
            return [], [Damage(path, is_partial=True)]
    said = " ".join(str(each.message) for each in caught)
    faults = {
        "integrity check": "a record fails its own check, so some samples are wrong and may pass for an event",
        "Not a SEED record": "some of it is no miniSEED and was skipped",
    }
    noticed: Noticed = [f"{path}: {fault}; copy it again" for sign, fault in faults.items() if sign in said]
    if lost or re.search("end of file|[Ll]ast record", said):
        noticed.append(Damage(path, is_partial=True))
    return traces, noticed


def _headers(path: Path, file_format: str, **options: Any) -> tuple[Any, Noticed]:
    traces, noticed = _read(path, file_format, headonly=True, **options)
    if not traces:
        raise Unreadable(Damage(path))
    return traces, noticed


def _sac_byte_order(head: bytes) -> str | None:
    if len(head) < _SAC_HEADER_BYTES:
        return None
    fitting = (order for order in "<>" if np.frombuffer(head[_SAC_VERSION], f"{order}i4")[0] in _SAC_VERSIONS)
    return next(fitting, None)


def _open_sac(path: Path, head: bytes) -> list[Clip]:
    stats, order = _headers(path, "SAC", fsize=False)[0][0].stats, _sac_byte_order(head)
    footer, has_footer = _SAC_HEADER_BYTES + 4 * stats.npts, stats.sac.nvhdr == 7
    is_whole, declared = path.stat().st_size == footer + _SAC_FOOTER_BYTES * has_footer, stats.npts
    stats.npts = min(declared, (path.stat().st_size - _SAC_HEADER_BYTES) // 4)
    step = np.frombuffer(head[:4], f"{order}f4")[0]
    if not (stats.npts and step > 0):
        return []
    rate = _meant_rate(step)
    if has_footer and is_whole:  # It holds the step and the start again, in full precision.
        step, begin = np.fromfile(path, f"{order}f8", 2, offset=footer).tolist()
        rate, stats.starttime = 1 / step, stats.starttime + (begin - float(stats.sac.b))
    faults = [] if is_whole else [Damage(path, is_partial=True)]
    return [trace_clip(path, stats, rate, partial(_sac_blocks, path, f"{order}f4"), *faults)]


def _meant_rate(step: np.float32) -> float:
    """The roundest rate or step that single precision cannot tell from `step`."""
    trials = [
        rate
        for digits in range(8)
        for rate in (float(f"{1 / float(step):.{digits}e}"), 1 / float(f"{float(step):.{digits}e}"))
    ]
    return next(rate for rate in trials if abs(1 / rate - float(step)) <= np.spacing(step))


def _sac_blocks(path: Path, sample_type: str, first: int, end: int, noticed: Noticed) -> Iterator[np.ndarray]:
    for at in range(first, end, BLOCK_VALUES):
        count, offset = min(BLOCK_VALUES, end - at), _SAC_HEADER_BYTES + 4 * at
        yield np.fromfile(path, sample_type, count, offset=offset).astype(float)[:, None]


def _open_miniseed(path: Path) -> list[Clip]:
    traces, noticed = _headers(path, "MSEED")
    if not _ends_with_record(path):
        noticed.append(Damage(path, is_partial=True))
    clips = []
    for trace in traces:
        stats = trace.stats
        if not (stats.npts and stats.sampling_rate > 0) or stats.mseed.encoding == "ASCII":
            clips.append(trace_clip(path, stats, 0.0, partial(_miniseed_blocks, path, trace, 0.0)))
            continue
        late, drift = _lateness(path, trace), []
        rate = stats.sampling_rate * stats.npts / (stats.npts + late * stats.sampling_rate)
        if late:
            drift = [
                f"{path}: the stamps of {trace.id} drift by {late:+.3g} s against its rate, and were followed"
            ]
        clips.append(
            trace_clip(path, stats, rate, partial(_miniseed_blocks, path, trace, rate), *noticed, *drift)
        )
    return clips


def _ends_with_record(path: Path) -> bool:
    from obspy.io.mseed.util import get_record_information

    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_RECORD, 0))
        tail = file.read()
    for at in range(len(tail) - _SHORTEST_RECORD, -1, -_SHORTEST_RECORD):
        if _MINISEED_HEAD.match(tail, at):
            # Samples can look like the start of a header.
            with warnings.catch_warnings(action="ignore"), suppress(Exception):
                return bool(get_record_information(io.BytesIO(tail[at:]))["record_length"] <= len(tail) - at)
    return False


def _lateness(path: Path, header: Any) -> float:
    """How many seconds after its rate predicts a trace ends by its stamps. ObsPy joins records that nearly touch."""
    stats, reach = header.stats, _MOST_DRIFT * header.stats.npts * header.stats.delta
    if reach < 2 * stats.delta:
        return 0.0
    since, until = stats.endtime - reach, stats.endtime + 2 * reach
    lasts = _read(path, "MSEED", starttime=since, endtime=until, sourcename=header.id)[0]
    late = min(
        (each.stats.endtime - stats.endtime for each in lasts if each.id == header.id), key=abs, default=0
    )
    return float(late) if stats.delta / 2 < abs(late) < reach else 0.0


@lru_cache(maxsize=32)
def _read_small(path: Path, changed: int) -> tuple[Any, Noticed]:
    return _read(path, "MSEED")


def _miniseed_blocks(
    path: Path, header: Any, rate: float, first: int, end: int, noticed: Noticed
) -> Iterator[np.ndarray]:
    """ObsPy maps the file and decodes only the records within the times asked for."""
    stats, status = header.stats, path.stat()
    for at in range(first, end, BLOCK_VALUES):
        block = np.full(min(BLOCK_VALUES, end - at), np.nan)
        begin, spare = stats.starttime + at / rate, (1 + _MOST_DRIFT * len(block)) / rate
        if status.st_size <= _SMALL_FILE:
            traces, faults = _read_small(path, status.st_ctime_ns)
        else:
            until = begin + len(block) / rate + spare
            traces, faults = _read(
                path, "MSEED", starttime=begin - spare, endtime=until, sourcename=header.id
            )
        noticed += faults
        for trace in traces:
            if (
                trace.id == header.id
                and abs(trace.stats.sampling_rate / stats.sampling_rate - 1) < _SAME_RATE
            ):
                place = round((trace.stats.starttime - begin) * rate)
                part = trace.data[max(-place, 0) : max(len(block) - place, 0)]
                block[max(place, 0) :][: len(part)] = part
        yield block[:, None]
