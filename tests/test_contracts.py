"""What other software really does: Numba's cache, HDF5, NLopt, BLAS, and a system without some calls."""

import fcntl
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numba
import numpy as np
import pytest
from jobs import (
    assert_same_bits,
    command,
    complaint,
    positions_in,
    run_to_end,
    shiftnmfk,
    standard_job,
    stored_restarts,
    summary_of,
)

import shiftnmfk_mpi
from shiftnmfk_mpi.analysis.cluster import Consensus, with_factors
from shiftnmfk_mpi.location.multistart import minimise
from shiftnmfk_mpi.parallel.stop import Stopped
from shiftnmfk_mpi.solver import Factors
from shiftnmfk_mpi.solver.kernels import gradient
from shiftnmfk_mpi.support import compiled

A_KERNEL = """
import numpy as np
from shiftnmfk_mpi.location.kernels import cauchy_loss
from shiftnmfk_mpi.medium import Rays, SensorFrame
from shiftnmfk_mpi.medium.uniform import Uniform

rays = Rays.through(Uniform(None), SensorFrame.from_positions(np.eye(3)[:, :2], None))
print(cauchy_loss(np.ones(4), np.zeros(4), *rays.tables, np.zeros(3), np.ones(3)), len(cauchy_loss.stats.cache_hits))
"""


@pytest.fixture
def finished(unbroken_run, tmp_path):
    return shutil.copytree(unbroken_run, tmp_path / "finished")


@pytest.mark.slow
def test_a_kernel_is_compiled_anew_for_a_change_in_one_that_it_calls_or_another_processor(tmp_path):
    source = Path(shiftnmfk_mpi.__file__).parent
    package = shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))

    def value_and_hits(**env):
        env |= {"PYTHONPATH": str(tmp_path)}
        value, hits = run_to_end(command(program=["-c", A_KERNEL]), cwd=tmp_path, env=env).stdout.split()
        return float(value), int(hits)

    value = value_and_hits()[0]
    assert value_and_hits() == (value, 1)
    assert value_and_hits(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == (pytest.approx(value), 0)
    assert len(list(package.glob("__pycache__/kernels-*"))) == 2  # Unlike nodes share no file.
    called = package / "medium/tracing.py"
    called.write_text(called.read_text().replace("np.sqrt(", "2 * np.sqrt("))
    assert value_and_hits()[0] != pytest.approx(value)


def test_a_kernel_shares_no_code_whose_copies_might_round_differently():
    """Else the process that compiles gives other bits than those that load its work."""
    fresh = numba.njit(**compiled._OPTIONS)(gradient.pull_back.py_func)
    E, H, flat = np.ones((1, 1, 2, 8)), np.ones((1, 2, 8)), np.ones(8)
    fresh(
        np.ones((1, 2)),
        H.copy(),
        np.ones((1, 8), complex),
        H.copy(),
        E.copy(),
        np.ones((1, 1)),
        E,
        H,
        flat,
        flat,
    )
    definitions = [
        line for line in fresh.inspect_llvm(fresh.signatures[0]).splitlines() if line.startswith("define")
    ]
    assert definitions and not [line for line in definitions if "linkonce_odr" in line and "@_ZN" in line]


def test_the_cache_s_key_covers_every_file_with_a_kernel():
    package = Path(shiftnmfk_mpi.__file__).parent
    holders = {path for path in package.rglob("*.py") if "kernel\ndef " in path.read_text(encoding="utf-8")}
    assert holders and holders <= {
        path for pattern in compiled._KERNEL_SOURCES for path in package.glob(pattern)
    }


@pytest.mark.slow
def test_torn_rows_are_left_out_by_analyze_and_computed_again_by_run(scene_files, unbroken_run, finished):
    with h5py.File(finished / "solutions.h5", "r+") as file:
        file["D2/H"][3, 1, 40:] = 0
        for dataset in (*file["D3"].values(), *file["checks/D3"].values()):
            dataset[5] = dataset.name.endswith("done")
    assert "2 stored restarts are damaged" in shiftnmfk("analyze", finished).stdout
    said = shiftnmfk(*standard_job(scene_files, finished), ranks=2).stderr
    assert "2 restarts in solutions.h5 did not reach the disk" in said and "Computing 2 restarts" in said
    assert_same_bits(finished, unbroken_run)


NOTING_SYNCS = """
import os, sys
from shiftnmfk_mpi import cli

def noted(descriptor, real=os.fsync):
    os.write(1, f"synced {os.readlink(f'/proc/self/fd/{descriptor}')}\\n".encode())
    real(descriptor)

os.fsync = noted
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_each_rank_that_writes_syncs(scene_files, tmp_path):
    said = run_to_end(
        command(*standard_job(scene_files, tmp_path), program=["-c", NOTING_SYNCS], ranks=2)
    ).stdout
    assert said.count(f"synced {tmp_path}/solutions.h5\n") == (2 if h5py.get_config().mpi else 1)


@pytest.mark.slow
def test_restarts_of_other_software_are_kept_and_said_to_be_mixed(scene_files, finished):
    with h5py.File(finished / "solutions.h5", "r+") as file:
        file.attrs["makers"] = json.dumps([json.loads(file.attrs["versions"]) | {"processor": "abacus"}])
    before = stored_restarts(finished)
    shiftnmfk(*standard_job(scene_files, finished, "--restarts", 9))
    summary = summary_of(finished)
    assert before.items() < stored_restarts(finished).items()
    assert [each["processor"] for each in summary["computed_by"]] == [
        "abacus",
        summary["versions"]["processor"],
    ]
    assert "are mixed" in summary["warnings"][-1] and "processor: abacus, then" in summary["warnings"][-1]


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, Stopped])
def test_an_interruption_passes_through_nlopt(interruption):
    def objective(point, gradient):
        raise interruption

    with pytest.raises(interruption):
        minimise(objective, np.zeros((3, 2)), -np.ones(2), np.ones(2))


AS_A_MAC = """
import os, pathlib, sys
for name in ("posix_fallocate", "posix_fadvise", "fdatasync", "pipe2", "getrandom", "memfd_create", "sendfile",
             "copy_file_range", "sched_getaffinity", "sched_setaffinity", "O_DIRECT", "O_TMPFILE"):
    vars(os).pop(name, None)
import shutil, tempfile
shutil._USE_CP_SENDFILE = tempfile._O_TMPFILE_WORKS = False

def without_proc(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/")):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(without_proc)
from shiftnmfk_mpi import cli
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_system_without_linux_s_calls_gives_the_same_bits(scene_files, unbroken_run, tmp_path):
    run_to_end(command(*standard_job(scene_files, tmp_path), program=["-c", AS_A_MAC], ranks=2))
    assert "finished" in run_to_end(command("status", tmp_path, program=["-c", AS_A_MAC])).stdout
    assert_same_bits(tmp_path, unbroken_run)


def test_a_run_loads_where_hdf5_cannot_lock(finished):
    """Another process's lock makes HDF5's own fail, as a file system without locks does."""
    program = ["-c", "import sys; from shiftnmfk_mpi import figures; print(figures.load_run(sys.argv[1]))"]
    with (finished / "solutions.h5").open() as first, (finished / "result.h5").open() as second:
        for file in (first, second):
            fcntl.flock(file, fcntl.LOCK_EX)
        words = ["env", "-u", "HDF5_USE_FILE_LOCKING", *command(finished, program=program)]
        assert "2 sources were found" in run_to_end(words).stdout


THREADS_IN_A_RESTART = """
import numpy as np, threadpoolctl
from shiftnmfk_mpi import identify, solver

def threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

solve = solver.solve
solver.solve = lambda *arguments: print(threads()) or solve(*arguments)
identify(np.random.default_rng(0).random((4, 32)), sources=1, restarts=1)
print(threads())
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_python_computes_on_one_thread_and_gives_the_others_back():
    env = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": ""}
    assert run_to_end(command(program=["-c", THREADS_IN_A_RESTART]), env=env).stdout.split() == ["{1}", "{2}"]


def test_spreads_follow_their_sources_into_a_better_fit():
    H = np.exp(-(((np.arange(64) - np.array([[15], [30], [45]])) / [[1.5], [3], [6]]) ** 2))
    old = Factors(np.eye(4, 3) + 0.1, H, np.zeros((4, 3)), np.zeros(4))
    spreads = np.tile([1.0, 2.0, 3.0], (4, 1))
    better = old.of_sources(np.array([2, 0, 1]))
    better = replace(better, H=np.roll(better.H, 5, axis=1))
    moved = with_factors(Consensus(old, spreads, H / 10, spreads > 2), better)
    assert moved.tau_spread[0].tolist() == [3, 1, 2] and moved.contested[0].tolist() == [True, False, False]
    np.testing.assert_allclose(moved.H_spread, better.H / 10, atol=1e-3)


@pytest.mark.slow
def test_a_run_after_analyze_keeps_its_positions_and_says_so(scene_files, finished):
    shiftnmfk("analyze", finished, "--sensors", scene_files / "sensors.csv", "--location-starts", 50)
    positions = positions_in(finished)
    assert "analysis-superseded" in shiftnmfk(*standard_job(scene_files, finished)).stdout
    np.testing.assert_array_equal(positions_in(finished / "analysis-superseded"), positions)
    assert "for D = 1, 2, 3 only" in complaint(shiftnmfk("analyze", finished, "--sources", 5, status=2))
