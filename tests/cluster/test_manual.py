"""The commands that the docs give for a cluster, on a real Slurm."""

import re
import shutil

import manual
from jobs import positions_in, run_to_end, wait_for
from manual import CHECKOUT, commands, shell
from planted import misses

# The private cluster has two small nodes, and the environment is set up already.
SMALLER = {
    r"--ntasks-per-node=\d+": "--ntasks-per-node=1", r"--ntasks=\d+": "--ntasks=2", r"--array=1-\d+": "--array=1-2",
    r"--restarts \d+": "--restarts 4",
}  # fmt: skip
SETTING_UP = ("module ", "slurm/setup.sh", "source ")
LINES = commands(CHECKOUT / "docs/cluster.md")


def submit(lines, folder):
    """One shell runs them, since a job's number passes from line to line. It waits for the queue after each."""
    (folder / "slurm").symlink_to(CHECKOUT / "slurm")
    script = "".join(f'{line}\nwhile [ -n "$(squeue --noheader)" ]; do sleep 0.5; done\n' for line in lines)
    for pattern, smaller in SMALLER.items():
        script = re.sub(pattern, smaller, script)
    try:
        return shell(script, folder).stdout
    finally:
        run_to_end(["scancel", "--partition=main"])
        wait_for(lambda: not run_to_end(["squeue", "--noheader"]).stdout)


def test_a_table_goes_from_login_to_its_report(tmp_path):
    for name in ("observations.csv", "sensors.csv"):
        shutil.copy(CHECKOUT / "inputs/inside" / name, tmp_path)
    said = submit(
        [line for line in LINES if "month" not in line and not line.startswith(SETTING_UP)], tmp_path
    )
    assert "finished" in said and "report.html" in said and len(positions_in(tmp_path / "runs/first")) == 3


def test_an_archive_is_prepared_and_catalogued_by_chained_jobs_and_arrays(tmp_path):
    manual.write_knocks(tmp_path / "recordings", tmp_path / "sensors.csv")
    for name, target in {"archive": "recordings", "month-1.h5": "month.h5", "month-2.h5": "month.h5"}.items():
        (tmp_path / name).symlink_to(target)
    lines = [line for line in commands(CHECKOUT / "README.md") if line.startswith("sbatch")]
    submit([*lines, *(line for line in LINES if "month" in line)], tmp_path)
    for name in ("results", "runs/month", "runs/month-1", "runs/month-2"):
        assert misses(positions_in(tmp_path / name), manual.PLACES).max() < 1
