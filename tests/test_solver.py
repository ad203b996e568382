"""Single restarts recover what was planted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import matched, scene, seeded

from shiftnmfk_mpi import InputError, factorize
from shiftnmfk_mpi.model import mix
from shiftnmfk_mpi.simulate import match


def rebuilt(solution):
    model = mix(solution.W, np.hstack([solution.H, solution.H_margin]), solution.tau)
    return model[:, : solution.H.shape[1]] + solution.baseline[:, None]


def best_of(restarts, V, count, **settings):
    return min(
        (factorize(V, count, seed, **settings) for seed in range(restarts)), key=lambda each: each.misfit
    )


@pytest.mark.parametrize("samples", [140, 151])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_noiseless_delays_come_out_far_finer_than_a_sample(count, samples):
    truth = scene(kind="random", sources=count, samples=samples, noise=0.0, seed=count)
    solution = best_of(3, truth.V, count)
    assert matched(solution, truth).delay_rms.max() < 0.005
    assert solution.error < 0.002


@seeded
@given(st.integers(2, 6), st.integers(8, 60), st.integers(0, 1000), st.sampled_from(["circular", "open"]))
def test_any_input_gives_factors_that_keep_the_contract(sensors, samples, seed, boundary):
    rng = np.random.default_rng(seed)
    V, count = rng.random((sensors, samples)) ** 4, int(rng.integers(1, sensors))
    solution = factorize(V, count, seed, boundary=boundary)
    assert solution.W.min() >= 0
    assert solution.H.min() >= 0
    np.testing.assert_allclose(solution.tau.mean(axis=0), 0, atol=1e-8)
    assert solution.error == pytest.approx(
        np.linalg.norm(V - rebuilt(solution)) / np.linalg.norm(V), abs=1e-8
    )


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_of_the_records_do_not_matter(unit):
    V = scene(kind="random").V
    plain, scaled = factorize(V, 3), factorize(V * unit, 3)
    np.testing.assert_allclose(scaled.W / unit, plain.W, rtol=1e-3)
    np.testing.assert_allclose(scaled.tau, plain.tau, atol=1e-3)


def test_delays_of_many_pulse_widths():
    truth, rng = scene(kind="random", sources=2, sensors=8, samples=600, noise=0.0), np.random.default_rng(0)
    tau = rng.uniform(-150, 150, truth.tau.shape)
    solution = best_of(4, mix(truth.W, truth.H, tau), 2)
    assert match(solution.H, solution.tau, truth.W, truth.H, tau).correct


def test_the_published_solver_recovers_two_sources():
    truth = scene(kind="random", sources=2, sensors=8, samples=100, noise=0.01)
    assert matched(best_of(4, truth.V, 2, solver="paper", iterations=600), truth).correct


@pytest.mark.parametrize("known_speed", [False, True])
def test_geometry_separates_eight_sources(known_speed):
    truth = scene(sources=8, sensors=49, samples=256, noise=0.05, gain_spread=0.3, outside=2)
    solution = best_of(2, truth.V, 8, sensors=truth.sensors, speed=truth.speed if known_speed else None)
    assert solution.guided
    assert matched(solution, truth).correct


def test_a_longest_delay_bounds_the_search():
    pulse = np.exp(-0.5 * ((np.arange(200) - 60) / 2) ** 2)
    V = np.array([np.roll(pulse, lag) for lag in (0, 2, -3, 1, 4)])
    V[4] = 0.5 * V[4] + np.roll(pulse, 70)
    assert np.ptp(factorize(V, 1).tau) == pytest.approx(73, abs=0.1)
    assert np.ptp(factorize(V, 1, max_delay=10).tau) == pytest.approx(7, abs=0.1)


def test_missing_samples_are_left_out_of_the_fit():
    truth = scene(kind="random", gaps=0.15, noise=0.01)
    solution = best_of(3, truth.V, 3)
    assert matched(solution, truth).delay_rms.max() < 0.1
    whole = mix(truth.W, truth.H, truth.tau)
    assert np.linalg.norm(rebuilt(solution) - whole) < 0.03 * np.linalg.norm(whole)


def test_an_open_boundary_fits_cut_pulses_that_a_circle_cannot():
    truth = scene(sources=2, cut=True, noise=0.01)
    assert best_of(3, truth.V, 2, boundary="open").error < 0.015 < best_of(3, truth.V, 2).error / 3


def test_a_floor_goes_to_the_baseline_and_not_into_the_waveforms():
    truth, floor = scene(kind="random", sources=2), np.linspace(0.1, 0.8, 16)
    solution = best_of(3, truth.V + floor[:, None], 2)
    np.testing.assert_allclose(solution.baseline, floor, atol=0.01)
    assert matched(solution, truth).cosines.min() > 0.998


def test_a_floor_that_the_sources_emit_stays_in_the_waveforms():
    truth = scene(kind="random", sources=2, noise=0.0)
    solution = best_of(3, mix(truth.W, truth.H + 0.3, truth.tau), 2)
    assert not solution.baseline.any()
    assert match(solution.H, solution.tau, truth.W, truth.H + 0.3, truth.tau).cosines.min() > 0.998


def test_one_loud_noisy_sensor_does_not_rule():
    truth = scene(kind="random", sources=2)
    V = truth.V.copy()
    V[0] = 1000 * (V[0] + np.abs(np.random.default_rng(0).standard_normal(V.shape[1])))
    solution = best_of(3, V, 2)
    assert match(solution.H, solution.tau[1:], truth.W[1:], truth.H, truth.tau[1:]).delay_rms.max() < 0.1


def test_the_kl_loss_beats_least_squares_on_counts():
    errors = {"kl": [], "frobenius": []}
    for seed in range(4):
        truth = scene(kind="random", sources=2, noise=0.0, seed=seed)
        counts = np.random.default_rng(seed).poisson(60 * np.maximum(truth.V, 0))
        for loss, found in errors.items():
            pairs = matched(best_of(3, counts, 2, loss=loss), truth)
            assert pairs.correct
            found += list(pairs.delay_rms)
    assert np.mean(errors["kl"]) < np.mean(errors["frobenius"])


def test_the_kl_loss_refuses_negative_values():
    with pytest.raises(InputError, match="negative"):
        factorize(scene().V, 2, loss="kl")
