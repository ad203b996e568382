"""The folder of `separate`: a sound file for each clip, and clips.csv.

Each clip is noted in a journal once its file is whole, so a job that was stopped goes on from there.
"""

import io
import json
import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from ..data.clips import SeparatedClip
from ..data.index import file_starts
from ..data.records import Records
from ..storage.journal import Journal, is_journal_of
from ..support.atomic import remove_leftovers
from ..support.columns import table_of
from ..support.errors import InputError
from ..support.folders import SEPARATED
from ..support.ledger import Ledger
from ..support.selecting import utc_text
from ..support.tables import write_table
from .traces import file_names, in_files

_JOURNAL, _TABLE = ".journal", "clips.csv"
_COLUMNS = ("file", "source", "sensor", "start", "end", "doubtful")
_ORIGIN = ("utc", "recording", "offset")
# Seconds by which rounding could put a clip that starts with a file into the file before.
_JUST_AFTER = 1e-6


class Key(NamedTuple):
    """The clip of a `bout`, cut at these times."""

    bout: int
    start: float = -math.inf
    end: float = math.inf


class ClipFolder:
    """For the clips of the answer with this `digest`. Those of another are set aside. The caller holds the lock."""

    def __init__(self, folder: Path, head: Records, digest: str) -> None:
        self.path, self._head = folder / SEPARATED, head
        journal = self.path / _JOURNAL
        if self.path.exists() and not journal.exists() and (self.path.is_file() or any(self.path.iterdir())):
            raise InputError(f"{self.path}: was not made by `separate`, whose clips go there; move it away")
        self._ledger = Ledger(folder)
        remove_leftovers(self.path)
        if not is_journal_of(journal, digest) and any(self.path.glob("source*")):
            self._ledger.supersede(self.path)
        self.path.mkdir(exist_ok=True)
        self._journal = Journal(journal, digest)
        self._ledger.remove(self.path / _TABLE)
        self._rows: dict[Key, dict[str, Any]] = {}
        self._cuts: dict[int, list[Key]] = {}
        for name in self._journal:
            entry = self._journal.get(name)
            row = None if entry is None else json.loads(entry.item())
            # A cut clip that a whole one has replaced has lost its file.
            if row and (not row["file"] or self._size(row["file"]) == row["size"]):
                self._rows[key := Key(*json.loads(name))] = row
                if key != Key(key.bout):
                    self._cuts.setdefault(key.bout, []).append(key)

    def __contains__(self, key: Key) -> bool:
        """Whether that clip is there, or the whole of it."""
        return key in self._rows or Key(key.bout) in self._rows

    def add(self, key: Key, clip: SeparatedClip | None) -> None:
        """A `clip` of None is one of which nothing was recorded. A whole clip replaces those that were cut from it."""
        for cut in self._cuts.pop(key.bout, []) if key == Key(key.bout) else []:
            if name := self._rows.pop(cut)["file"]:
                self._ledger.remove(self.path / Path(name).name)
        row: dict[str, Any] = {"file": self._write(clip) if clip else ""}
        if clip:
            row |= {name: getattr(clip, name) for name in _COLUMNS[1:]} | {"size": self._size(row["file"])}
        self._journal.add(json.dumps(key), np.array(json.dumps(row).encode()))
        self._rows[key] = row

    def _size(self, name: str) -> int | None:
        return (self.path / name).stat().st_size if (self.path / name).is_file() else None

    def finish(self, arrivals: np.ndarray) -> list[dict[str, Any]]:
        """Write clips.csv, and give its rows. The `arrivals` are those of `Located.first_arrivals`."""
        rows = sorted(
            {row["file"]: row for row in self._rows.values() if row["file"]}.values(),
            key=lambda row: (row["source"], row["start"], row["end"]),
        )
        cells = (
            [*(row[name] for name in _COLUMNS), *own, events]
            for row, own, events in zip(rows, self._origins(rows), self._events(rows, arrivals), strict=True)
        )
        with self._ledger.replacing(self.path / _TABLE) as temporary:
            write_table(temporary, (*_COLUMNS, *_ORIGIN, "events"), cells)
        return rows

    def _events(self, rows: list[dict[str, Any]], arrivals: np.ndarray) -> Iterator[str]:
        """For `rows` in order of source: the numbers of its events that reach each clip's sensor within the clip."""
        for source, clips in groupby(rows, itemgetter("source")):
            own = arrivals[arrivals["source"] == source]
            order, times = np.argsort(own["times"].T), np.sort(own["times"].T.copy())
            for row in clips:
                n = self._head.stations.index(row["sensor"])
                first, end = np.searchsorted(times[n], [row["start"], row["end"]])
                yield " ".join(map(str, own["event"][order[n, first:end]]))

    def _origins(self, rows: list[dict[str, Any]]) -> list[tuple]:
        """The cells of `_ORIGIN`. A clip is timed on its own recorder's clock already."""
        head, names = self._head, file_names(self._head)
        heard = table_of(sensor=np.array([row["sensor"] for row in rows], str), wave=np.full(len(rows), ""))
        starts = np.array([row["start"] + _JUST_AFTER for row in rows])
        return [
            (utc_text(row["start"]) if head.dated else "", names[own["row"]], round(own["offset"], 4))
            for row, own in zip(rows, in_files(head, heard, starts), strict=True)
        ]

    def _write(self, clip: SeparatedClip) -> str:
        assert self._head.recordings is not None
        zero = file_starts(self._head.recordings).min()
        digits = max(math.ceil(math.log10(clip.rate)) - 2, 0)
        times = "-".join(f"{time - zero:.{digits}f}" for time in (clip.start, clip.end))
        name = f"source{clip.source}_{times}s.{'mseed' if self._head.seismic else 'wav'}"
        with self._ledger.replacing(self.path / name) as temporary:
            temporary.write_bytes(
                _as_miniseed(clip) if self._head.seismic else as_wav(clip.samples, clip.rate, "FLOAT")
            )
        return name


def as_wav(samples: np.ndarray, rate: float, subtype: str) -> bytes:
    soundfile.write(stream := io.BytesIO(), samples.T, round(rate), subtype, format="WAV")
    content = bytearray(stream.getvalue())
    # libsndfile notes the time of day in this chunk, which would make equal clips differ.
    if (peak := content.find(b"PEAK", 0, content.find(b"data"))) > 0:
        content[peak + 12 : peak + 16] = bytes(4)
    return bytes(content)


def _as_miniseed(clip: SeparatedClip) -> bytes:
    import obspy

    traces = []
    for code, samples in zip(clip.codes, np.atleast_2d(clip.samples), strict=True):
        traces.append(
            obspy.Trace(samples, {"sampling_rate": clip.rate, "starttime": obspy.UTCDateTime(clip.start)})
        )
        traces[-1].id = code
    obspy.Stream(traces).write(stream := io.BytesIO(), "MSEED")
    return stream.getvalue()
