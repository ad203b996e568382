"""What was written against commit 8284c54, or stored with it, still works. `make test-promises` runs these.

stored/format-1 holds what that commit made. Its surface.json lists the commit's flags, parameters and attributes.
"""

import inspect
import json
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from jobs import positions_in, shiftnmfk, stored_restarts, summary_of

import shiftnmfk_mpi
from shiftnmfk_mpi import figures
from shiftnmfk_mpi.cli.commands import COMMANDS
from shiftnmfk_mpi.cli.parser import parse
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.settings.declare import build
from shiftnmfk_mpi.settings.reading import PrepareSettings
from shiftnmfk_mpi.settings.simulate import SimulateSettings

pytestmark = pytest.mark.promise
RELEASE = Path(__file__).with_name("stored") / "format-1"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
SENSORS = ["--sensors", RELEASE / "sensors.csv", "--location-starts", 50, "--chain-steps", 100]
# The arguments that made each folder, but for --restarts.
RUNS = {
    "run": [*SENSORS, "--sources", "1:2"],
    "blind": [*SENSORS, "--blind", "--sources", "1:2"],
    "open": ["--boundary", "open", "--sources", "1:2"],
    "half": [*SENSORS, "--sources", 2],
}


def keys_of(value, path=""):
    """Every path through nested objects and lists."""
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, path)}
    parts = value.items() if isinstance(value, dict) else ()
    return {path, *(key for name, each in parts for key in keys_of(each, f"{path}.{name}"))}


@pytest.mark.parametrize("name", RUNS)
def test_its_runs_open_are_drawn_and_analysed_and_resume(name, tmp_path):
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    restarts, tables = stored_restarts(folder), {path.name: path.read_text() for path in folder.glob("*.csv")}
    assert ("1 of 6" if name == "half" else "6 of 6") in shiftnmfk("status", folder).stdout
    if name != "half":
        before = summary_of(folder)
        assert "2 sources were found" in figures.draw_run(folder).read_text(encoding="utf-8")
    shiftnmfk("analyze", folder)
    assert summary_of(folder)["n_sources"] == 2 and stored_restarts(folder) == restarts
    if name != "half":
        assert keys_of(before) <= keys_of(summary_of(folder))
    for table, text in tables.items():
        assert (folder / table).read_text().startswith(text.splitlines()[0])

    shiftnmfk("run", RELEASE / "observations.csv", *RUNS[name], "--restarts", 6, "-o", folder, ranks=2)
    assert restarts.items() < stored_restarts(folder).items()
    assert summary_of(folder)["n_sources"] == 2 and "are mixed" in summary_of(folder)["warnings"][-1]
    if name != "open":
        np.testing.assert_allclose(
            sorted(positions_in(folder).tolist()), sorted(positions_in(RELEASE / "run").tolist()), atol=0.05
        )


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_its_flags_and_their_choices_are_taken(command):
    assert command in COMMANDS
    needed = {"prepare": ["a", "-o", "b"], "simulate": ["-o", "b"], "info": []}.get(command, ["a"])
    group = {"prepare": PrepareSettings, "simulate": SimulateSettings}.get(command)
    flags = SURFACE["flags"][command]
    for flag, choices in flags.items():
        is_switch = flag.startswith("--no-") or f"--no-{flag[2:]}" in flags
        for value in choices or ["1"]:
            given = vars(parse([command, *needed, flag, *[value] * (not is_switch)], True))
            if choices:
                chosen = vars(build(group, given)) if group else Settings.from_values(given).values()
                assert str(chosen[flag[2:].replace("-", "_")]) == value


@pytest.mark.parametrize("name", SURFACE["parameters"])
def test_its_functions_take_their_arguments_in_their_order(name):
    now, then = inspect.signature(attrgetter(name)(shiftnmfk_mpi)).parameters, SURFACE["parameters"][name]
    assert list(now)[: len(then)] == then
    assert all(each.default is not each.empty for each in list(now.values())[len(then) :])


def test_its_objects_have_their_attributes():
    V, xy = (np.genfromtxt(RELEASE / f"{name}.csv", delimiter=",") for name in ("observations", "sensors"))
    settings = summary_of(RELEASE / "blind")["settings"]
    del settings["max_time"]
    result, run = shiftnmfk_mpi.identify(V, xy[1:], **settings), figures.load_run(RELEASE / "blind")
    objects = {
        "result": result, "solution": shiftnmfk_mpi.factorize(V, 2), "result.sweep[0]": result.sweep[0],
        "result.location": result.location, "result.location.places[0]": result.location.places[0],
        "result.location.posterior": result.location.posterior, "run": run, "run.result": run.result,
        "run.records": run.records,
    }  # fmt: skip
    for name, attributes in SURFACE["attributes"].items():
        assert set(attributes) <= set(dir(objects[name])), name
    assert shiftnmfk_mpi.Result(*attrgetter(*SURFACE["parameters"]["Result"])(result)).n_sources == 2
    np.testing.assert_allclose(result.positions, positions_in(RELEASE / "blind"), atol=0.02)
