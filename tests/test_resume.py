"""Stopping a job in every way, and going on."""

import shutil
import signal

import numpy as np
import pytest
from jobs import (
    COUNTS,
    RESTARTS,
    answer,
    assert_same_bits,
    command,
    complaint,
    ended,
    family,
    held_job,
    rank_processes,
    run_to_end,
    send,
    shiftnmfk,
    snapshot,
    standard_job,
    started,
    stored_restarts,
    summary_of,
    wait_for,
)

pytestmark = pytest.mark.slow

TASKS = len(COUNTS) * RESTARTS


@pytest.fixture
def finished(unbroken_run, tmp_path):
    return shutil.copytree(unbroken_run, tmp_path / "out")


@pytest.mark.parametrize(
    ("number", "rank"),
    [(signal.SIGUSR1, 1), (signal.SIGTERM, 0), (signal.SIGINT, 1), (signal.SIGKILL, 0), (signal.SIGKILL, 1)],
)
def test_a_signal_to_one_rank_loses_nothing(number, rank, scene_files, unbroken_run, tmp_path):
    with held_job(scene_files, tmp_path, ranks=2) as job:
        send([rank_processes(job.pid)[rank]], number)
        outcome = ended(job, None if number == signal.SIGKILL else 75)
    assert number == signal.SIGKILL or f"stopped by {number.name}" in complaint(outcome)
    assert "stopped" in shiftnmfk("status", tmp_path).stdout

    resumed = shiftnmfk(*standard_job(scene_files, tmp_path), ranks=3)
    assert f"Computing {TASKS - 9} restarts" in resumed.stderr
    assert_same_bits(tmp_path, unbroken_run)


def test_a_signal_stops_the_analysis_too(scene_files, tmp_path):
    with started(command(*standard_job(scene_files, tmp_path), ranks=2, trouble={"analysis": "hold"})) as job:
        wait_for((tmp_path / "in-analysis").exists, job)
        send(2 * list(rank_processes(job.pid).values()), signal.SIGUSR1)
        assert "stopped by SIGUSR1" in complaint(ended(job, 75))


def test_each_run_under_a_time_limit_makes_progress(scene_files, tmp_path):
    stored = 0
    for _ in range(2):
        outcome = shiftnmfk(
            *standard_job(scene_files, tmp_path, "--max-delay", 20, "--max-time", 0.001), status=75
        )
        assert "stopped by --max-time" in complaint(outcome)
        assert stored < (stored := len(stored_restarts(tmp_path))) < TASKS


def test_the_choice_of_the_model_resumes_too(scene_files, unbroken_run, tmp_path):
    stored = 0
    for _ in range(2):
        shiftnmfk(*standard_job(scene_files, tmp_path, "--max-time", 0.001), status=75)
        assert stored < (stored := (tmp_path / ".model").stat().st_size)
    shiftnmfk(*standard_job(scene_files, tmp_path), ranks=2)
    assert_same_bits(tmp_path, unbroken_run)
    assert not (tmp_path / ".model").exists()


def test_a_failed_analysis_loses_no_restart(scene_files, unbroken_run, tmp_path):
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path), ranks=2, trouble={"analysis": "fail"}, status=1)
    assert "planted in the analysis" in complaint(outcome)
    assert not (tmp_path / "summary.json").exists()
    shiftnmfk("analyze", tmp_path)
    assert_same_bits(tmp_path, unbroken_run)


def test_more_restarts_and_counts_compute_only_what_is_new(scene_files, unbroken_run, tmp_path):
    shiftnmfk(*standard_job(scene_files, tmp_path, "--sources", "2:3", "--restarts", 3))
    assert f"Computing {TASKS - 6} restarts" in shiftnmfk(*standard_job(scene_files, tmp_path)).stderr
    assert_same_bits(tmp_path, unbroken_run)


def test_fewer_restarts_use_only_the_first_and_keep_the_rest(scene_files, finished, tmp_path):
    fewer = ["--sources", "1:2", "--restarts", 3]
    assert "Computing" not in shiftnmfk(*standard_job(scene_files, finished, *fewer)).stderr
    shiftnmfk(*standard_job(scene_files, tmp_path / "fresh", *fewer))
    assert answer(finished) == answer(tmp_path / "fresh")
    assert len(stored_restarts(finished)) == TASKS


@pytest.mark.parametrize(
    ("flags", "difference"),
    [
        (["--seed", 5], "--seed 0 (now 5)"),
        (["--reverse-time"], "--reverse-time off (now on)"),
        (["--rate", 10], "--rate unset (now 10.0)"),
        (["--sensors", "{scene}/sensors.csv"], "no --sensors"),
    ],
)
def test_other_settings_are_refused_by_name(flags, difference, scene_files, finished):
    before = snapshot(finished)
    flags = [str(word).replace("{scene}", str(scene_files)) for word in flags]
    assert difference in complaint(shiftnmfk(*standard_job(scene_files, finished, *flags), status=2))
    assert snapshot(finished) == before


def test_other_observations_are_refused(scene_files, finished, tmp_path):
    values = np.loadtxt(scene_files / "observations.csv", delimiter=",")
    values[2, 40] += 1e-9
    np.savetxt(tmp_path / "observations.csv", values, delimiter=",")
    before = snapshot(finished)
    assert "sample 41 of sensor 3" in complaint(shiftnmfk(*standard_job(tmp_path, finished), status=2))
    assert snapshot(finished) == before


@pytest.mark.parametrize(
    ("name", "words"), [("solutions.h5", "not written by shiftnmfk"), ("weights.csv", "would replace")]
)
def test_a_foreign_file_with_one_of_our_names_is_refused_and_kept(name, words, scene_files, tmp_path):
    (tmp_path / name).write_text("something else")
    before = snapshot(tmp_path)
    assert words in complaint(shiftnmfk(*standard_job(scene_files, tmp_path), status=2))
    assert snapshot(tmp_path) == before


def test_a_live_job_shows_its_status_and_keeps_its_folder_until_killed(scene_files, tmp_path):
    with held_job(scene_files, tmp_path, ranks=2) as job:
        status = shiftnmfk("status", tmp_path).stdout
        assert "running" in status and f"9 of {TASKS} restarts" in status
        before = snapshot(tmp_path)
        refusal = complaint(shiftnmfk(*standard_job(scene_files, tmp_path), status=2))
        assert f"live job (process {rank_processes(job.pid)[0]} " in refusal
        assert snapshot(tmp_path) == before and job.poll() is None
        send(family(job.pid), signal.SIGKILL)
    assert "partial" in shiftnmfk("analyze", tmp_path).stdout
    assert "partial" in " ".join(summary_of(tmp_path)["warnings"])
    assert "stopped" in shiftnmfk("status", tmp_path).stdout


def test_an_answer_stays_until_the_job_changes_and_then_goes_whole(scene_files, tmp_path):
    job = standard_job(scene_files, tmp_path, "--sensors", scene_files / "sensors.csv")
    shiftnmfk(*job)
    shiftnmfk("plot", tmp_path)
    shiftnmfk(*job)
    assert (tmp_path / "report.html").exists()
    assert "finished" in shiftnmfk("status", tmp_path).stdout

    for name in ("notes.csv", "figures/sketch.png"):
        (tmp_path / name).write_text("the user's")
    shiftnmfk(*job, "--restarts", 2 * RESTARTS, "--max-time", 0.001, status=75)
    assert {path.name for path in tmp_path.iterdir()} == {
        "solutions.h5",
        ".lock",
        ".written",
        "notes.csv",
        "figures-superseded",
    }
    assert (tmp_path / "figures-superseded/sketch.png").exists()


def test_a_write_that_fails_as_on_a_full_disk_loses_nothing(scene_files, finished):
    before = stored_restarts(finished)
    # MPI needs large files of its own to start, so the limit comes after.
    limited = (
        "import resource, sys; from shiftnmfk_mpi import cli; cli.set_defaults(); from mpi4py import MPI;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); sys.exit(cli.main())"
    )
    job = standard_job(scene_files, finished, "--restarts", 100)
    outcome = run_to_end(command(*job, program=["-c", limited]), status=1)
    assert "solutions.h5: File too large" in complaint(outcome)
    assert stored_restarts(finished) == before
    assert not list(finished.glob(".*partial*"))


def test_a_job_too_large_for_the_disk_is_refused_with_its_size(scene_files, tmp_path):
    outcome = shiftnmfk(*standard_job(scene_files, tmp_path / "out", "--restarts", 10**12), status=2)
    assert "solutions.h5 needs 9.7 PB" in complaint(outcome)
    assert not (tmp_path / "out").exists()
