"""solutions.h5: every restart of a job, with what it was computed from."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.solution import Restarts, Solution
from .groups import file_size, group_name, rebuild, room_in
from .header import Header, attributes, read_header
from .layout import check_disk, done_rows, makers_of, reading, torn_rows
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
        self._header = header
        self._torn: dict[str, np.ndarray] = {}

    def room(self) -> dict[int, int]:
        """How many restarts of each count the file has room for."""
        if not self.path.exists():
            return {}
        with reading(self.path) as file:
            return room_in(file)

    def is_ready_for(self, wanted: Mapping[int, int]) -> bool:
        """Whether `reserve` would leave the file as it is."""
        if self.room() != self._grown_room(wanted):
            return False
        with reading(self.path) as file:
            return dict(file.attrs) == attributes(self._header)

    def check_disk(self, wanted: Mapping[int, int]) -> None:
        """Refuse a `reserve` that the disk cannot hold. The old file stays until the new one is whole."""
        if self.is_ready_for(wanted):
            return
        check_disk(self.path, file_size(self._header, self._grown_room(wanted)), "ask for fewer --restarts")

    def reserve(self, wanted: Mapping[int, int]) -> None:
        if not self.is_ready_for(wanted):
            self.check_disk(wanted)
            rebuild(self.path, self._header, self._grown_room(wanted))

    def writing(self, comm: Any = None) -> AbstractContextManager[Any]:
        """For one writer, or for all the ranks of `comm`."""

        def as_row(task: Task, solution: Solution) -> Row:
            return Row(group_name(task.sources), task.restart, vars(solution))

        return writer(self.path, as_row, comm)

    def find_torn(self) -> int:
        """Check every row against its checksum, and leave out from now on those that fail. Returns their number."""
        if self.path.exists():
            with reading(self.path) as file:
                self._torn = {name: torn_rows(file, name) for name in map(group_name, room_in(file))}
        return sum(map(len, self._torn.values()))

    def forget_torn(self) -> None:
        """Mark them in the file as not done, so that they are computed again. The caller holds the lock."""
        forget_rows(self.path, self._torn)
        self._torn = {}

    def finished(self, count: int, restarts: int) -> np.ndarray:
        with reading(self.path) as file:
            rows = done_rows(file, group_name(count))
        return np.setdiff1d(rows[rows < restarts], self._torn.get(group_name(count), []))

    def makers(self, wanted: Mapping[int, int]) -> list[dict[str, str]]:
        """The software that computed these restarts."""
        with reading(self.path) as file:
            used = {
                n
                for count, restarts in wanted.items()
                for n in makers_of(file, group_name(count), self.finished(count, restarts))
            }
        return [self._header.makers[n] for n in sorted(used)]

    def load(self, count: int, restarts: int) -> Restarts:
        numbers = self.finished(count, restarts)
        with reading(self.path) as file:
            stacked = {name: file[group_name(count)][name][:restarts][numbers] for name in SUMMARY_FIELDS}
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

    def _grown_room(self, wanted: Mapping[int, int]) -> dict[int, int]:
        room = self.room()
        return room | {count: max(restarts, room.get(count, 0)) for count, restarts in wanted.items()}
