"""The public data's folder, and the tables and recordings that cases read and write."""

import csv
import json
import os
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

Row = dict[str, str]

# When every simulated recording starts, in seconds from 1970.
START = datetime(2026, 4, 12, 6, tzinfo=UTC).timestamp()


def data_folder(name: str) -> Path | None:
    """A set of public data under SHIFTNMFK_DATA, if it is there."""
    if "SHIFTNMFK_DATA" not in os.environ:
        return None
    folder = Path(os.environ["SHIFTNMFK_DATA"], name).resolve()
    return folder if folder.is_dir() else None


def read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def read_summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def numbers(rows: Sequence[Row], *columns: str) -> np.ndarray:
    """(rows, columns), with NaN for a cell that is empty or missing."""
    cells = [[float(row.get(column) or "nan") for column in columns] for row in rows]
    return np.array(cells).reshape(len(rows), len(columns))


def plain_table(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",")


def headed_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The first column, and the others as rows."""
    columns = np.loadtxt(path, delimiter=",", skiprows=1).T
    return columns[0], columns[1:]


def timestamp(date: str) -> float:
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()


def write_rows(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> Path:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([headings, *rows])
    return path


def write_sensors(folder: Path, names: Sequence[str], positions: np.ndarray) -> Path:
    headings = ["name", *(f"{axis} (m)" for axis in "xyz"[: positions.shape[1]])]
    rows = ([name, *position] for name, position in zip(names, positions, strict=True))
    return write_rows(folder / "sensors.csv", headings, rows)


def sensor_names(count: int) -> list[str]:
    return [f"N{number:02}" for number in range(1, count + 1)]


def recording_path(folder: Path, name: str, seconds: float = 0, ending: str = ".wav") -> Path:
    """Where a recorder puts the file that it starts `seconds` after START."""
    recordings = folder / "recordings"
    recordings.mkdir(exist_ok=True)
    return recordings / f"{name}_{datetime.fromtimestamp(START + seconds, UTC):%Y%m%d_%H%M%S}{ending}"


def write_audio(folder: Path, name: str, audio: np.ndarray, rate: int, seconds: float = 0) -> None:
    """`audio` is one channel, or (channels, frames)."""
    soundfile.write(recording_path(folder, name, seconds), audio.T.clip(-1, 1), rate, "PCM_24")


def write_array(folder: Path, audio: np.ndarray, rate: int, positions: np.ndarray) -> Path:
    """A file for each sensor, and the sensor file, which it returns."""
    names = sensor_names(len(audio))
    for name, samples in zip(names, audio / np.abs(audio).max(), strict=True):
        write_audio(folder, name, samples, rate)
    return write_sensors(folder, names, positions)
