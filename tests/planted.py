"""Scenes with a known answer, and the checks that the tests make on them."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from shiftnmfk_mpi import identify
from shiftnmfk_mpi.data.records import Sensors
from shiftnmfk_mpi.medium import Array, Rays, SensorFrame
from shiftnmfk_mpi.medium.uniform import Uniform
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.settings.simulate import SimulateSettings
from shiftnmfk_mpi.simulate import make_scene, match, pair_positions
from shiftnmfk_mpi.solver import make_problem

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def scene(**values):
    return make_scene(SimulateSettings(**values))


def problem_of(V, sensors=None, **values):
    chosen = Settings.from_values(values)
    return make_problem(records_from(V, sensors, chosen.reading), chosen.search, chosen.medium)


def quick(V, sensors=None, **values):
    """`identify` with little effort in every stage."""
    return identify(V, sensors, **{"restarts": 8, "location_starts": 150, "chain_steps": 600} | values)


def matched(found, truth):
    return match(found.H, found.tau, truth.W, truth.H, truth.tau)


def misses(positions, planted):
    """The distance of each planted source from the one found for it."""
    return np.linalg.norm(positions[pair_positions(positions, planted)] - planted, axis=1)


def warns(result, words):
    return any(
        words in str(each) for each in getattr(result, "warnings", None) or getattr(result, "doubts", ())
    )


def uniform_array(sensors, speed=None, dims=None, **timing):
    sensors, names = np.array(sensors, float), tuple(f"s{n}" for n in range(len(sensors)))
    placed = Sensors(sensors, tuple("xyz"[: sensors.shape[1]]))
    return Array(
        uniform_rays(sensors, speed, dims), placed, names, np.arange(len(names)), len(names), **timing
    )


def uniform_rays(sensors, speed=None, dims=None):
    return Rays.through(Uniform(speed), SensorFrame.from_positions(sensors, dims))


def public_data(name):
    if "SHIFTNMFK_DATA" not in os.environ:
        pytest.skip("SHIFTNMFK_DATA is not set")
    return Path(os.environ["SHIFTNMFK_DATA"], name)


def finite_differences(function, point, step=1e-6):
    """The derivatives of `function` by each entry of `point`, along a last axis."""
    nudges = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.stack(
        [(function(point + each) - function(point - each)) / (2 * step) for each in nudges], axis=-1
    )
