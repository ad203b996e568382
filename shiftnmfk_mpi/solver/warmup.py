"""Compiling the kernels ahead of the work, so that one rank can do it for all."""

from pathlib import Path

import numpy as np

from ..data.records import Records, Sensors
from ..scan.stack import summed_events
from ..settings.run import MediumSettings, SearchSettings
from ..support.compiled import KERNELS
from .problem import make_problem
from .restart import BLIND_EVERY, solve


def is_compiled() -> bool:
    """Whether every kernel of the solver has a cache that is newer than its source."""
    for compiled in (
        each for each in KERNELS if each.py_func.__module__.split(".")[1] in ("solver", "scan", "medium")
    ):
        function, folder = compiled.py_func, compiled.stats.cache_path
        source = Path(function.__code__.co_filename)
        indexes = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi") if folder else ()
        if not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes):
            return False
    return True


def compile_kernels() -> None:
    """Compile or load every kernel, mostly by solving a tiny problem blind and guided."""
    rng = np.random.default_rng(0)
    records = Records(rng.random((4, 16)), tuple("abcd"), sensors=Sensors(rng.random((4, 2)), ("x", "y")))
    problem = make_problem(records, SearchSettings(boundary="open"), MediumSettings(speed=1.0))
    for restart in (0, BLIND_EVERY - 1):
        solve(problem, 2, restart)
    summed_events(np.zeros((1, 2), np.int16), np.zeros((1, 1), np.int32), 0)
