"""solutions.h5: every restart of a job, with what it was computed from."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.solution import Restarts, Solution
from .groups import capacity_of, file_size, group_name, rebuild
from .header import Header, Software, attributes, read_header
from .layout import check_disk, done_rows, reading, software_of, torn_rows
from .rows import Row, forget_rows, writer
from .store import SUMMARY_FIELDS, Task

SOLUTIONS = "solutions.h5"


def stored_header(folder: Path) -> Header:
    """The input and the settings of the latest `run` in `folder`."""
    with reading(folder / SOLUTIONS) as file:
        return read_header(file)


class FileStore:
    """The store of a job's folder. `reserve` puts `header` in place of the one that is stored."""

    def __init__(self, folder: Path, header: Header) -> None:
        self.path = folder / SOLUTIONS
        self._header, self.software = header, header.software
        self._torn: dict[str, np.ndarray] = {}

    def capacity(self) -> dict[int, int]:
        """How many restarts of each count the file can hold."""
        if not self.path.exists():
            return {}
        with reading(self.path) as file:
            return capacity_of(file)

    def is_ready_for(self, wanted: Mapping[int, int]) -> bool:
        """Whether `reserve` would leave the file as it is."""
        if self.capacity() != self._grown(wanted):
            return False
        with reading(self.path) as file:
            return dict(file.attrs) == attributes(self._header)

    def check_disk(self, wanted: Mapping[int, int]) -> None:
        """Refuse a `reserve` that the disk cannot hold. The old file stays until the new one is whole."""
        if self.is_ready_for(wanted):
            return
        check_disk(self.path, file_size(self._header, self._grown(wanted)), "ask for fewer --restarts")

    def reserve(self, wanted: Mapping[int, int]) -> None:
        if not self.is_ready_for(wanted):
            self.check_disk(wanted)
            rebuild(self.path, self._header, self._grown(wanted))

    def writing(self, tasks: Sequence[Task]) -> Callable[..., AbstractContextManager[Any]]:
        """Opens the file for the outcomes of `tasks`: for one writer, or for all the ranks of a communicator."""
        return partial(writer, self.path, partial(_as_row, tasks))

    def find_torn(self) -> int:
        """Check every row against its checksum, and leave out from now on those that fail. Returns their number."""
        if self.path.exists():
            with reading(self.path) as file:
                self._torn = {name: torn_rows(file, name) for name in map(group_name, capacity_of(file))}
        return sum(map(len, self._torn.values()))

    def forget_torn(self) -> None:
        """Mark them in the file as not done, so that they are computed again. The caller holds the lock."""
        forget_rows(self.path, self._torn)
        self._torn = {}

    def finished(self, count: int, restarts: int) -> np.ndarray:
        with reading(self.path) as file:
            rows = done_rows(file, group_name(count))
        return np.setdiff1d(rows[rows < restarts], self._torn.get(group_name(count), []))

    def software_of(self, wanted: Mapping[int, int]) -> list[Software]:
        """The software that computed these restarts."""
        with reading(self.path) as file:
            used = {
                n
                for count, restarts in wanted.items()
                for n in software_of(file, group_name(count), self.finished(count, restarts))
            }
        return [self.software[n] for n in sorted(used)]

    def load(self, count: int, restarts: int) -> Restarts:
        numbers = self.finished(count, restarts)
        with reading(self.path) as file:
            group = file[group_name(count)]
            stacked = {name: group[name][:restarts][numbers] for name in SUMMARY_FIELDS if name in group}
        return Restarts(**stacked, waveforms=lambda rows: self._waveforms(count, numbers[rows]))

    def _waveforms(self, count: int, numbers: np.ndarray) -> np.ndarray:
        samples, margin = self._header.fitted_shape[1], self._header.margin
        waveforms = np.empty((len(numbers), count, samples + margin))
        parts = {"H": waveforms[..., :samples], "H_margin": waveforms[..., samples:]}
        with reading(self.path) as file:
            for name, part in parts.items():
                if part.size:
                    dataset = file[group_name(count)][name]
                    for row, number in enumerate(numbers.tolist()):
                        part[row] = dataset[number]
        return waveforms

    def _grown(self, wanted: Mapping[int, int]) -> dict[int, int]:
        now = self.capacity()
        return now | {count: max(restarts, now.get(count, 0)) for count, restarts in wanted.items()}


def _as_row(tasks: Sequence[Task], index: int, solution: Solution) -> Row:
    return Row(group_name(tasks[index].sources), tasks[index].restart, vars(solution))
