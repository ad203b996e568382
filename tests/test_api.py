"""The Python interface, against the command line."""

import numpy as np
import pytest
from jobs import COUNTS, RESTARTS, command, datasets, run_to_end
from planted import scene

from shiftnmfk_mpi import InputError, Result, factorize, identify
from shiftnmfk_mpi.storage.solutions import stored_header

ON_EVERY_RANK = """
import sys
import numpy as np
from mpi4py import MPI
from shiftnmfk_mpi.storage.solutions import stored_header
from shiftnmfk_mpi import identify, solver

comm, (observations, folder, counts, restarts) = MPI.COMM_WORLD, sys.argv[1:]
V = np.loadtxt(observations, delimiter=",")

def attempt(**arguments):
    try:
        identify(V, comm=comm, **arguments)
    except Exception as error:
        return type(error).__name__

def fail_on_rank_1(*arguments):
    return 1 / 0 if comm.rank == 1 else solve(*arguments)

solve, solver.solve = solver.solve, fail_on_rank_1
errors = [attempt(sources=99), attempt(sources=2)]
solver.solve = solve
own_message = comm.isend("the caller's", (comm.rank + 1) % comm.size)
result = identify(V, sources=counts, restarts=int(restarts), comm=comm)
assert comm.recv() == "the caller's"
own_message.wait()
np.savez(f"{folder}/{comm.rank}", W=result.W, H=result.H, tau=result.tau, errors=errors)
"""


@pytest.fixture
def V(scene_files):
    return np.loadtxt(scene_files / "observations.csv", delimiter=",")


def test_factorize_is_restart_0_of_the_command_line(V, unbroken_run):
    chosen = stored_header(unbroken_run).model.changes
    solution, stored = factorize(V, 2, **chosen), datasets(unbroken_run / "solutions.h5")
    for name in ("W", "H", "tau", "error"):
        np.testing.assert_array_equal(getattr(solution, name), stored[f"D2/{name}"][0])


def test_identify_gives_the_bits_of_the_command_line(V, unbroken_run):
    result, stored = identify(V, sources=COUNTS, restarts=RESTARTS), datasets(unbroken_run / "result.h5")
    assert isinstance(result, Result) and result.n_sources == 2
    for name in ("W", "H", "tau", "tau_std"):
        np.testing.assert_array_equal(getattr(result, name), stored[name])


def test_every_rank_gets_the_result_or_the_error(scene_files, unbroken_run, tmp_path):
    arguments = [scene_files / "observations.csv", tmp_path, f"{COUNTS[0]}:{COUNTS[-1]}", RESTARTS]
    run_to_end(command(*arguments, program=["-c", ON_EVERY_RANK], ranks=3))
    stored = datasets(unbroken_run / "result.h5")
    for rank in range(3):
        with np.load(tmp_path / f"{rank}.npz") as got:
            assert got["errors"].tolist() == ["InputError", "ZeroDivisionError"]
            for name in ("W", "H", "tau"):
                np.testing.assert_array_equal(got[name], stored[name])


def test_without_a_communicator_mpi_is_never_loaded():
    script = (
        "import sys, numpy, shiftnmfk_mpi;"
        "shiftnmfk_mpi.identify(numpy.random.default_rng(0).random((4, 32)), sources=1, restarts=2);"
        "assert 'mpi4py.MPI' not in sys.modules"
    )
    run_to_end(command(program=["-c", script]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda V: identify(V, boundry="open"), "did you mean boundary"),
        (lambda V: identify(V, max_time=5), "unknown setting 'max_time'"),
        (lambda V: identify(V, restarts=10**13), r"needs .* PB of memory"),
        (lambda V: factorize(V, 2, restarts=5), "unknown setting 'restarts'"),
        (lambda V: factorize(V, 2.5), "count cannot be 2.5"),
        (lambda V: factorize(V, 6), "6 live sensors"),
    ],
)
def test_bad_arguments_are_refused(call, words, V):
    with pytest.raises(InputError, match=words):
        call(V)


def test_a_loop_over_seeds_gets_each_seed_s_own_restart_of_the_records_as_they_then_are():
    V = scene(sensors=6, samples=96, sources=2).V.copy()
    for seed in (0, 1, 2):
        V[0, seed] += 1
        factorize(V, 1, 9)
        # Lists are conditioned anew at each call.
        assert np.array_equal(factorize(V, 2, seed).H, factorize(V.tolist(), 2, seed).H)
