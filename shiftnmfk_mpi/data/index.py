"""What follows from the index of the recordings, which `recordings.index` makes, without opening a file."""

import os
from pathlib import Path

import numpy as np

from ..support.folders import shared_folder


def file_starts(pieces: np.ndarray) -> np.ndarray:
    """For rows of the index: the time of the first sample of the clip that each is a piece of."""
    return pieces["start_ns"] / 1e9 - pieces["first"] / pieces["rate"]


def between(index: np.ndarray, start: float, end: float) -> np.ndarray:
    """With each piece cut to these times. One that lies outside them stays, with no frames."""
    since = (np.array([[start], [end]]) - index["start_ns"] / 1e9) * index["rate"]
    # A date holds no finer time than this share of a sample at the fastest rates.
    first, last = np.clip(np.ceil(since - 0.25), 0, index["frames"]).astype(int)
    index = index.copy()
    index["frames"] = last - first
    index["first"] += first
    index["start_ns"] += np.rint(1e9 * first / index["rate"]).astype(int)
    return index


def archive_folder(index: np.ndarray) -> Path:
    """The folder that holds all the files."""
    return shared_folder(Path(os.fsdecode(path)) for path in np.unique(index["path"]).tolist())


def relative_paths(index: np.ndarray) -> np.ndarray:
    """Each row's path from the `archive_folder`, as bytes. Recorders often name their files alike."""
    prefix = os.fsencode(os.path.join(archive_folder(index), ""))
    return np.array([path.removeprefix(prefix) for path in index["path"].tolist()])
