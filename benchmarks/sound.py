"""What the benchmarks on recordings share: from audio to an answer, and how it compares with the truth."""

from collections import Counter
from pathlib import Path

import common  # noqa: F401
import numpy as np

from shiftnmfk_mpi import Result, identify, prepare
from shiftnmfk_mpi.data.records import Records
from shiftnmfk_mpi.simulate import pair_positions


def prepared(files: list[Path], sensors: Path | None, band: tuple, rate: float, onset: bool) -> Records:
    return prepare(files, sensors, band=band, rate=rate, onset=onset)


def prepared_audio(audio: np.ndarray, audio_rate: int, xy: np.ndarray, band: tuple, onset: bool) -> Records:
    """Audio (sensors, frames) through `prepare`, at 200 Hz."""
    return prepare(audio / np.abs(audio).max(), xy, sample_rate=audio_rate, band=band, rate=200, onset=onset)


def answer(records: Records, **settings: object) -> Result:
    return identify(records, **settings)


def compare(result: Result, truth: np.ndarray) -> tuple[np.ndarray, list[bool]]:
    """For each true source, the distance to its own found one and whether that one's 95% region holds it.

    The distances are infinite for a wrong count.
    """
    if result.n_sources != len(truth) or result.positions is None or np.isnan(result.positions).any():
        return np.full(len(truth), np.inf), []
    places = [result.location.places[k] for k in pair_positions(result.positions, truth)]
    offsets = truth - [place.position for place in places]
    held = [
        bool(offset @ np.linalg.solve(place.position_covariance, offset) <= place.region_radius**2)
        for offset, place in zip(offsets, places, strict=True)
    ]
    return np.linalg.norm(offsets, axis=1), held


def confident(result: Result) -> int:
    """How many sources have a position that nothing questions."""
    return sum(not place.doubtful for place in result.location.places) if result.location else 0


def print_warnings(warnings: list[tuple[str, ...]]) -> None:
    """Each kind of warning, by its first words, and in how many answers it stands."""
    kinds = Counter(
        kind
        for each in warnings
        for kind in {" ".join(word for word in text.split() if word.isalpha())[:40] for text in each}
    )
    for kind, count in kinds.most_common():
        print(f"  {count} x {kind}...")
