"""Counting the components of spectra like measured ones, and choosing their model."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jobs import datasets, shiftnmfk, summary_of
from planted import public_data, seeded, warns
from scipy.ndimage import gaussian_filter1d
from test_spectra import fitted, order_of

from shiftnmfk_mpi import figures, identify
from shiftnmfk_mpi.model import mix
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.simulate.series import make_series
from shiftnmfk_mpi.solver import Mixer, Mixture, free_mixture, make_problem, with_uneven_peaks


def series(components, motion, *traits, curved=False, broad=False, noise=0.01, seed=3):
    return make_series(seed, components, 14, motion, curved, broad, noise, 300, traits)


def mixer_and_mixture(seed, **flags):
    truth, rng = series(2, "shift", "widths"), np.random.default_rng(seed)
    truth.V[3, 100:110] = np.nan
    settings = Settings.from_values({"axis": "Q", "boundary": "open", "widths": "free"} | flags)
    records = records_from(np.vstack([truth.axis, truth.V]), None, settings.reading)
    mixer = Mixer(make_problem(records, settings.search, settings.medium))
    H = gaussian_filter1d(rng.random((2, mixer.problem.length)), 3, mode="wrap")
    return mixer, Mixture(rng.random((14, 2)), H, rng.normal(0, 5, (14, 2)), rng.normal(0, 0.2, (14, 2)))


@seeded
@given(st.integers(0, 10**6))
def test_the_model_is_the_plain_one_without_blur_and_a_blur_keeps_the_area(seed):
    mixer, mixture = mixer_and_mixture(seed)
    plain = mix(mixture.W, mixture.H, mixture.tau)[:, : mixer.samples]
    np.testing.assert_allclose(mixer.model(replace(mixture, blur=0 * mixture.blur)), plain, atol=1e-9)
    peak = np.exp(-(((np.arange(mixer.problem.length) - 150) / 4) ** 2))
    shapes = mixer.shapes(replace(mixture, H=np.tile(peak, (2, 1)), tau=0 * mixture.tau))
    np.testing.assert_allclose(shapes.sum(axis=2), peak.sum(), rtol=2e-3)
    assert np.array_equal(np.argsort(-shapes[:, 0, 150]), np.argsort(mixture.blur[:, 0]))


@pytest.mark.parametrize("baseline", ["none", "fit"])
def test_the_slopes_of_amounts_shifts_and_blurs_match_finite_differences(baseline):
    mixer, mixture = mixer_and_mixture(0, baseline=baseline)
    wanted, step = mixer._equations(mixture)[1], 1e-6 * np.random.default_rng(1).standard_normal((14, 2))
    for name, slopes in zip(("W", "tau", "blur"), np.split(wanted, 3, axis=1), strict=True):
        up, down = (
            mixer.cost(replace(mixture, **{name: getattr(mixture, name) + own})) for own in (step, -step)
        )
        assert (down - up) / 4 == pytest.approx(np.sum(slopes * step), rel=1e-4)


@pytest.mark.parametrize("motion", ["none", "shift", "stretch"])
@pytest.mark.parametrize("curved", [False, True])
def test_with_no_flags_the_model_is_found_and_explained(motion, curved):
    truth = series(2, motion, curved=curved)
    result = fitted(truth, restarts=2)
    order = order_of(result, truth)
    assert (result.model["moves"], result.model["background"] == "smooth") == (motion, curved)
    assert "letting the peaks move cut the error by" in result.model["reason"]
    assert np.std(result.fit - truth.V) < 0.015 * truth.V.max()
    if motion == "stretch":
        # Unasked, a stretch leaves the shifts in the axis's unit.
        assert np.median(np.abs(result.stretches[:, order] - truth.moves + truth.moves.mean(axis=0))) < 0.05
        assert result.tau == pytest.approx(result.stretches / 100 * truth.axis[result.H.argmax(axis=1)])


def test_a_flag_overrides_the_choice():
    result = fitted(series(1, "shift", "widths", curved=True), max_delay=0, baseline="none", sources=2)
    assert result.model == {"moves": "none", "widths": "fixed", "background": "none", "reason": ""}
    assert not result.tau.any() and result.widths is None and result.background is None


def test_edges_that_are_much_alike_are_counted_and_their_range_holds_the_truth():
    truth = series(2, "none", "edge", "closed", "alike", noise=0.002)
    result = fitted(truth, sources="1:5", restarts=None)
    order = order_of(result, truth)
    assert warns(result, "purest spectra") and not warns(result, "wrap")
    assert np.all(np.diff([row.error for row in result.sweep]) < 0)
    true = (
        truth.patterns
        / truth.patterns.sum(axis=1, keepdims=True)
        * result.H[order].sum(axis=1, keepdims=True)
    )
    low, high = result.H_range[:, order]
    assert np.abs(true - result.H[order]).max() > 0.05
    assert np.all((low - 0.02 < true) & (true < high + 0.02))


def test_an_edge_that_shifts_does_not_wrap_around():
    truth = series(1, "shift", "edge", noise=0.002)
    result = fitted(truth, restarts=2)
    assert result.n_sources == 1 and np.std(result.tau - truth.moves) < 0.002
    assert warns(result, "looks much like another compound")
    assert np.abs(result.fit - truth.V)[:, [0, -1]].max() < 0.01 * truth.V.max()
    assert fitted(truth, boundary="circular", max_delay=0.2, sources=1).H_margin.size == 0


def test_widths_are_reported_and_add_no_component():
    truth = series(2, "shift", "widths", broad=True)
    result = fitted(truth, restarts=2)
    widths = result.widths[:, order_of(result, truth)]
    misses = np.log(widths / truth.widths)
    assert np.median(np.abs(misses - np.median(misses, axis=0))) < 0.03 < np.log(truth.widths).std() / 3
    assert 0.1 < np.median(widths) < 0.3


def test_peaks_that_move_unevenly_are_one_component():
    assert fitted(series(1, "shift", "uneven", noise=0.003)).n_sources == 1


@pytest.mark.parametrize("traits", [("uneven",), ("widths",)])
def test_free_peaks_take_the_misfit_of_their_own_moves_and_widths_but_not_a_compound(traits):
    def errors(truth):
        settings = Settings.from_values({"axis": "Q", "boundary": "open", "widths": "free"})
        records = records_from(np.vstack([truth.axis, truth.V]), None, settings.reading)
        mixer = Mixer(make_problem(records, settings.search, settings.medium))
        even = free_mixture(mixer, 1, np.random.default_rng(0))
        return [
            np.std(mixer.unexplained(each) * mixer.problem.scale[:, None])
            for each in (even, with_uneven_peaks(mixer, even))
        ]

    one, clean = (make_series(5, 1, 30, "shift", False, True, noise, 300, traits) for noise in (0.001, 0.0))
    noise, (even, uneven) = np.std(one.V - clean.V), errors(one)
    assert uneven < 1.5 * noise < even / 2
    assert errors(make_series(5, 2, 30, "shift", False, True, 0.001, 300, (*traits, "faint")))[1] > 2 * noise


def test_a_broad_band_stands_still_beside_lines_that_move():
    rng, axis = np.random.default_rng(0), np.linspace(660, 740, 300)
    amounts, moves = rng.uniform(0.2, 1, (16, 2)), rng.uniform(-1.5, 1.5, (16, 1))
    V = amounts[:, [0]] / (1 + (axis - 692 - moves) ** 2) + 0.01 * rng.standard_normal((16, 300))
    V += amounts[:, [1]] / 2 * np.exp(-0.5 * ((axis - 708) / 10) ** 2)
    result = identify(np.vstack([axis, V]), axis="wavelength")
    band, line = result.tau.T
    assert np.abs(band).max() < 0.01 and np.std(line - moves[:, 0]) < 0.05
    assert np.corrcoef(result.W[:, 0], amounts[:, 1])[0, 1] > 0.99
    errors = [row.held_out_error for row in result.sweep]
    assert errors[1] < 0.3 * errors[0] and errors[2] > 0.95 * errors[1]


def test_a_flat_floor_under_peaks_that_stretch_is_no_component():
    truth = series(1, "stretch", broad=True, noise=0.003)
    floors = np.random.default_rng(0).uniform(0.2, 0.6, (14, 1))
    result = fitted(
        replace(truth, V=truth.V + floors), stretch=True, baseline="fit", widths="fixed", restarts=2
    )
    assert result.n_sources == 1 and result.model["background"] == "flat"
    assert np.abs(result.background[:, 10:-10] - floors).max() < 0.02


def test_a_component_with_three_percent_of_the_signal_is_found_in_smooth_noise():
    assert fitted(series(3, "none", "faint", "correlated", noise=0.003), max_delay=0).n_sources == 3


@seeded
@given(st.integers(0, 10**6), st.sampled_from([0.1, 2, 10]), st.sampled_from([1e-12, 1, 1e12]))
@pytest.mark.slow
def test_smooth_noise_adds_no_component_in_any_unit(seed, smoothness, unit):
    truth = series(1, "none", noise=0.0, seed=seed)
    noise = gaussian_filter1d(np.random.default_rng(seed).standard_normal(truth.V.shape), smoothness)
    truth = replace(truth, V=unit * (truth.V + 0.01 * noise / noise.std()))
    assert fitted(truth, max_delay=0, baseline="none", restarts=1).n_sources == 1


@pytest.mark.slow
def test_spectra_without_noise_or_without_any_difference_are_counted():
    truth = series(2, "none", noise=0.0)
    assert not fitted(truth, max_delay=0).warnings and len(order_of(fitted(truth, max_delay=0), truth)) == 2
    assert fitted(replace(truth, V=np.tile(truth.V[0], (5, 1))), restarts=2).n_sources == 1


@pytest.mark.slow
def test_ranks_resuming_and_analyze_keep_the_model_and_the_report_speaks_of_spectra(tmp_path):
    truth, folder = series(2, "stretch", "widths", broad=True), tmp_path / "run"
    header = ",".join(["Q", *"abcdefghijklmn"])
    np.savetxt(
        tmp_path / "v.csv",
        np.column_stack([truth.axis, truth.V.T]),
        delimiter=",",
        comments="",
        header=header,
    )
    job, alone = (
        ("run", tmp_path / "v.csv", "--restarts", 2, "-o", folder),
        identify(tmp_path / "v.csv", restarts=2),
    )
    said = shiftnmfk(*job, ranks=2).stdout
    assert "peaks that stretch and change their width" in said and summary_of(folder)["delay_unit"] == "Q"
    for again in (None, job, ("analyze", folder)):
        assert not again or "Trying" not in shiftnmfk(*again).stderr
        assert np.array_equal(datasets(folder / "result.h5")["widths"], alone.widths)
    with (folder / "amounts.csv").open() as file:
        assert {"shift_1", "stretch_percent_2", "width_1", "amount_2_low"} < set(next(csv.DictReader(file)))
    page = figures.draw_run(folder).read_text(encoding="utf-8")
    words = re.sub(r"<style>.*?</style>|<summary>Settings.*?</details>|<[^>]*>", " ", page, flags=re.DOTALL)
    assert "How wide each is" in words
    assert not re.findall(
        r"(?<!--)\b(?:source|sensor|waveform|delay)s?\b", words + said.replace(str(folder), ""), re.I
    )


@pytest.mark.slow
def test_real_absorption_edges_give_the_chloride_and_the_metal():
    folder = public_data("spectra") / "gold"
    result = identify(folder / "series.csv")
    assert result.n_sources == 2 and result.model["moves"] == "none"
    standards = np.loadtxt(folder / "standards.csv", delimiter=",", skiprows=1, usecols=(3, 1)).T
    for own, standard in zip(result.H[np.argsort(-result.W[0])], standards, strict=True):
        assert np.std(own * standard[-60:].mean() / own[-60:].mean() - standard) < 0.05


@pytest.mark.slow
def test_real_wines_have_two_components_whose_widths_change():
    result = identify(public_data("spectra") / "wine/wine.csv")
    assert result.n_sources == 2 and np.all(result.widths.max(axis=0) > 1.2 * result.widths.min(axis=0))
