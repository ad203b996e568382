"""The folds, and the rule that chooses a table's count and model by what they hold out."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jobs import shiftnmfk, summary_of
from planted import matched, problem_of, public_data, scene, seeded
from scipy.ndimage import gaussian_filter1d

from shiftnmfk_mpi import identify
from shiftnmfk_mpi.analysis import covariance
from shiftnmfk_mpi.analysis.choose import choose
from shiftnmfk_mpi.analysis.held_out import Contest, voters
from shiftnmfk_mpi.analysis.rounds import next_round
from shiftnmfk_mpi.data.solution import FOLDS, Fold, SweepRow
from shiftnmfk_mpi.model import mix
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.solver import Folds, solve_fold


def pulses(centres, width, samples):
    return np.exp(-0.5 * ((np.arange(samples) - np.asarray(centres)[..., None]) / width) ** 2)


@seeded
@given(st.integers(2, 9), st.integers(8, 300), st.integers(1, 20), st.integers(0, 99))
def test_each_inner_sample_is_hidden_and_scored_in_one_fold(sensors, samples, block, seed):
    folds, left = (
        Folds((sensors, samples), block, seed),
        np.random.default_rng(seed).random((sensors, samples)),
    )
    times = sum(folds.hidden(fold) for fold in range(FOLDS))
    assert (times[:, 1:-1] == 1).all() and not times[:, [0, -1]].any()
    misses = np.array([folds.scored(fold, left).misses for fold in range(FOLDS)])
    assert misses.shape[1:] == folds.size and misses[..., :block].sum() == pytest.approx(left[:, 1:-1].sum())


def test_a_fold_s_fit_does_not_depend_on_its_hidden_samples():
    problem, changed = problem_of(scene(sources=2).V), problem_of(scene(sources=2).V)
    folds = Folds(problem.data.shape, 3, 0)
    changed.data[folds.hidden(0)] += 7
    before, after = (solve_fold(own, folds, 2, 0) for own in (problem, changed))
    assert before.misfit == after.misfit
    moved = (after.misses - before.misses)[..., :3]
    assert moved[moved != 0] == pytest.approx(7, abs=1e-4)


def test_blocks_are_single_samples_under_white_noise_and_outlast_smooth_noise():
    smooth = 5 + gaussian_filter1d(np.random.default_rng(0).standard_normal((16, 400)), 4)
    assert Folds.of(problem_of(scene().V)).block == 1
    assert Folds.of(problem_of(smooth)).block > 8


def test_a_gain_by_luck_passes_no_more_often_than_its_chance_says():
    rng, folds, passed = np.random.default_rng(0), Folds((8, 200), 1, 0), []
    for _ in range(200):
        noise, one, other = rng.standard_normal((3, 8, 200)) * np.array([1, 0.3, 0.3])[:, None, None]
        contest = Contest(
            {
                name: {fold: folds.scored(fold, noise - own).misses for fold in range(FOLDS)}
                for name, own in (("one", one), ("other", other))
            }
        )
        passed.append(contest.is_beaten("one", ["other"], 1.5))
    assert np.mean(passed) < 0.04


def test_only_each_fold_s_best_fit_votes_and_not_if_it_has_stuck():
    misfits = {0: 1.0, 1: 5.0, 2: 1.1, 3: 4.0, FOLDS + 1: 1.05, FOLDS + 2: 1.2}
    tries = {number: Fold(np.zeros(0), own) for number, own in misfits.items()}
    assert set(voters(tries)) == {0, 2, FOLDS + 1}


def test_the_folds_are_stored_with_the_restarts_and_the_summary_has_their_error(unbroken_run):
    with h5py.File(unbroken_run / "solutions.h5") as file:
        assert file["D2/fold_misses"][0].any() and file["D2/fold_misfit"][0] > 0
    rows = {row["sources"]: row for row in summary_of(unbroken_run)["sweep"]}
    assert rows[1]["error"] < rows[1]["held_out_error"] and rows[2]["held_out_error"] < 0.01


def test_sources_with_no_delays_are_fitted_with_none(tmp_path):
    truth = scene(kind="random", sources=3)
    V = truth.W @ truth.H
    np.savetxt(
        tmp_path / "v.csv", V + 0.01 * np.random.default_rng(0).standard_normal(V.shape), delimiter=","
    )
    said = shiftnmfk("run", tmp_path / "v.csv", "-o", tmp_path / "run").stdout
    assert "K = 3 sources" in said and "with no delays" in said


def test_a_sequence_among_unrelated_bursts_gets_short_delays():
    rng = np.random.default_rng(0)
    tau = rng.uniform(-3, 3, (20, 1))
    V = mix(np.ones((20, 1)), pulses([60, 170, 310], 1, 400).sum(axis=0, keepdims=True), tau)
    result = identify(V + 1.5 * (rng.random(V.shape) < 0.02), restarts=4)
    assert result.n_sources == 1 and "delays within" in result.reason
    assert result.tau == pytest.approx(tau - tau.mean(), abs=1.5)


def test_sources_of_one_short_pulse_each_are_counted():
    rng = np.random.default_rng(2)
    V = mix(rng.uniform(0.3, 1, (8, 3)), pulses([60, 100, 140], 2, 200), rng.uniform(-10, 10, (8, 3)))
    assert identify(V + 0.02 * rng.standard_normal(V.shape)).n_sources == 3


def test_a_faint_pulse_in_a_long_quiet_table_counts_without_positions():
    rng = np.random.default_rng(0)
    tau = rng.uniform(-15, 15, 10)
    result = identify(0.8 * pulses(2500 + tau, 3, 4000) + 0.2 * rng.standard_normal((10, 4000)), restarts=4)
    assert result.n_sources == 1 and result.tau[:, 0] == pytest.approx(tau - tau.mean(), abs=1.5)


def test_delays_in_strong_smooth_noise_have_errors_that_hold():
    rng = np.random.default_rng(0)
    tau, noise = rng.normal(0, 3, 60), gaussian_filter1d(rng.standard_normal((60, 150)), 3)
    V = pulses(75 + tau, 7, 150) + 0.3 * noise / noise.std()
    result = identify(V, sources=1, max_delay=30, restarts=2)
    errors = (result.tau[:, 0] - tau + tau.mean()) / result.tau_std[:, 0]
    assert np.corrcoef(result.tau[:, 0], tau)[0, 1] > 0.5 and 0.6 < errors.std() < 1.6


def test_many_sensors_errors_are_nearly_those_of_the_coupled_fit(monkeypatch):
    V = scene(kind="random", sources=2, sensors=60).V
    coupled = identify(V, sources=2, restarts=1, max_delay=30)
    monkeypatch.setattr(covariance, "MOST_COUPLED", 0)
    assert identify(V, sources=2, restarts=1, max_delay=30).tau_std == pytest.approx(
        coupled.tau_std, rel=0.15
    )


@pytest.mark.slow
def test_nine_sources_are_reached_in_strides():
    rng = np.random.default_rng(0)
    H = pulses(rng.uniform(30, 570, (9, 3)), rng.uniform(1.5, 4, (9, 3, 1)), 600).sum(axis=1)
    truth = SimpleNamespace(W=rng.uniform(0.1, 1, (45, 9)), H=H, tau=rng.uniform(-10, 10, (45, 9)))
    result = identify(mix(truth.W, H, truth.tau) + 0.01 * rng.standard_normal((45, 600)))
    assert result.n_sources == 9 and matched(result, truth).correct
    assert 7 not in [row.sources for row in result.sweep]


@pytest.mark.slow
def test_real_wells_have_four_to_six_sources_and_trials_follow_the_reaction_times():
    folder = public_data("tables")
    assert 4 <= identify(folder / "wells.csv").n_sources <= 6
    delays = identify(folder / "eeg.npy", sources=1, max_delay=20).tau.T
    assert np.corrcoef(delays, np.loadtxt(folder / "eeg-reaction-ms.csv"))[-1, :-1].max() > 0.3


@pytest.mark.parametrize(("last_error", "more"), [(0.75, []), (0.4, [6])])
def test_the_sweep_follows_unstable_sources_only_while_they_gain_much(last_error, more):
    errors, settings = [0.85, 0.8, 0.78, 0.76, last_error], Settings.from_values({"restarts": 8})
    rows = [
        SweepRow(D, 8, 8, {}, 0.5, 0.5, 1.0 if D == 1 else 0.1, 3.0, held_out_error=error)
        for D, error in enumerate(errors, 1)
    ]
    choice, wanted = choose(rows, settings.analysis, False, 15), dict.fromkeys(range(1, 6), 8)
    assert list(next_round(wanted, rows, choice, problem_of(scene().V), settings)) == more
