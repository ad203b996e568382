"""Files of every released format still open. Add a folder to stored/ for each new one, and change no old one."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from jobs import complaint, datasets, positions_in, shiftnmfk, stored_restarts

from shiftnmfk_mpi import figures

pytestmark = pytest.mark.promise

FORMATS = sorted(Path(__file__).with_name("stored").glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_run_and_its_truth_load_and_give_the_same_answer(stored):
    run, before = figures.load_run(stored / "run", stored), positions_in(stored / "run")
    assert np.abs(run.model() - run.records.values).max() < 0.1
    assert np.allclose(sorted(run.truth.positions.tolist()), sorted(before.tolist()), atol=0.1)
    shiftnmfk("analyze", stored / "run")
    assert np.allclose(positions_in(stored / "run"), before, atol=0.02)


def test_a_run_that_names_no_axis_opens(stored):
    with h5py.File(stored / "run/solutions.h5", "r+") as file:
        described = json.loads(file.attrs["input"])
        del described["axis"]
        file.attrs["input"] = json.dumps(described)
    assert figures.load_run(stored / "run").records.time_unit == "sample"


def test_a_run_resumes(stored):
    before = stored_restarts(stored / "run")
    files = stored / "observations.csv", "--sensors", stored / "sensors.csv"
    shiftnmfk("run", *files, "--sources", "1:2", "--restarts", 4, "-o", stored / "run")
    assert before.items() < stored_restarts(stored / "run").items()


def test_a_prepared_file_runs(stored):
    shiftnmfk("run", stored / "prepared.h5", "--sources", 2, "--restarts", 4, "-o", stored / "knocks")
    assert np.allclose(sorted(positions_in(stored / "knocks").tolist()), [[18, 41], [47, 14]], atol=1)


def test_a_run_of_a_prepared_file_keeps_the_values_that_it_fitted(stored, request):
    """The first release fitted envelopes as amplitudes, so its run is analysed but not added to."""
    run = stored / "prepared-run"
    before, values = stored_restarts(run), datasets(run / "solutions.h5")["V"]
    job = "run", stored / "prepared.h5", "--sources", 2, "--restarts", 3, "-o", run
    if "format-1" in request.node.name:
        assert "fitted as given (now power)" in complaint(shiftnmfk(*job, status=2))
        shiftnmfk("analyze", run)
        assert before == stored_restarts(run)
    else:
        shiftnmfk(*job)
        assert before.items() < stored_restarts(run).items()
    np.testing.assert_array_equal(figures.load_run(run).records.values, values)
    assert np.allclose(sorted(positions_in(run).tolist()), [[18, 41], [47, 14]], atol=1)


def test_a_catalogue_is_drawn_and_resumes(tmp_path):
    stored = shutil.copytree(Path(__file__).with_name("stored") / "format-3", tmp_path / "stored")
    before, folder = figures.load_catalog(stored / "catalog"), stored / "catalog"
    assert "2 sources" in figures.draw_run(folder).read_text(encoding="utf-8")
    assert "1 of 1 windows" in shiftnmfk("status", folder).stdout
    assert (
        "Computing" not in shiftnmfk("catalog", stored / "prepared.h5", "--speed", 343, "-o", folder).stderr
    )
    after = figures.load_catalog(folder)
    assert after.arrivals.time == pytest.approx(before.arrivals.time)
    # The stored picks are located anew, and one on a merged pulse is now set aside, which moves its event.
    moved = np.isnan(after.arrivals.residual) != np.isnan(before.arrivals.residual)
    is_kept = ~np.isin(after.events.event, after.arrivals.event[moved])
    assert is_kept.sum() == 7
    assert after.events.time[is_kept] == pytest.approx(before.events.time[is_kept], abs=1e-4)
    assert np.all(np.abs(after.events.time - before.events.time) < before.events.time_std)


@pytest.mark.parametrize("name", ["format-3/spectra", "spectra-4"])
def test_a_stored_fit_of_spectra_rebuilds_them_and_is_analysed_again(name, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("stored") / name, tmp_path / "run")
    before = figures.load_run(folder)
    assert "2 components" in figures.draw_run(folder).read_text(encoding="utf-8")
    shiftnmfk("analyze", folder)
    after = figures.load_run(folder)
    for run in (before, after):
        assert np.linalg.norm(run.model() - run.records.values) < 0.05 * np.linalg.norm(run.records.values)
    assert np.diag(np.corrcoef(after.result.W.T, before.result.W.T), 2).min() > 0.99


def test_a_run_of_spectra_from_before_models_were_chosen_resumes_with_its_own(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("stored") / "format-3/spectra", tmp_path / "run")
    before, scans = stored_restarts(folder), Path(__file__).parents[1] / "inputs/heating/scans"
    flags = "--start", 18, "--end", 33, "--stretch", "--baseline", "smooth", "--sources", 2, "--restarts", 3
    said = shiftnmfk("run", *(scans / f"{heat}00K.xy" for heat in "3456"), *flags, "-o", folder)
    assert "Trying" not in said.stderr and before.items() < stored_restarts(folder).items()


def test_a_stored_answer_is_drawn(stored):
    assert '<div id="map">' in figures.draw_run(stored / "run").read_text(encoding="utf-8")


def test_windows_of_format_4_keep_what_their_waveforms_told(tmp_path):
    stored = shutil.copytree(Path(__file__).with_name("stored") / "windows-4", tmp_path / "stored")
    said = shiftnmfk("catalog", stored / "prepared.h5", "--speed", 340, "-o", stored)
    found = figures.load_catalog(stored)
    assert "Computing" not in said.stderr
    assert found.n_sources == 2 and (found.events.refined > 0).all() and (found.events.duration > 0).all()
