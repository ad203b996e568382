"""The command line: flags, config files, `analyze`, and what the user sees."""

import io
import shutil

import numpy as np
import pytest
from jobs import answer, command, complaint, positions_in, run_to_end, shiftnmfk, snapshot, standard_job

from shiftnmfk_mpi.parallel import progress
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.settings.declare import flag
from shiftnmfk_mpi.storage.solutions import stored_header
from shiftnmfk_mpi.support.ledger import Ledger


def test_help_lists_every_setting_and_loads_nothing_heavy():
    outcome = run_to_end(command("run", "--help", program=["-X", "importtime", "-m", "shiftnmfk_mpi"]))
    assert all(flag(name) in outcome.stdout for name in Settings.from_values({}).values())
    assert not any(heavy in outcome.stderr for heavy in ("numpy", "h5py", "mpi4py"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "COMMAND"),
        (["run", "a.csv"], "add -o DIR"),
        (["run", "a.csv", "-o", ""], "the path is empty"),
        (["run", "a.csv", "-o", "out", "--restart", "3"], "did you mean --restarts?"),
        (["run", "a.csv", "-o", "out", "--sources", "4:2"], "--sources cannot be '4:2'"),
        (["simulate", "-o", "out", "--noise", "nan"], "--noise cannot be"),
        (["status", "absent"], "holds no solutions.h5"),
        (["analyze", "."], "holds no solutions.h5"),
        (["analyze", ".", "--seed", "1"], "unknown argument --seed"),
    ],
)
def test_bad_usage_gets_one_line_and_changes_nothing(arguments, words, tmp_path):
    outcome = run_to_end(command(*arguments), status=2, cwd=tmp_path)
    assert outcome.stderr.splitlines() == [complaint(outcome)] and words in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_a_file_cannot_be_the_output_folder(scene_files):
    outcome = shiftnmfk(*standard_job(scene_files, scene_files / "sensors.csv"), status=2)
    assert "cannot be the output folder" in complaint(outcome)


@pytest.mark.slow
def test_flags_win_over_the_config_file(scene_files, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(f"seed = 7\nrestarts = 2\nsources = 2\nblind = true\noutput = '{tmp_path / 'out'}'\n")
    shiftnmfk("run", scene_files / "observations.csv", "--config", config, "--restarts", 3, "--no-blind")
    settings = stored_header(tmp_path / "out").settings
    assert (settings.search.seed, settings.sweep.restarts, settings.search.blind) == (7, 3, False)


@pytest.mark.slow
def test_analyze_locates_with_new_sensors_and_leaves_the_restarts_alone(scene_files, unbroken_run, tmp_path):
    folder = shutil.copytree(unbroken_run, tmp_path / "out")
    with Ledger(folder).replacing(folder / "report.html") as report:
        report.write_text("of the earlier answer")
    stored = snapshot(folder)[folder / "solutions.h5"]
    shiftnmfk("analyze", folder, "--sensors", scene_files / "sensors.csv", "--speed", 1, ranks=2)
    positions = positions_in(folder).tolist()
    np.testing.assert_allclose(sorted(positions), [[2, 2.5], [7, 5]], atol=0.1)
    assert snapshot(folder)[folder / "solutions.h5"] == stored
    assert not (folder / "report.html").exists()

    shiftnmfk("analyze", folder)
    assert answer(folder) == answer(unbroken_run)


@pytest.mark.parametrize(("given", "threads"), [("", 1), ("2", 2)])
def test_one_thread_unless_the_user_says_otherwise(given, threads):
    variables = {f"{library}_NUM_THREADS": "" for library in ("OPENBLAS", "MKL", "NUMBA")}
    outcome = shiftnmfk("info", env=variables | {"OMP_NUM_THREADS": given})
    assert f"OPENBLAS_NUM_THREADS={threads}" in outcome.stdout


def shown_progress(terminal, monkeypatch):
    seconds = [0]
    monkeypatch.setattr("tqdm.std.time", lambda: seconds[0])
    monkeypatch.setattr(progress, "errors_reach_terminal", lambda: terminal)
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    with progress.showing(1000, "restarts") as show:
        for seconds[0] in range(1, 1000):  # A second for each restart.
            show(seconds[0])
    return stream.getvalue()


def test_a_terminal_gets_a_bar_with_the_time_left(monkeypatch):
    shown = shown_progress(True, monkeypatch)
    assert "\r[############............] 500/1000 restarts, 08:20 left" in shown and "\n" not in shown


def test_a_log_gets_a_few_plain_lines(monkeypatch):
    lines = shown_progress(False, monkeypatch).splitlines()
    assert len(lines) == 33 and lines[4] == "  150/1000 restarts, 14:10 left"
