"""What was written against a release, or stored with it, still works. `make test-promises` runs these.

stored/format-1 holds what commit 8284c54 made, and stored/96f6bf5 and stored/452bff3 what those commits did. The
surface.json of each lists its flags, parameters and attributes, and values.json what the programs in promised.py gave.
"""

import inspect
import io
import json
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from jobs import positions_in, shiftnmfk, stored_restarts, summary_of
from promised import PROGRAMS, defaults, public_objects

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
SECOND = RELEASE.with_name("96f6bf5")
THIRD = RELEASE.with_name("452bff3")
SURFACES = {each.name: json.loads((each / "surface.json").read_text()) for each in (RELEASE, SECOND, THIRD)}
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


def of_all(part):
    return [
        pytest.param(name, then, id=f"{commit}-{name}")
        for commit, surface in SURFACES.items()
        for name, then in surface.get(part, {}).items()
    ]


@pytest.mark.parametrize(("command", "flags"), of_all("flags"))
def test_its_flags_and_their_choices_are_taken(command, flags):
    assert command in COMMANDS
    needed = {"prepare": ["a", "-o", "b"], "simulate": ["-o", "b"], "info": []}.get(command, ["a"])
    group = SimulateSettings if command == "simulate" else PrepareSettings
    for flag, choices in flags.items():
        is_switch = flag.startswith("--no-") or f"--no-{flag[2:]}" in flags
        for value in choices or ["1"]:
            given = vars(parse([command, *needed, flag, *[value] * (not is_switch)], True))
            if choices:
                chosen = Settings.from_values(given).values() | vars(build(group, given))
                assert str(chosen[flag[2:].replace("-", "_")]) == value


@pytest.mark.parametrize(("name", "then"), of_all("parameters"))
def test_its_functions_take_their_arguments_in_their_order(name, then):
    now = inspect.signature(attrgetter(name)(shiftnmfk_mpi)).parameters
    named = [each for each in then if each != "settings" or now[each].kind != now[each].VAR_KEYWORD]
    assert list(now)[: len(named)] == named and set(then) <= set(now)
    assert all(each.default is not each.empty for each in now.values() if each.name not in then)


# What CHANGELOG.md says to change for the first release's result, where the second release gave another.
AS_AT_FIRST = {
    "sensors_headed_y_and_x": {"convert": lambda frame: frame.to_numpy()},
    "records_with_a_float_index": {"convert": lambda frame: frame.reset_index(drop=True)},
    "a_column_corr": {"heading": "r"},
    "spectra_on_a_falling_axis": {"heading": "time"},
    "a_file_of_envelopes": {"as_table": True},
}
# The second release joined these sensors end to end, and mixed these two components, which shift differently.
MENDED = ("two_arrays_of_three_microphones", "spectra_on_a_falling_axis")


@pytest.mark.parametrize("name", PROGRAMS)
def test_programs_give_the_values_that_they_gave(name, tmp_path_factory):
    """To a fiftieth of the largest, in the same units and order."""
    now = PROGRAMS[name](tmp_path_factory.mktemp("now"))
    as_at_first = (
        PROGRAMS[name](tmp_path_factory.mktemp("first"), **AS_AT_FIRST[name]) if name in AS_AT_FIRST else now
    )
    releases = {RELEASE: as_at_first, THIRD: now} | ({} if name in MENDED else {SECOND: now})
    for release, found in releases.items():
        for key, then in json.loads((release / "values.json").read_text()).get(name, {}).items():
            largest = np.abs(np.nan_to_num(then)).max()
            np.testing.assert_allclose(
                found[key], then, 0, largest / 50 + 1e-9, err_msg=f"{release.name}: {key}"
            )


def test_spectra_on_a_falling_axis_keep_their_rows_and_have_the_first_release_s_shapes(tmp_path):
    first = json.loads((RELEASE / "values.json").read_text())["spectra_on_a_falling_axis"]["waveforms"]
    now = PROGRAMS["spectra_on_a_falling_axis"](tmp_path)["waveforms"]
    np.testing.assert_allclose(now[::-1], first, 0, 0.02)


@pytest.mark.parametrize(("command", "then"), of_all("defaults"))
def test_its_defaults_stand(command, then):
    assert {name: defaults()[command][name] for name in then} == then


# The stored surfaces list every attribute, and the promise is for those that the docs showed.
NEVER_DOCUMENTED = {"run.records": {"delays"}, "records": {"delays"}}


def test_its_objects_have_their_attributes(tmp_path):
    objects = public_objects(tmp_path)
    for surface in SURFACES.values():
        for name, attributes in surface["attributes"].items():
            assert set(attributes) - NEVER_DOCUMENTED.get(name, set()) <= set(dir(objects[name])), name
        for name, columns in surface.get("columns", {}).items():
            owner, _, table = name.rpartition(".")
            assert list(getattr(objects[owner], table).dtype.names[: len(columns)]) == columns
    result, fields = objects["result"], SURFACES[RELEASE.name]["parameters"]["Result"]
    assert shiftnmfk_mpi.Result(*attrgetter(*fields)(result)).n_sources == 2
    np.testing.assert_allclose(result.positions, positions_in(RELEASE / "blind"), atol=0.02)


def assert_same_events(found, before, errors=1):
    """To a fraction of their error bars, in the same units and with the same numbers."""
    assert found.source.tolist() == before.source.tolist()
    for name in ("time", *(name[:-4] for name in before.dtype.names if name.endswith("_low"))):
        assert (np.abs(found[name] - before[name]) < errors * before[f"{name}_std"]).all(), name
        # Errors are now measured, and these clean records have far smaller ones than were assumed.
        ratios = found[f"{name}_std"] / before[f"{name}_std"]
        assert np.all((ratios > 0.1) & (ratios < 1.5)), name
    assert found.score == pytest.approx(before.score, rel=0.25)


@pytest.mark.parametrize(("name", "stored"), [("catalog", 2), ("half", 1)])
def test_its_catalogues_keep_their_windows_and_resume(name, stored, tmp_path):
    folder, before = shutil.copytree(SECOND / name, tmp_path / name), figures.load_catalog(SECOND / "catalog")
    assert f"{stored} of 2 windows" in shiftnmfk("status", folder).stdout
    said = shiftnmfk("catalog", SECOND / "long.h5", "--speed", 340, "-o", folder, ranks=2)
    assert ("Computing" in said.stderr) == (name == "half")
    found = figures.load_catalog(folder)
    assert_same_events(found.events, before.events)
    # The stored picks are kept, and are located again with the errors that the whole job measures.
    kept, had = (own.arrivals[own.arrivals.event <= 3 * stored] for own in (found, before))
    np.testing.assert_allclose(kept.time, had.time, rtol=0, atol=1e-6)
    # The one window of the unfinished job covers none of today's, so all of that job is computed again.
    assert [each["shiftnmfk"] == "0.1.0" for each in summary_of(folder)["computed_by"]] == [name == "catalog"]
    assert keys_of(summary_of(SECOND / "catalog")) <= keys_of(summary_of(folder))
    for table in (SECOND / "catalog").glob("*.csv"):
        assert (folder / table.name).read_text().startswith(table.read_text().splitlines()[0])


def test_its_prepared_earthquakes_give_its_catalogue():
    before = figures.load_catalog(SECOND / "saved-catalog").events
    found = shiftnmfk_mpi.catalog(SECOND / "quakes.h5", speed=5200, s_speed=2900).events
    assert_same_events(found[~found.doubtful], before[~before.doubtful])
    one, other = found[~found.doubtful]
    for axis in (
        "latitude",
        "longitude",
        "elevation",
    ):  # One source's two events bear out the smaller errors.
        assert abs(one[axis] - other[axis]) < 2 * np.hypot(one[f"{axis}_std"], other[f"{axis}_std"])


def test_its_run_of_onsets_is_analysed_and_resumes(tmp_path):
    folder = shutil.copytree(SECOND / "scanned", tmp_path / "run")
    restarts, before = stored_restarts(folder), positions_in(folder)
    shiftnmfk("analyze", folder)
    np.testing.assert_allclose(positions_in(folder), before, atol=0.05)
    part = "--start", 4, "--end", 6, "--speed", 340
    shiftnmfk("run", SECOND / "long.h5", *part, "--sources", "1:2", "--restarts", 4, "-o", folder)
    assert restarts.items() < stored_restarts(folder).items()
    np.testing.assert_allclose(positions_in(folder), before, atol=0.3)


@pytest.mark.parametrize("name", ["saved-catalog", "saved-result", "catalog"])
def test_what_it_saved_is_drawn(name, tmp_path):
    report = figures.draw_run(shutil.copytree(SECOND / name, tmp_path / name))
    assert "2 sources" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["claps", "clocks", "quakes"])
def test_the_third_release_s_catalogues_open_whole(name, tmp_path):
    folder = shutil.copytree(THIRD / name / "catalog", tmp_path / name)
    found = figures.load_catalog(folder)
    for table in ("events", "sources", "arrivals", "calibration"):
        if (path := folder / f"{table}.csv").exists():
            for column, then in pd.read_csv(path).dropna(axis=1, how="all").select_dtypes("number").items():
                is_given = then.notna().to_numpy()
                np.testing.assert_allclose(getattr(found, table)[column][is_given], then[is_given], 1e-12)
    assert (found.head.clocks is not None, found.head.site is not None, len(found.families)) == {
        "claps": (False, False, 0), "clocks": (True, False, 0), "quakes": (False, True, 3),
    }[name]  # fmt: skip
    assert f"{found.n_sources} sources" in figures.draw_run(folder).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["catalog", "stopped"])
def test_its_clocks_are_kept_or_learnt_on(name, tmp_path):
    folder, before = (
        shutil.copytree(THIRD / "clocks" / name, tmp_path / name),
        figures.load_catalog(THIRD / "clocks/catalog"),
    )
    said = shiftnmfk(
        "catalog", THIRD / "clocks/prepared.h5", "--speed", 340, "--clock-error", 0.5, "-o", folder
    )
    assert ("Learning" in said.stderr) == ("Computing" in said.stderr) == (name == "stopped")
    found = figures.load_catalog(folder)
    np.testing.assert_allclose(found.calibration.correction, before.calibration.correction, atol=0.002)
    assert_same_events(found.events, before.events)


def test_its_station_delays_are_kept_and_its_families_are_found_again(tmp_path):
    home = shutil.copytree(THIRD / "quakes", tmp_path / "quakes")
    before = figures.load_catalog(home / "catalog")
    flags = "--speed", 3800, "--s-speed", 2000, "--calibrate", "--recordings", home / "in"
    said = shiftnmfk("catalog", home / "catalog/prepared.h5", *flags, "-o", home / "catalog")
    assert "Learning" not in said.stderr and "Computing" not in said.stderr
    found = figures.load_catalog(home / "catalog")
    for column in ("P correction", "S correction"):  # They are fitted anew, to the stored picks.
        apart = found.calibration[column] - before.calibration[column]
        assert np.all(np.abs(apart) < 2 * before.calibration[f"{column}_std"])
    # With the delays and the speeds fitted anew, a family may move by more than one of its earlier errors.
    assert_same_events(found.events[~found.events.doubtful], before.events[~before.events.doubtful], errors=2)


def test_its_clips_are_made_again_and_none_is_lost(tmp_path):
    home = shutil.copytree(THIRD / "claps", tmp_path / "claps")
    before = {path.name: path.read_bytes() for path in (home / "catalog/separated").glob("*.wav")}
    shiftnmfk("separate", home / "catalog", "--recordings", home / "in")
    assert set(before.values()) <= {path.read_bytes() for path in (home / "catalog").rglob("*.wav")}
    for name, content in before.items():
        now, then = (
            soundfile.read(own)[0] for own in (home / "catalog/separated" / name, io.BytesIO(content))
        )
        np.testing.assert_allclose(now, then, atol=0.002)


def test_its_run_of_recordings_is_analysed_and_resumes(tmp_path):
    home = shutil.copytree(THIRD / "claps", tmp_path / "claps")
    restarts, before = stored_restarts(home / "run"), positions_in(home / "run")
    shiftnmfk("analyze", home / "run", "--recordings", home / "in")
    np.testing.assert_allclose(positions_in(home / "run"), before, atol=0.02)
    flags = "--speed", 340, "--sources", "1:2", "--restarts", 3, "--recordings", home / "in"
    shiftnmfk("run", home / "catalog/prepared.h5", *flags, "-o", home / "run")
    assert restarts.items() < stored_restarts(home / "run").items()
    np.testing.assert_allclose(positions_in(home / "run"), before, atol=0.02)
