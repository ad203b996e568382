"""What the benchmarks share. Import it first: it holds the libraries to one thread."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

from collections.abc import Callable, Iterable, Sequence  # noqa: E402
from multiprocessing import get_context  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

import numpy as np  # noqa: E402

from shiftnmfk_mpi import Result  # noqa: E402
from shiftnmfk_mpi.settings.simulate import SimulateSettings  # noqa: E402
from shiftnmfk_mpi.simulate import Scene, make_scene, pair_positions  # noqa: E402

LAWS = ("1/sqrt(r)", "1/r", "1/r^2")


def data_folder(name: str) -> Path | None:
    """A set of public data under SHIFTNMFK_DATA, if it is there."""
    folder = Path(os.environ.get("SHIFTNMFK_DATA", ""), name)
    return folder if "SHIFTNMFK_DATA" in os.environ and folder.is_dir() else None


def scene(**settings: Any) -> Scene:
    return make_scene(SimulateSettings(**settings))


def worst_miss(result: Result, truth: Scene) -> float:
    """The largest error of a position over the array's width; infinite for a wrong count."""
    if result.n_sources != len(truth.H) or result.positions is None:
        return np.inf
    misses = result.positions[pair_positions(result.positions, truth.positions)] - truth.positions
    return float(
        np.nan_to_num(np.linalg.norm(misses, axis=1), nan=np.inf).max() / np.ptp(truth.sensors, axis=0).max()
    )


def spread(function: Callable[..., Any], jobs: Iterable[tuple], processes: int) -> list[Any]:
    """`function` on every job, in order. For benchmarks of accuracy only: it takes every core."""
    with get_context("fork").Pool(processes) as pool:
        return pool.starmap(function, jobs, chunksize=1)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
