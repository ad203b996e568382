"""Compiling the kernels ahead of the work, so that one rank can do it for all."""

import numpy as np

from ..data.records import Records, Sensors
from ..settings.run import MediumSettings, SearchSettings
from ..support.compiled import KERNELS, is_cached
from .factors import Factors
from .finish import finish
from .kernels import bands
from .problem import make_problem
from .restart import BLIND_EVERY, solve
from .sparse import fit_sparse


def is_compiled() -> bool:
    """Whether the kernels of a restart are on disk. Those for spectrograms have a warm-up of their own."""
    modules = {each: each.py_func.__module__ for each in KERNELS}
    return is_cached(each for each, name in modules.items() if ".solver." in name and name != bands.__name__)


def compile_kernels() -> None:
    """Compile or load every kernel, mostly by solving a tiny problem blind and guided."""
    rng = np.random.default_rng(0)
    records = Records(rng.random((4, 16)), tuple("abcd"), sensors=Sensors(rng.random((4, 2)), ("x", "y")))
    problem = make_problem(records, SearchSettings(boundary="open"), MediumSettings(speed=1.0))
    for restart in (0, BLIND_EVERY - 1):
        solve(problem, 2, restart)
    start = Factors(np.ones((4, 1)), np.ones((1, problem.length)), np.zeros((4, 1)), np.zeros(4))
    fit_sparse(problem.data, problem.weights, start, start.H > 0)
    finish(problem, start)
