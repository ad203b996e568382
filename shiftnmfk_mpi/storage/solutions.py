"""solutions.h5: every restart of a job, with what it was computed from."""

import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ..data.solution import Restarts
from ..support.errors import InputError
from ..support.wording import size_text
from .groups import DONE, file_size, group_name, reading, rebuild, room_in
from .header import Header, attributes, read_header
from .rows import single_writer
from .store import SUMMARY_FIELDS, Write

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

    def room(self) -> dict[int, int]:
        """How many restarts of each count the file has room for."""
        if not self.path.exists():
            return {}
        with reading(self.path) as file:
            return room_in(file)

    def is_ready_for(self, counts: Sequence[int], restarts: int) -> bool:
        """Whether `reserve` would leave the file as it is."""
        if self.room() != self._grown_room(counts, restarts):
            return False
        with reading(self.path) as file:
            return dict(file.attrs) == attributes(self._header)

    def check_disk(self, counts: Sequence[int], restarts: int) -> None:
        """Refuse a `reserve` that the disk cannot hold. The old file stays until the new one is whole."""
        if self.is_ready_for(counts, restarts):
            return
        needed = file_size(self._header, self._grown_room(counts, restarts))
        free = shutil.disk_usage(next(each for each in self.path.absolute().parents if each.exists())).free
        if needed > free:
            raise InputError(
                f"{self.path} needs {size_text(needed)} and its disk has {size_text(free)} free: "
                "free some space, choose another folder, or ask for fewer --restarts"
            )

    def reserve(self, counts: Sequence[int], restarts: int) -> None:
        if not self.is_ready_for(counts, restarts):
            self.check_disk(counts, restarts)
            rebuild(self.path, self._header, self._grown_room(counts, restarts))

    def writing(self) -> AbstractContextManager[Write]:
        return single_writer(self.path)

    def finished(self, count: int, restarts: int) -> np.ndarray:
        with reading(self.path) as file:
            group = file.get(group_name(count))
            return np.flatnonzero([] if group is None else group[DONE][:restarts])

    def load(self, count: int, restarts: int) -> Restarts:
        numbers = self.finished(count, restarts)
        with reading(self.path) as file:
            stacked = {name: file[group_name(count)][name][:restarts][numbers] for name in SUMMARY_FIELDS}
        return Restarts(**stacked, waveforms=lambda rows: self._waveforms(count, numbers[rows]))

    def _waveforms(self, count: int, numbers: np.ndarray) -> np.ndarray:
        samples, margin = self._header.records.values.shape[1], self._header.margin
        waveforms = np.empty((len(numbers), count, samples + margin))
        parts = {"H": waveforms[..., :samples], "H_margin": waveforms[..., samples:]}
        with reading(self.path) as file:
            for name, part in parts.items():
                if part.size:
                    dataset = file[group_name(count)][name]
                    for row, number in enumerate(numbers.tolist()):
                        part[row] = dataset[number]
        return waveforms

    def _grown_room(self, counts: Sequence[int], restarts: int) -> dict[int, int]:
        room = self.room()
        return room | {count: max(restarts, room.get(count, 0)) for count in counts}
