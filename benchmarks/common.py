"""What the scripts that measure speed share. Import it first: the scorecard holds the libraries to one thread."""

from collections.abc import Iterable, Sequence
from typing import Any

from scorecard.tables import markdown

from shiftnmfk_mpi.settings.simulate import SimulateSettings
from shiftnmfk_mpi.simulate import Scene, make_scene


def scene(**settings: Any) -> Scene:
    return make_scene(SimulateSettings(**settings))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(markdown(header, rows), end="\n\n", flush=True)
