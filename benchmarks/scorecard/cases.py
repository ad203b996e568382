"""What a case is: files, the facts of their site, and a truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .matrices import Matrix
from .places import Places


@dataclass(frozen=True)
class Job:
    """One use of the command.

    The `facts` are flags by their Python names, and say only what a user knows of the site: never a band, a
    rate, a count or a threshold. The `baseline` returns an answer of the kind that the truth scores.
    """

    command: str
    inputs: Sequence[Path]
    facts: dict[str, Any]
    truth: Places | Matrix
    baseline: Callable[[], Any] | None = None
    then_separate: bool = False


@dataclass(frozen=True)
class Case:
    """A row of the scorecard. `make` writes what it must into an empty folder, and returns the jobs.

    A seed draws the scene. A case that `is_fixed` has only one scene, so there the seed goes to the job.
    `data` names the public set that it needs, and `quick` puts it in the five-minute part.
    """

    name: str
    about: str
    make: Callable[[Path, np.random.Generator], list[Job]]
    seeds: int = 3
    quick: bool = False
    data: str | None = None
    is_fixed: bool = False
