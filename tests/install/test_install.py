"""The package as a user installs it, away from the checkout. `make test-install` runs these."""

import sys
from pathlib import Path

from jobs import assert_same_bits, run_to_end, summary_of

CHECKOUT = Path(__file__).resolve().parents[2]
# File modes do not stop root, so the folder is mounted read-only, in a namespace of the command's own.
READ_ONLY = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -o bind,ro "$0" "$0" && exec "$@"']


def install(requirement, venv):
    run_to_end([sys.executable, "-m", "venv", venv])
    pip = [venv / "bin/python", "-m", "pip", "install", "--constraint", CHECKOUT / "constraints.txt"]
    run_to_end([*pip, f"shiftnmfk-mpi[mpich] @ {requirement}"])
    return venv


def simulate_run_and_plot(venv, work, prefix=()):
    def run(*words):
        return run_to_end([*prefix, *words], cwd=work)

    program = venv / "bin/shiftnmfk"
    job = [venv / "bin/mpirun", "-n", 2, program, "run", "scene/observations.csv", "--restarts", 10]
    job += ["--sensors", "scene/sensors.csv"]
    run(program, "simulate", "-o", "scene")
    assert "Compiling" in run(*job, "-o", "first").stderr
    assert "Compiling" not in run(*job, "-o", "second").stderr
    run(program, "plot", "second", "--truth", "scene")
    assert_same_bits(work / "first", work / "second")
    assert summary_of(work / "second")["n_sources"] == 3
    assert (work / "second/report.html").exists()


def test_from_git(tmp_path):
    url = CHECKOUT.as_uri().replace("file://", "git+file://localhost", 1)  # Older pips insist on a host.
    simulate_run_and_plot(install(url, tmp_path / "venv"), tmp_path)


def test_from_a_wheel_with_the_install_and_the_home_folder_read_only(tmp_path):
    run_to_end([sys.executable, "-m", "build", "--outdir", tmp_path, CHECKOUT])
    (wheel,) = tmp_path.glob("*.whl")
    venv = install(wheel.as_uri(), tmp_path / "venv")
    prefix = [*READ_ONLY, venv, "env", "-u", "XDG_CACHE_HOME", f"HOME={venv}", f"TMPDIR={tmp_path}"]
    assert "Read-only" in run_to_end([*prefix, "touch", venv / "probe"], status=1).stderr
    simulate_run_and_plot(venv, tmp_path, prefix)
