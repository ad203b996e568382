"""The restarts of a run: in solutions.h5 with what they were computed from, or in memory.

The file has a group of rows for each count of sources, and a row for each restart.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..data.records import Records
from ..data.solution import MOST_FOLD_FITS, Fold, Restarts, Solution
from ..settings import Settings
from ..settings.model import NO_CHOICE, Model
from . import migrations, rows
from .records import facts_of, read_records, write_records
from .software import Software

SOLUTIONS = "solutions.h5"
FORMAT = 6
# The fields of `Solution` that are small enough to hold for every restart at once.
SUMMARY_FIELDS = ("W", "tau", "baseline", "error", "misfit", "guided", "blur")


class Task(NamedTuple):
    """One restart, numbered from 0, for one count of sources."""

    sources: int
    restart: int


@dataclass(frozen=True)
class Header:
    """A run's input and settings.

    Attributes
    ----------
    guided
        Whether the sensor positions and the medium shaped the restarts.
    margin
        The width of `Solution.H_margin`.
    versions
        Of the software that last wrote restarts.
    software
        The versions of all that did, in turn. Each row is stored with the index of its own.
    samples
        The length of `Solution.H`, or 0 for that of the records. It differs under --stretch.
    model
        What the run chose of the model.
    fold_size
        The shape of `Fold.misses`; empty where the restarts have no folds.
    starts
        Whether the restarts began from events that were timed by their "onsets" or by their "waveforms". It is empty if
        they began from none, or if the file does not say.
    """

    records: Records
    settings: Settings
    guided: bool
    margin: int
    versions: Software
    software: tuple[Software, ...] = ()
    samples: int = 0
    model: Model = NO_CHOICE
    starts: str = ""
    fold_size: tuple[int, ...] = ()

    @property
    def fitted_shape(self) -> tuple[int, int]:
        return len(self.records.values), self.samples or self.records.values.shape[1]

    def attributes(self) -> dict[str, int | str]:
        """All but the samples, in the form in which it is stored and can be compared."""
        texts = {
            "model": self.model._asdict(),
            "input": facts_of(self.records),
            "settings": self.settings.values(),
            "versions": self.versions,
            "makers": self.software,
            "starts": self.starts,
            "fold_size": self.fold_size,
        }
        numbers = {"format": FORMAT, "guided": self.guided, "margin": self.margin, "samples": self.samples}
        return {name: int(value) for name, value in numbers.items()} | {
            name: json.dumps(value) for name, value in texts.items()
        }

    def row_types(self, count: int) -> dict[str, np.dtype]:
        """The shape and type of one row of each dataset. The names are those of `Solution`."""
        sensors, samples = self.fitted_shape
        shapes = {
            "W": (sensors, count),
            "H": (count, samples),
            "tau": (sensors, count),
            "H_margin": (count, self.margin),
            "baseline": (sensors,),
            "error": (),
            "misfit": (),
        }
        if self.model.applied(self.settings.search).widths == "free":
            shapes["blur"] = sensors, count
        numbers: dict[str, np.dtype] = {
            name: np.dtype((np.float64, shape)) for name, shape in shapes.items() if math.prod(shape)
        }
        if self.fold_size:
            numbers |= {
                "fold_misses": np.dtype((np.float32, self.fold_size)),
                "fold_misfit": np.dtype(np.float64),
            }
        return {"guided": np.dtype(bool), **numbers}


def stored_header(folder: Path) -> Header:
    """That of the latest `run` in `folder`. Settings that this release lacks are ignored."""
    with rows.reading(folder / SOLUTIONS) as file:
        migrations.refuse_later(file, FORMAT)
        stored = migrations.run_attributes(file)
        return Header(
            records=read_records(file),
            settings=Settings.from_values(json.loads(stored["settings"])),
            guided=bool(stored["guided"]),
            margin=int(stored["margin"]),
            versions=json.loads(stored["versions"]),
            software=tuple(json.loads(stored["makers"])),
            samples=int(stored["samples"]),
            model=Model(**json.loads(stored["model"])),
            starts=json.loads(stored["starts"]),
            fold_size=tuple(json.loads(stored["fold_size"])),
        )


class FileStore:
    """The restarts in a job's folder. `reserve` puts `header` in place of the one that is stored."""

    def __init__(self, folder: Path, header: Header, is_read_only: bool = False) -> None:
        self.path, self.is_read_only = folder / SOLUTIONS, is_read_only
        self._header, self.software = header, header.software
        self._torn: dict[str, np.ndarray] = {}

    def capacity(self) -> dict[int, int]:
        """How many restarts of each count the file can hold."""
        if not self.path.exists():
            return {}
        with rows.reading(self.path) as file:
            counts = sorted(int(name[1:]) for name in file if name[0] == "D" and name[1:].isdecimal())
            return {count: len(file[_group(count)][rows.DONE]) for count in counts}

    def is_ready_for(self, wanted: Mapping[int, int]) -> bool:
        """Whether `reserve` would leave the file as it is."""
        if self.capacity() != self._grown(wanted):
            return False
        with rows.reading(self.path) as file:
            return dict(file.attrs) == self._header.attributes()

    def check_disk(self, wanted: Mapping[int, int]) -> None:
        """Refuse a `reserve` that the disk cannot hold. The old file stays until the new one is whole."""
        if self.is_ready_for(wanted):
            return
        sizes = [
            rows.row_bytes(self._header.row_types(count), most) for count, most in self._grown(wanted).items()
        ]
        rows.check_disk(
            self.path, sum(sizes) + self._header.records.values.nbytes, "ask for fewer --restarts"
        )

    def reserve(self, wanted: Mapping[int, int]) -> None:
        """Replace the file in one step by one with room for the `wanted` restarts, and with the rows that it held."""
        held = self.capacity()
        with rows.building(self.path) as file:
            file.attrs.update(self._header.attributes())
            write_records(file, self._header.records)
            for count, restarts in self._grown(wanted).items():
                rows.create_rows(file, _group(count), self._header.row_types(count), restarts)
            if held:
                with h5py.File(self.path, "r", locking=False) as old:
                    for count in held:
                        rows.copy_rows(old, file, _group(count))

    def writing(self, tasks: Sequence[Task]) -> Callable[..., AbstractContextManager[Any]]:
        """Opens the file for the outcomes of `tasks`: for one writer, or for all the ranks of a communicator."""
        return partial(rows.writer, self.path, partial(_as_row, tasks, self._header.fold_size))

    def find_torn(self) -> int:
        """Check every row against its checksum, and leave out from now on those that fail. Returns their number."""
        if groups := list(map(_group, self.capacity())):
            with rows.reading(self.path) as file:
                self._torn = {name: rows.torn_rows(file, name) for name in groups}
        return sum(map(len, self._torn.values()))

    def forget_torn(self) -> None:
        """Mark them in the file as not done, so that they are computed again. The caller holds the lock."""
        rows.forget_rows(self.path, self._torn)
        self._torn = {}

    def forget_all(self) -> None:
        """As `forget_torn`, for every restart."""
        rows.forget_rows(
            self.path, {_group(count): np.arange(most) for count, most in self.capacity().items()}
        )

    def finished(self, count: int, restarts: int) -> np.ndarray:
        """The numbers below `restarts` that are stored, rising."""
        with rows.reading(self.path) as file:
            done = rows.done_rows(file, _group(count))
        return np.setdiff1d(done[done < restarts], self._torn.get(_group(count), []))

    def software_of(self, wanted: Mapping[int, int]) -> list[Software]:
        """The software that computed these restarts."""
        used: set[int] = set()
        with rows.reading(self.path) as file:
            for count, restarts in wanted.items():
                used |= rows.software_of(file, _group(count), self.finished(count, restarts))
        return [self.software[n] for n in sorted(used)]

    def load(self, count: int, restarts: int) -> Restarts:
        """The restarts that `finished` names."""
        numbers = self.finished(count, restarts)
        with rows.reading(self.path) as file:
            group = file[_group(count)]
            stacked = {name: group[name][:restarts][numbers] for name in SUMMARY_FIELDS if name in group}
        return Restarts(
            **stacked,
            waveforms=lambda chosen: self._waveforms(count, numbers[chosen]),
            folds=partial(self._folds, count, numbers[numbers < MOST_FOLD_FITS].tolist()),
        )

    def _folds(self, count: int, numbers: list[int]) -> dict[int, Fold]:
        """A row that was copied from an earlier format has only zeros there."""
        with rows.reading(self.path) as file:
            group = file[_group(count)]
            stored = numbers if "fold_misses" in group else []
            folds = {n: Fold(group["fold_misses"][n], float(group["fold_misfit"][n])) for n in stored}
        return {number: fold for number, fold in folds.items() if fold.misses.any()}

    def _waveforms(self, count: int, numbers: np.ndarray) -> np.ndarray:
        samples, margin = self._header.fitted_shape[1], self._header.margin
        waveforms = np.empty((len(numbers), count, samples + margin))
        parts = {"H": waveforms[..., :samples], "H_margin": waveforms[..., samples:]}
        with rows.reading(self.path) as file:
            for name, part in parts.items():
                if part.size:
                    dataset = file[_group(count)][name]
                    for row, number in enumerate(numbers.tolist()):
                        part[row] = dataset[number]
        return waveforms

    def _grown(self, wanted: Mapping[int, int]) -> dict[int, int]:
        now = self.capacity()
        return now | {count: max(restarts, now.get(count, 0)) for count, restarts in wanted.items()}


class MemoryStore(dict[Task, Solution]):
    """As `FileStore`, for a Python session."""

    is_read_only = False

    def finished(self, count: int, restarts: int) -> np.ndarray:
        return np.array([each for each in range(restarts) if Task(count, each) in self], dtype=int)

    def software_of(self, wanted: Mapping[int, int]) -> list[Software]:
        return []

    def load(self, count: int, restarts: int) -> Restarts:
        numbers = self.finished(count, restarts).tolist()
        stored = [self[Task(count, restart)] for restart in numbers]
        folds = {number: each.fold for number, each in zip(numbers, stored, strict=True) if each.fold}

        def waveforms(chosen: np.ndarray) -> np.ndarray:
            return np.array([np.hstack([stored[row].H, stored[row].H_margin]) for row in chosen])

        names = [name for name in SUMMARY_FIELDS if all(getattr(each, name) is not None for each in stored)]
        stacked = {name: np.array([getattr(each, name) for each in stored]) for name in names}
        return Restarts(**stacked, waveforms=waveforms, folds=folds.copy)


Store = FileStore | MemoryStore


def missing_tasks(store: Store, wanted: Mapping[int, int]) -> list[Task]:
    """What is left to compute, with the counts interleaved so that a stopped run has some of each."""
    stored = {count: set(store.finished(count, restarts).tolist()) for count, restarts in wanted.items()}
    slowest_first = sorted(wanted, reverse=True)
    return [
        Task(count, restart)
        for restart in range(max(wanted.values()))
        for count in slowest_first
        if restart < wanted[count] and restart not in stored[count]
    ]


def _group(count: int) -> str:
    return f"D{count}"


def _as_row(
    tasks: Sequence[Task], fold_size: tuple[int, ...], index: int, solution: Solution
) -> rows.StoredRow:
    misses, misfit = solution.fold or Fold(np.zeros(fold_size, np.float32), 0.0)
    values = vars(solution) | {"fold_misses": misses, "fold_misfit": misfit}
    return rows.StoredRow(_group(tasks[index].sources), tasks[index].restart, values)
