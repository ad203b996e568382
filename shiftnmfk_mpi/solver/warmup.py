"""Compiling the kernels of a restart ahead of the work, in parts that the ranks share. The longest come first."""

from dataclasses import replace

import numpy as np

from ..data.records import Records, Sensors
from ..medium.tracing import trace_all
from ..settings.run import MediumSettings, SearchSettings
from ..support.compiled import Warmup, compiles
from . import moves, paper
from .band import search_band
from .descent import loss_and_gradient
from .factors import Factors
from .finish import centred, solve_waveforms
from .fit import Fit
from .kernels import gradient, relock, sparse, spectra, steering, waveforms
from .kernels import moves as kernels
from .kernels import paper as paper_kernels
from .problem import Problem, make_problem
from .sparse import fit_sparse, heard_at
from .steering import Steering


def _tiny() -> tuple[Problem, Factors]:
    rng = np.random.default_rng(0)
    records = Records(rng.random((4, 16)), tuple("abcd"), sensors=Sensors(rng.random((4, 2)), ("x", "y")))
    problem = make_problem(records, SearchSettings(boundary="open"), MediumSettings(speed=1.0))
    return problem, Factors(np.ones((4, 2)), rng.random((2, problem.length)), np.zeros((4, 2)), np.zeros(4))


def _fit() -> Fit:
    return Fit(search_band(_tiny()[0]), 2, 2.0)


@compiles(kernels.refine)
def _refining() -> None:
    moves.refine(_fit(), 1, 0.1)


@compiles(
    kernels.sweep_sources, kernels.centre, kernels.impute, kernels.clip, kernels.normalise, waveforms.project
)
def _sweeping() -> None:
    moves.reseed(fit := _fit(), 0, np.random.default_rng(0))
    fit.normalise()
    moves.least_missed(fit)


@compiles(kernels.correlate, relock.propose, relock.try_proposals, spectra.set_phases, spectra.set_residual)
def _relocking() -> None:
    moves.relock_sensors(_fit())


@compiles(kernels.hold, kernels.hold_positive, gradient.synthesise, gradient.pull_back)
def _finishing() -> None:
    problem, factors = _tiny()
    loss_and_gradient(problem, solve_waveforms(problem, centred(problem, factors)))


@compiles(paper_kernels.iterate, paper_kernels.correlate, kernels.total_energy)
def published_solver() -> None:
    problem = _tiny()[0]
    settings = replace(problem.settings, iterations=paper.FORCED_UNTIL + paper.CHECK_EVERY)
    paper.search(replace(problem, settings=settings), 2, np.random.default_rng(0))


@compiles(steering.steered_power, trace_all)
def steering_search() -> None:
    rays = (fit := _fit()).band.problem.rays
    assert rays is not None
    Steering(fit, rays, 1.0, 0.01, np.random.default_rng(0)).best(1.0, 0.0, 1000)


@compiles(sparse.take_off, sparse.refit_source, sparse.heard_from)
def sparse_fit() -> None:
    problem, factors = _tiny()
    fit_sparse(problem.data, problem.weights, factors, factors.H > 0)
    heard_at(factors, np.zeros(1, int), np.zeros((1, 4, 1), int))


FOR_RESTARTS: list[Warmup] = [_refining, _sweeping, _finishing, _relocking]
