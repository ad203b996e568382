"""The shipped batch script on a real two-node Slurm. `make test-cluster` provides one."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from jobs import (
    BIN,
    COUNTS,
    RESTARTS,
    TROUBLED,
    assert_same_bits,
    catalog_job,
    complaint,
    run_to_end,
    standard_job,
    stored_restarts,
    wait_for,
)

CHECKOUT = Path(__file__).resolve().parents[2]
SERIAL_BIN = Path(os.environ["SHIFTNMFK_SERIAL_VENV"], "bin").absolute()
TWO_NODES = ["--nodes=2", "--ntasks-per-node=1"]
HELD_FROM = 3


class BatchJob:
    def __init__(self, scene, scratch, venv, *options, is_catalog=False, name="the job's $HOME; folder"):
        self.folder = scratch / name
        self._log = scratch / "slurm.out"
        script = CHECKOUT / "slurm/run.sbatch"
        words = ["sbatch", "--parsable", f"--output={self._log}", *TWO_NODES, *options, script]
        words += catalog_job(scene, self.folder) if is_catalog else standard_job(scene, self.folder)[1:]
        submitted = run_to_end(words, env={"SHIFTNMFK_VENV": str(venv)}, cwd=scratch)
        self.number = submitted.stdout.strip()

    def field(self, name):
        return re.search(rf"\b{name}=(\S+)", run_to_end(["scontrol", "show", "job", self.number]).stdout)[1]

    def log(self):
        return self._log.read_text()

    def has_ended(self):
        return self.field("JobState") in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

    def wait_until_held(self):
        wait_for(lambda: len(stored_restarts(self.folder)) == HELD_FROM * len(COUNTS) or self.has_ended())
        assert not self.has_ended(), self.log()

    def wait_for_end(self, state):
        wait_for(self.has_ended)
        assert self.field("JobState") == state, self.log()


@pytest.fixture(autouse=True)
def free_nodes():
    yield
    run_to_end(["scancel", "--partition=main"])
    wait_for(lambda: not run_to_end(["squeue", "--noheader"]).stdout)


@pytest.fixture
def slow_at_first(tmp_path):
    """An environment whose later restarts never end, until the job has been requeued."""
    program = tmp_path / "venv/bin/shiftnmfk"
    program.parent.mkdir(parents=True)
    held = shlex.join([sys.executable, str(TROUBLED), json.dumps({"hold_from": HELD_FROM})])
    real = shlex.quote(str(BIN / "shiftnmfk"))
    program.write_text(
        f'#!/bin/sh\n[ "${{SLURM_RESTART_COUNT:-0}}" = 0 ] && exec {held} "$@"\nexec {real} "$@"\n'
    )
    program.chmod(0o755)
    return program.parents[1]


def test_two_nodes_write_through_mpio(scene_files, unbroken_run, tmp_path):
    job = BatchJob(scene_files, tmp_path, BIN.parent)
    job.wait_for_end("COMPLETED")
    assert job.field("NodeList") == "n[1-2]"
    assert re.search(r"2 ranks on .*\(mpio\)", job.log())
    assert_same_bits(job.folder, unbroken_run)


def test_two_nodes_run_the_wheels_with_one_writer(scene_files, unbroken_run, tmp_path):
    job = BatchJob(scene_files, tmp_path, SERIAL_BIN.parent)
    job.wait_for_end("COMPLETED")
    assert re.search(r"2 ranks on .* one writer", job.log())
    assert_same_bits(job.folder, unbroken_run)


def test_a_job_with_a_very_short_time_limit_works_requeues_and_finishes(
    scene_files, unbroken_run, slow_at_first, tmp_path
):
    """Even though the first squeue fails, as it does on a busy controller."""
    flaky, asked = slow_at_first / "bin/squeue", shlex.quote(str(tmp_path / "asked"))
    flaky.write_text(
        f'#!/bin/sh\n[ -e {asked} ] && exec {shutil.which("squeue")} "$@"\ntouch {asked}\nexit 1\n'
    )
    flaky.chmod(0o755)
    job = BatchJob(scene_files, tmp_path, slow_at_first, "--time=1")
    job.wait_for_end("COMPLETED")
    assert job.field("Restarts") == "1"
    assert "asking again" in job.log() and "stopped by SIGUSR1" in job.log()
    assert f"Computing {(RESTARTS - HELD_FROM) * len(COUNTS)} restarts" in job.log()
    assert_same_bits(job.folder, unbroken_run)


@pytest.mark.parametrize("target", [[], ["--batch"]])
def test_a_signalled_job_requeues_and_finishes(target, scene_files, unbroken_run, slow_at_first, tmp_path):
    job = BatchJob(scene_files, tmp_path, slow_at_first)
    job.wait_until_held()
    run_to_end(["scancel", *target, "--signal=USR1", job.number])
    job.wait_for_end("COMPLETED")
    assert job.field("Restarts") == "1"
    assert_same_bits(job.folder, unbroken_run)


def test_a_signalled_catalogue_requeues_and_finishes(long_record, unbroken_catalog, slow_at_first, tmp_path):
    job = BatchJob(long_record, tmp_path, slow_at_first, is_catalog=True)
    wait_for(lambda: len(stored_restarts(job.folder)) == HELD_FROM or job.has_ended())
    run_to_end(["scancel", "--signal=USR1", job.number])
    job.wait_for_end("COMPLETED")
    assert job.field("Restarts") == "1"
    assert "(mpio)" in job.log() and f"({HELD_FROM} already stored)" in job.log()
    assert_same_bits(job.folder, unbroken_catalog)


def test_the_last_task_of_an_array_requeues_only_itself(scene_files, unbroken_run, slow_at_first, tmp_path):
    job = BatchJob(scene_files, tmp_path, slow_at_first, "--array=1-2", name="task-%a")
    wait_for(
        lambda: all(len(stored_restarts(tmp_path / f"task-{n}")) == HELD_FROM * len(COUNTS) for n in (1, 2))
    )
    array, job.number = job.number, f"{job.number}_2"
    assert job.field("JobId") == array
    run_to_end(["scancel", "--batch", "--signal=USR1", job.number])
    job.wait_for_end("COMPLETED")
    assert job.field("Restarts") == "1"
    assert_same_bits(tmp_path / "task-2", unbroken_run)
    job.number = f"{array}_1"
    assert (job.field("JobState"), job.field("Restarts")) == ("RUNNING", "0")


def test_the_ranks_get_the_script_s_environment_under_export_none(scene_files, unbroken_run, tmp_path):
    """The script finds .venv-cluster by itself. This one's program needs the PATH that the script set."""
    program = tmp_path / ".venv-cluster/bin/shiftnmfk"
    program.parent.mkdir(parents=True)
    program.with_name("the-real-one").symlink_to(SERIAL_BIN / "shiftnmfk")
    # A machine may choose OpenBLAS's kernels by its environment, and other kernels round differently.
    kernels = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("OPENBLAS_")]
    program.write_text(f'#!/bin/sh\nexec {shlex.join(["env", *kernels, "the-real-one"])} "$@"\n')
    program.chmod(0o755)
    job = BatchJob(scene_files, tmp_path, "", "--export=NONE")
    job.wait_for_end("COMPLETED")
    assert_same_bits(job.folder, unbroken_run)


def test_a_site_s_mpi_default_that_works_is_left_alone(scene_files, tmp_path):
    site = tmp_path / "site/bin"
    site.mkdir(parents=True)
    (site / "shiftnmfk").symlink_to(BIN / "shiftnmfk")
    (site / "srun").write_text(
        '#!/bin/sh\necho "MPI: ${SLURM_MPI_TYPE:-the default}"\n'
        f'exec {shutil.which("srun")} --mpi="${{SLURM_MPI_TYPE:-pmix}}" "$@"\n'
    )
    (site / "srun").chmod(0o755)
    job = BatchJob(scene_files, tmp_path, site.parent)
    job.wait_for_end("COMPLETED")
    assert "MPI: the default" in job.log() and "2 ranks on" in job.log()


def test_a_cancelled_job_stays_cancelled_and_keeps_its_restarts(scene_files, slow_at_first, tmp_path):
    job = BatchJob(scene_files, tmp_path, slow_at_first)
    job.wait_until_held()
    run_to_end(["scancel", job.number])
    job.wait_for_end("CANCELLED")
    assert job.field("Restarts") == "0"
    assert len(stored_restarts(job.folder)) == HELD_FROM * len(COUNTS)


def test_bad_input_fails_the_job_with_status_2(tmp_path):
    job = BatchJob(tmp_path / "absent", tmp_path, BIN.parent)
    job.wait_for_end("FAILED")
    assert job.field("ExitCode") == "2:0"
    assert job.log().count("shiftnmfk: error") == 1


@pytest.mark.parametrize(
    ("launcher", "environment", "cure"),
    [
        ([SERIAL_BIN / "mpirun"], BIN, "mpirun.openmpi"),
        (["mpirun.openmpi"], SERIAL_BIN, str(SERIAL_BIN / "mpirun")),
        (["srun", "--mpi=none"], SERIAL_BIN, "srun --mpi=pmi2"),
        (["srun", "--mpi=pmix"], SERIAL_BIN, "srun --mpi=pmi2"),
        (["srun", "--mpi=none"], BIN, "srun --mpi=pmix"),
    ],
)
def test_a_launcher_of_another_mpi_is_refused_with_the_cure(
    launcher, environment, cure, scene_files, tmp_path
):
    words = [*launcher, "-n", 2, environment / "shiftnmfk", *standard_job(scene_files, tmp_path / "out")]
    assert cure in complaint(run_to_end(words, status=2))
    assert not (tmp_path / "out").exists()
