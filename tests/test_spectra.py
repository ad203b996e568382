"""Series of spectra: files, stretches, backgrounds, bounds and what the run says of them."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from jobs import shiftnmfk, summary_of
from planted import public_data, warns

from shiftnmfk_mpi import InputError, figures, identify
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings import ReadSettings
from shiftnmfk_mpi.simulate.series import make_series


def series(components=2, motion="none", curved=False, broad=False, seed=3, spectra=12):
    return make_series(seed, components, spectra, motion, curved, broad, points=300)


def fitted(truth, axis=None, name="Q", **flags):
    return identify(
        np.vstack([truth.axis if axis is None else axis, truth.V]), axis=name, **{"restarts": 4} | flags
    )


def order_of(result, truth):
    """The found component for each true one, whose amounts it must follow."""
    correlations = np.corrcoef(truth.amounts.T, result.W.T)[: len(truth.patterns), len(truth.patterns) :]
    assert result.n_sources == len(truth.patterns) and correlations.max(axis=1).min() > 0.98
    return correlations.argmax(axis=1)


def test_files_with_unlike_axes_are_one_series_in_natural_order(tmp_path):
    for number in (10, 2, 1):
        axis = np.linspace(10 + number / 50, 30, 150 + number)
        peak = 5 + number * np.exp(-((axis - 20) ** 2))
        np.savetxt(tmp_path / f"scan_{number}.xye", np.column_stack([axis, peak, peak / 10]))
    (tmp_path / "results").mkdir()
    for name in (".lock", "amounts.csv"):  # A job that wrote here must not read its own results on resuming.
        (tmp_path / "results" / name).touch()
    records = records_from(tmp_path, None, ReadSettings(start=25, end=15))
    assert (records.names, records.axis) == (("scan_1", "scan_2", "scan_10"), "2theta")
    assert records.times[[0, -1]] == pytest.approx([15, 25], abs=0.15)
    expected = 5 + np.outer([1, 2, 10], np.exp(-((records.times - 20) ** 2)))
    np.testing.assert_allclose([records.values, 10 * records.uncertainty], [expected, expected], atol=1e-3)


def test_a_folder_of_other_things_is_refused_with_the_cure(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"RIFF")
    with pytest.raises(InputError, match=r"a\.wav: is damaged or no recording"):
        identify(tmp_path)
    (tmp_path / "a.wav").unlink()
    for name in ("b.txt", "notes.txt"):
        (tmp_path / name).write_text("windy")
    with pytest.raises(InputError, match="move it out"):
        identify(tmp_path)


def test_uncertainties_are_weights(tmp_path):
    truth, rng = series(1), np.random.default_rng(0)
    for n, row in enumerate(truth.V):
        errors = np.full(len(row), 0.01)
        errors[truth.patterns[0].argmax() - 3 :][:7] = 1.0 if n % 2 else 0.01
        np.savetxt(
            tmp_path / f"{n}.xye",
            np.column_stack([truth.axis, row + errors * rng.normal(size=len(row)), errors]),
        )
    found = identify(tmp_path, sources=1, restarts=2, max_delay=0)
    assert np.corrcoef(found.W[:, 0], truth.amounts[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize("name", ["Q", "2theta"])
def test_stretches_come_back_as_percentages_on_the_user_s_axis(name):
    truth = series(motion="stretch")
    axis = truth.axis if name == "Q" else 2 * np.degrees(np.arcsin(truth.axis / 8))
    result = fitted(truth, axis, name, stretch=True, sources=2)
    order = order_of(result, truth)
    misses = np.ma.masked_array(result.tau[:, order] - truth.moves, truth.amounts < 0.1)
    assert misses.std(axis=0).max() < 0.07 and 0 < np.median(result.tau_std) < 0.05
    patterns = [np.interp(result.records.times, axis, each) for each in truth.patterns]
    assert all(
        np.corrcoef(own, true)[0, 1] > 0.9 for own, true in zip(result.H[order], patterns, strict=True)
    )
    left = figures.Run.of(result).model() - result.records.values
    assert np.std(left) < 0.03 * truth.V.max()


def test_a_smooth_background_is_no_component_and_is_suggested():
    truth = series(curved=True)
    result = fitted(truth, baseline="smooth", max_delay=0)
    order_of(result, truth)
    assert np.std(figures.Run.of(result).model() - truth.V) < 0.02 * truth.V.max()
    assert warns(fitted(truth, max_delay=0, baseline="fit", sources=2), "--baseline smooth")


def test_stretch_is_suggested_where_shifts_do_not_do():
    assert warns(fitted(series(1, "stretch"), max_delay=0.3, sources=1), "try --stretch")


def test_with_no_shifts_it_is_plain_nmf_and_shifts_are_called_needless():
    truth = series(3, broad=True, spectra=20)
    result = fitted(truth, max_delay=0)
    order_of(result, truth)
    assert not result.tau.any() and figures.draw_delays(result) is None
    assert warns(fitted(truth, max_delay=0.3, sources=3), "--max-delay 0")


def test_a_bound_is_kept_and_said_to_bind():
    truth = series(motion="shift", broad=True)
    result = fitted(truth, max_delay=0.1, sources=2)
    assert np.ptp(truth.moves, axis=0).max() > 0.2
    assert np.ptp(result.tau, axis=0).max() <= 0.1 + 1e-6 and warns(result, "reach the limit")


def test_spikes_are_no_component():
    truth = series(1, broad=True)
    truth.V[[2, 7], [40, 210]] += 10 * truth.V.max()
    result = fitted(truth, max_delay=0)
    order_of(result, truth)
    assert warns(result, "spike")


def test_near_copies_are_pointed_out():
    assert warns(fitted(series(1, "shift", broad=True), max_delay=0, sources=3), "near copies")


@pytest.mark.slow
def test_tables_and_figures_speak_of_spectra_and_run_their_way(tmp_path):
    truth = series(motion="shift")
    table = np.column_stack([truth.axis, truth.V.T])[::-1]
    np.savetxt(
        tmp_path / "v.csv", table, delimiter=",", comments="", header=",".join(["ppm", *"abcdefghijkl"])
    )
    folder = tmp_path / "run"
    said = shiftnmfk(
        "run", tmp_path / "v.csv", "--max-delay", 0.2, "--sources", 2, "--restarts", 4, "-o", folder
    ).stdout
    assert "K = 2 components" in said and summary_of(folder)["time_unit"] == "ppm"
    with (folder / "amounts.csv").open() as file:
        assert list(next(csv.DictReader(file)))[:4] == ["spectrum", "amount_1", "amount_2", "shift_1"]
    assert np.loadtxt(folder / "components.csv", delimiter=",", skiprows=1)[:, 0] == pytest.approx(
        table[:, 0]
    )
    run = figures.load_run(folder)
    assert figures.draw_waveforms(run).axes[0].get_xlim() == pytest.approx((7, 1))
    assert figures.draw_delays(run).axes[0].get_ylabel() == "Shift in ppm"
    assert figures.draw_mixing(run).axes[0].get_xlabel() == "Spectrum"


@pytest.mark.slow
def test_real_diffraction_patterns_part_into_their_two_phases():
    folder = public_data("spectra") / "xrd"
    result = identify(folder / "as_stored.csv", stretch=True, sources="1:3", restarts=4)
    assert result.n_sources == 2 and np.ptp(result.tau, axis=0) == pytest.approx([0.47, 0.32], abs=0.1)


def test_real_chromatograms_follow_their_concentrations():
    folder = public_data("spectra") / "lactose"
    result = identify(folder)
    amounts = [float(name.rpartition("_")[2]) for name in result.records.names]
    assert result.n_sources == 1 and np.corrcoef(amounts, result.W[:, 0])[0, 1] > 0.999


def test_a_binary_star_s_velocities_and_their_errors_do_not_depend_on_which_way_is_up(tmp_path):
    folder = Path(__file__).parents[1] / "inputs/binary"
    said = shiftnmfk("run", folder / "spectra.csv", "--doppler", "-o", tmp_path).stdout
    assert "K = 2 components" in said and "velocity (km/s)" in said and not summary_of(tmp_path)["warnings"]
    amounts = np.genfromtxt(tmp_path / "amounts.csv", delimiter=",", names=True)
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    for k, planted in enumerate(truth.T, 1):
        assert amounts[f"velocity_km_s_{k}"] == pytest.approx(planted - planted.mean(), abs=0.4)

    axis, *spectra = np.loadtxt(folder / "spectra.csv", delimiter=",", skiprows=1).T
    inverted = identify(np.vstack([axis, 2 - np.array(spectra)]), axis="wavelength", sources=2)
    assert inverted.tau_std[:, 0] == pytest.approx(amounts["shift_1_std"], rel=0.1)


def test_doppler_is_refused_without_an_axis():
    with pytest.raises(InputError, match="--doppler is for spectra"):
        identify(series().V, doppler=True)


def test_a_table_with_no_delays_has_its_ranges_and_its_fit():
    truth = series(2)
    result = identify(truth.V, max_delay=0)
    assert result.W_range.shape == (2, 12, 2) and result.model["moves"] == "none"
    assert np.std(result.fit - truth.V) < 0.02 * truth.V.max()


def test_clipped_peaks_are_lower_bounds():
    truth = series(3, spectra=16)
    ceiling = 0.6 * truth.V.max()
    result = fitted(replace(truth, V=np.minimum(truth.V, ceiling)))
    order_of(result, truth)
    assert warns(result, "lower bounds") and np.abs(result.fit - truth.V).max() < 0.1 * ceiling
