"""Positions from delays, their error bars, and what cannot be known."""

import nlopt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import (
    finite_differences,
    matched,
    misses,
    quick,
    scene,
    seeded,
    uniform_array,
    uniform_rays,
    warns,
)

from shiftnmfk_mpi.location.fitting import Delays
from shiftnmfk_mpi.location.kernels import equation_f
from shiftnmfk_mpi.location.likelihood import Amplitudes, Likelihood, Unknowns
from shiftnmfk_mpi.location.locate import locate
from shiftnmfk_mpi.location.multistart import cauchy_loss, minimise
from shiftnmfk_mpi.location.paper import filtered
from shiftnmfk_mpi.medium.frame import fold, unfold
from shiftnmfk_mpi.settings.run import AnalysisSettings
from shiftnmfk_mpi.simulate import pair_positions

GRID = 2.0 * np.indices((4, 4)).reshape(2, -1).T + 2


def located(sensors, sources, speeds=0.5, std=0.02, errors_at=0.0, known=None, dims=None, **settings):
    """Locate from planted delays with white noise of a known size, plus `errors_at` (N, K)."""
    rng, sensors, sources = np.random.default_rng(0), np.array(sensors, float), np.array(sources, float)
    tau = np.linalg.norm(sensors[:, None] - sources, axis=2) / speeds
    tau += std * rng.standard_normal(tau.shape) + errors_at
    heard = np.ones(tau.shape, bool)
    delays = Delays(tau - tau.mean(axis=0), std**2 * np.eye(tau.size), heard, 0 * tau, ~heard)
    return locate(
        uniform_array(sensors, known, dims),
        delays,
        1.0 * heard,
        0.01 * heard,
        AnalysisSettings(**{"location_starts": 150} | settings),
        rng,
    )


def with_gradient(kernel, *arguments):
    def evaluate(point):
        gradient = np.empty_like(point)
        return kernel(point, gradient, *arguments), gradient

    return evaluate


@seeded
@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.sampled_from([1, 2]))
def test_gradients_match_finite_differences(seed, dims, speeds):
    rng = np.random.default_rng(seed)
    rays, tau, weights = uniform_rays(rng.random((6, 3)), dims=dims), rng.random((6, 2)), rng.random((6, 2))
    cauchy = with_gradient(cauchy_loss, *rays.tables, tau[:, 0].copy(), 0.1 + weights[:, 0])
    paper = with_gradient(equation_f, *rays.tables, tau, tau.argmin(axis=0), weights)
    for function, size in ((cauchy, dims + 2), (paper, 2 * dims + speeds)):
        point = rng.standard_normal(size)
        expected = finite_differences(lambda x, function=function: function(x)[0], point)
        np.testing.assert_allclose(function(point)[1], expected, rtol=1e-5, atol=1e-6)

    amplitudes = Amplitudes(rng.random((6, 2)), rng.random((4, 12)), None)
    likelihood = Likelihood(rays, Unknowns(2, dims, speeds), tau, rng.random((9, 12)), amplitudes)
    point = rng.standard_normal(2 * dims + speeds + 1)
    np.testing.assert_allclose(
        likelihood.jacobian(point), finite_differences(likelihood.residuals, point), atol=1e-5
    )


def test_equation_f_is_the_published_sum():
    rng = np.random.default_rng(0)
    tau, sigma, points = rng.random((16, 2)), 0.1 + rng.random((16, 2)), 8 * rng.random((2, 2))
    r, first = np.linalg.norm(GRID[:, None] - points, axis=2), tau.argmin(axis=0)
    expected = sum(
        ((tau[a, j] - tau[i, j]) - (r[a, j] - r[i, j]) / 0.5) ** 2 / (sigma[a, j] ** 2 + sigma[i, j] ** 2)
        for j, a in enumerate(first)
        for i in range(16)
        if i != a
    )
    weights = 1 / (sigma**2 + sigma[first, [0, 1]] ** 2)
    value = with_gradient(equation_f, GRID.copy(), np.zeros(16), np.ones((16, 1, 1)), tau, first, weights)(
        np.append(points, np.log(2))
    )[0]
    assert value == pytest.approx(expected)


def test_the_two_filters_keep_the_central_half_of_the_better_half():
    found = np.array([[0.0], [9.0], [0.1], [-7.0], [0.05], [0.05], [0.05], [0.05]])
    assert sorted(filtered(found, 1).ravel()) == [0.0, 0.1]


def test_a_start_on_top_of_a_sensor_has_a_finite_gradient():
    sensors, tau = GRID.copy(), np.linalg.norm(GRID - [3, 7], axis=1)
    value, gradient = with_gradient(
        cauchy_loss, sensors, np.zeros(16), np.ones((16, 1, 1)), tau, np.ones(16)
    )(np.append(GRID[5], [0, 0]))
    assert np.isfinite([value, *gradient]).all()


def test_a_roundoff_exception_keeps_the_best_point_so_far():
    def objective(point, gradient):
        if abs(point[0] - 3) < 1e-3:
            raise nlopt.RoundoffLimited
        gradient[:] = 4 * (point - 3) ** 3
        return float((point[0] - 3) ** 4)

    assert minimise(objective, np.array([[0.0], [5.0]]), np.array([-9.0]), np.array([9.0]))[
        1
    ] == pytest.approx(3, abs=0.1)


@seeded
@given(st.lists(st.floats(-100, 100), min_size=2, max_size=3))
def test_the_ball_maps_onto_space_and_back(point):
    np.testing.assert_allclose(unfold(fold(np.array(point))), point, atol=1e-9)


@pytest.mark.parametrize("errors", ["noise", "restarts"])
@pytest.mark.parametrize("known", [None, 0.5])
def test_sources_inside_outside_and_on_a_sensor(errors, known):
    sources = [[3, 7], [-3, 6], [4, 4]]
    location = located(GRID, sources, std=0.001, known=known, errors=errors, chain_steps=300)
    np.testing.assert_allclose([place.position for place in location.places], sources, atol=0.02)
    assert location.places[0].speed == pytest.approx(0.5, abs=0.001)


def test_a_speed_for_each_source_in_three_dimensions():
    sensors, sources = scene(dims=3, sensors=20).sensors, [[3, 4, 5], [5, 3, 2.5]]
    location = located(sensors, sources, speeds=np.array([0.5, 0.2]), speed_per_source=True)
    np.testing.assert_allclose([place.position for place in location.places], sources, atol=0.05)
    np.testing.assert_allclose([place.speed for place in location.places], [0.5, 0.2], rtol=0.02)
    assert location.posterior.converged
    assert location.posterior.names[-2:] == ("speed 1", "speed 2")
    assert not location.warnings


def test_heights_are_used_when_locating_in_a_plane():
    heights = np.tile([-1.0, 1.0], 8)
    place = located(np.column_stack([GRID, heights + 50]), [[3, 7, 50]], dims=2).places[0]
    np.testing.assert_allclose(place.position, [3, 7], atol=0.03)


@pytest.mark.parametrize("error", [0.3, 3, 60])
def test_one_bad_delay_is_named_and_does_not_drag_the_source(error):
    place = located(GRID, [[3, 7]], errors_at=error * (np.arange(16) == 9)[:, None]).places[0]
    assert place.disagreeing_sensors == ("s9",)
    assert np.linalg.norm(place.position - [3, 7]) < 0.03
    assert place.explained > 0.999


def test_scatter_beyond_the_noise_widens_the_error_bars():
    scatter = 0.2 * np.random.default_rng(1).standard_normal((16, 1))
    clean, rough = (located(GRID, [[3, 7]], errors_at=each).places[0] for each in (0.0, scatter))
    assert (rough.position_std > 5 * clean.position_std).all()
    assert (np.abs(rough.position - [3, 7]) < 3 * rough.position_std).all()


@pytest.mark.parametrize(
    ("sensors", "source", "mirror"),
    [
        (np.column_stack([np.arange(8.0), np.zeros(8)]), [3, 2], [3, -2]),
        (np.column_stack([GRID, np.ones(16)]), [3, 7, 4], [3, 7, -2]),
    ],
)
def test_a_flat_array_gives_both_mirror_images(sensors, source, mirror):
    location = located(sensors, [source], std=0.005)
    np.testing.assert_allclose(location.places[0].position, source, atol=0.1)
    np.testing.assert_allclose(location.places[0].alternative_position, mirror, atol=0.1)
    assert warns(location, "mirror position") and not location.places[0].doubtful


def test_a_far_source_has_a_bearing_and_no_range():
    location = located(GRID, [[305, 305]], std=0.05)
    assert location.places[0].bearing == pytest.approx(45, abs=1)
    assert not location.places[0].doubtful and not location.warnings


def test_too_few_sensors_give_no_position_and_just_enough_give_a_doubt():
    sensors = [[0, 0], [8, 0], [3, 7]]
    unknown_speed, known_speed = located(sensors, [[4, 3]]), located(sensors, [[4, 3]], known=0.5)
    assert unknown_speed.places[0].position is None
    assert warns(unknown_speed, "Too few sensors")
    np.testing.assert_allclose(known_speed.places[0].position, [4, 3], atol=0.1)
    assert warns(known_speed, "no spare sensor")


def test_short_chains_keep_their_results_and_say_so():
    location = located(GRID, [[3, 7], [6, 3]], chain_steps=30)
    assert not location.posterior.converged
    assert warns(location, "not converged")
    np.testing.assert_allclose(location.places[0].position, [3, 7], atol=0.05)


@pytest.mark.parametrize("kind", ["inside", "outside"])
def test_reversed_time_is_named_and_gives_no_position(kind):
    truth = scene(kind=kind, noise=0.01)
    backwards = quick(truth.V[:, ::-1], truth.sensors, sources=3, blind=True)
    assert backwards.positions is None
    assert warns(backwards, "--reverse-time")
    forwards = quick(truth.V[:, ::-1], truth.sensors, sources=3, reverse_time=True)
    assert misses(forwards.positions, truth.positions).max() < 0.1


@pytest.mark.parametrize("law", ["1/r", "fit"])
def test_an_amplitude_law_gives_the_strengths(law):
    truth = scene(sources=2, amplitude_law="1/r", gain_spread=0.05)
    result = quick(truth.V, 10 * truth.sensors, sources=2, amplitude_law=law)
    distances = 10 * np.linalg.norm(truth.sensors[:, None] - truth.positions, axis=2)
    strengths = [result.location.places[k].strength for k in matched(result, truth).found]
    assert result.location.amplitude_exponent == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(strengths, np.mean(truth.W * distances, axis=0), rtol=0.1)


@pytest.mark.slow
def test_error_bars_hold_the_truth_as_often_as_they_claim():
    held, scores, delay_scores = [], [], []
    for seed in range(20):
        truth = scene(sensors=12, noise=0.02 + 0.0065 * seed, outside=1, gain_spread=0.3, seed=seed)
        result = quick(truth.V, truth.sensors, sources=3, restarts=3, location_starts=60)
        for k, position in zip(
            pair_positions(result.positions, truth.positions), truth.positions, strict=True
        ):
            place = result.location.places[k]
            held += list(
                (place.position_interval[:, 0] < position) & (position < place.position_interval[:, 1])
            )
            scores += list(np.abs(place.position - position) / place.position_std)
        pairs = matched(result, truth)
        errors = pairs.delay_errors - pairs.delay_errors.mean(axis=0)
        delay_scores += list(np.ravel(np.abs(errors) / result.tau_std[:, pairs.found]))
    # Of 120 coordinates, so the bounds are about two and a half standard errors wide.
    assert 0.9 <= np.mean(held) < 1
    assert 0.5 < np.median(scores) < 0.87
    assert 0.6 < np.median(delay_scores) < 0.77


@pytest.mark.slow
def test_error_bars_follow_coloured_noise():
    scores = []
    for seed in range(10):
        truth, rng = scene(kind="random", sources=2, noise=0.005, seed=seed), np.random.default_rng(seed)
        slow = np.fft.irfft(
            np.fft.rfft(rng.standard_normal(truth.V.shape)) * np.exp(-((np.arange(91) / 15) ** 2))
        )
        result = quick(truth.V + 0.04 * slow, sources=2, restarts=3)
        pairs = matched(result, truth)
        errors = pairs.delay_errors - pairs.delay_errors.mean(axis=0)
        scores += list(np.ravel(np.abs(errors) / result.tau_std[:, pairs.found]))
    assert 0.5 < np.median(scores) < 0.9


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
@pytest.mark.slow
def test_error_bars_hold_for_weak_signals_with_gaps(loss):
    scores = []
    for seed in range(8):
        truth, rng = (
            scene(sources=2, sensors=12, noise=0.0, gaps=0.05, seed=seed),
            np.random.default_rng(seed),
        )
        V = np.maximum(truth.V, 0) / np.nanmax(truth.V)
        noisy = rng.poisson(40 * np.nan_to_num(V) + 1) + 0 * V if loss == "kl" else rng.normal(V, 0.08)
        result = quick(noisy, sources=2, restarts=3, loss=loss)
        pairs = matched(result, truth)
        errors = pairs.delay_errors - pairs.delay_errors.mean(axis=0)
        scores += list(np.ravel(np.abs(errors) / result.tau_std[:, pairs.found]))
    assert 0.5 < np.median(scores) < 0.8


def test_the_paper_s_sigma_is_the_spread_over_restarts():
    truth = scene(kind="inside", noise=0.05)
    ours, papers = (
        quick(truth.V, truth.sensors, sources=3, errors=errors) for errors in ("noise", "restarts")
    )
    assert np.median(papers.tau_std) < 0.2 * np.median(ours.tau_std)
    assert misses(papers.positions, truth.positions).max() < 0.1


def test_two_sources_in_one_place_are_pointed_out():
    assert warns(located(GRID, [[3, 7], [6, 4], [3.02, 7]]), "Source 3: in one place with another")
    assert not warns(located(GRID, [[3, 7], [3.5, 7]]), "one place")
