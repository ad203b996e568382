"""The job on several real MPI ranks."""

import re

import pytest
from jobs import (
    COUNTS,
    RESTARTS,
    assert_same_bits,
    complaint,
    shiftnmfk,
    standard_job,
    stored_restarts,
)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_any_number_of_ranks_gives_the_same_bits(ranks, scene_files, unbroken_run, tmp_path):
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path), ranks=ranks)
    assert len(re.findall(f"{ranks} ranks? on 1 node", outcome.stderr)) == 1
    assert "\r" not in outcome.stderr
    assert len(stored_restarts(tmp_path)) == len(COUNTS) * RESTARTS
    assert_same_bits(tmp_path, unbroken_run)


@pytest.mark.slow
def test_the_upward_sweep_with_sensors_and_an_open_boundary_does_too(scene_files, tmp_path):
    job = ["run", scene_files / "observations.csv", "--sensors", scene_files / "sensors.csv", "--restarts", 6]
    shiftnmfk(*job, "--boundary", "open", "-o", tmp_path / "one")
    shiftnmfk(*job, "--boundary", "open", "-o", tmp_path / "three", ranks=3)
    assert_same_bits(tmp_path / "three", tmp_path / "one")


@pytest.mark.slow
def test_more_ranks_than_tasks(scene_files, tmp_path):
    shiftnmfk(*standard_job(scene_files, tmp_path, "--sources", 2, "--restarts", 1), ranks=3)
    assert list(stored_restarts(tmp_path)) == [("D2", 0)]


@pytest.mark.slow
def test_the_others_are_served_while_rank_0_is_in_a_long_task(scene_files, unbroken_run, tmp_path):
    shiftnmfk(*standard_job(scene_files, tmp_path), ranks=3, trouble={"hold_rank": 0})
    assert_same_bits(tmp_path, unbroken_run)


@pytest.mark.parametrize("rank", [0, 1, 2])
@pytest.mark.slow
def test_an_error_on_any_rank_ends_the_job_with_one_message(rank, scene_files, tmp_path):
    outcome = shiftnmfk(
        *standard_job(scene_files, tmp_path), ranks=3, trouble={"fail_on_rank": rank}, status=1
    )
    assert "planted in the solver" in complaint(outcome)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--restarts", "none"], "--restarts cannot be"),
        (["--sources", 6], "6 live sensors"),
        (["--sensors", "absent.csv"], "absent.csv"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_reported_once_and_makes_no_folder(flags, words, scene_files, tmp_path):
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path / "out", *flags), ranks=2, status=2)
    assert words in complaint(outcome)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "4"},
        {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"},
    ],
)
def test_a_process_that_was_launched_with_others_but_is_alone_is_refused(variables, scene_files, tmp_path):
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path / "out"), env=variables, status=2)
    assert "does not match the MPI library" in complaint(outcome)
    assert not (tmp_path / "out").exists()


def test_without_an_mpi_library_run_gives_the_cure_and_info_still_works(scene_files, tmp_path):
    no_library = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path), env=no_library, status=2)
    assert "pip install mpich" in complaint(outcome)
    assert "pip install mpich" in shiftnmfk("info", env=no_library).stdout


def test_info_counts_the_ranks_once():
    assert shiftnmfk("info", ranks=2).stdout.count("2 ranks on 1 node") == 1
