"""Fast kernels against naive ones, and gradients against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import finite_differences, problem_of, scene, seeded

from shiftnmfk_mpi.model import best_lags, delay, mix, phases
from shiftnmfk_mpi.solver.band import Band, join, split, whole_band
from shiftnmfk_mpi.solver.descent import loss_and_gradient
from shiftnmfk_mpi.solver.factors import Factors
from shiftnmfk_mpi.solver.fit import Fit
from shiftnmfk_mpi.solver.kernels import newton, paper, waveforms
from shiftnmfk_mpi.solver.kernels.steering import steered_power
from shiftnmfk_mpi.solver.moves import refine, relock_sensors, sweep
from shiftnmfk_mpi.support import fourier
from shiftnmfk_mpi.support.fourier import transform

shapes = st.tuples(st.integers(3, 7), st.integers(1, 2), st.integers(9, 300), st.integers(0, 1000))


def random_factors(sensors, count, length, seed):
    rng = np.random.default_rng(seed)
    W, tau = 0.2 + rng.random((sensors, count)), rng.uniform(-6, 6, (sensors, count))
    return Factors(W, rng.random((count, length)), tau, rng.random(sensors))


def fit_at(V, W, H, tau):
    problem = problem_of(V, weights="equal", baseline="none")
    fit = Fit(Band(problem, 0.0), len(H), np.inf)
    fit.W[:], fit.tau[:], fit.H[:] = W / problem.scale[:, None], tau, split(np.fft.rfft(H), fit.band.bins)
    fit.normalise()
    fit.update()
    return fit


@seeded
@given(shapes)
def test_a_whole_positive_delay_is_a_later_arrival(shape):
    factors = random_factors(*shape)
    tau = np.round(factors.tau)
    rolled = [
        sum(w * np.roll(h, int(t)) for w, h, t in zip(W, factors.H, T, strict=True))
        for W, T in zip(factors.W, tau, strict=True)
    ]
    np.testing.assert_allclose(mix(factors.W, factors.H, tau), rolled, atol=1e-10)


@seeded
@given(shapes)
def test_compiled_model_is_the_plain_one(shape):
    factors = random_factors(*shape)
    expected = mix(factors.W, factors.H, factors.tau) + factors.offset[:, None]
    np.testing.assert_allclose(factors.model(), expected, atol=1e-10)


@seeded
@given(shapes)
def test_fftw_plans_agree_with_numpy(shape):
    H = random_factors(*shape).H
    np.testing.assert_allclose(fourier.rfft(H), np.fft.rfft(H), atol=1e-10)
    np.testing.assert_allclose(fourier.irfft(np.fft.rfft(H), H.shape[1]), H, atol=1e-12)


@seeded
@given(st.floats(-30, 30), st.sampled_from([100, 101]))
def test_lags_are_found_finer_than_a_sample(lag, length):
    pulse = np.exp(-0.5 * ((np.arange(length) - 50) / 2) ** 2)
    found, product = best_lags(delay(pulse, lag), pulse)
    assert found == pytest.approx(lag, abs=1e-4)
    assert product == pytest.approx(pulse @ pulse)


@seeded
@given(shapes)
def test_projection_is_ridge_regression_at_each_frequency(shape):
    factors = random_factors(*shape)
    V = np.random.default_rng(1).random((shape[0], shape[2]))
    fit = fit_at(V, factors.W, factors.H, factors.tau)
    bins, target = fit.band.bins, fit.H.copy()
    waveforms.project(fit.H, fit.R, fit.L, fit.X, fit.W, fit.E, fit.band.c, target, 0.1)
    A = (fit.W[:, :, None] * phases(fit.tau, shape[2])).transpose(2, 0, 1)[:bins]
    adjoint = A.conj().transpose(0, 2, 1)
    right = adjoint @ join(fit.X, bins).T[:, :, None] + 0.1 * join(target, bins).T[:, :, None]
    expected = np.linalg.solve(adjoint @ A + 0.1 * np.eye(shape[1]), right)[:, :, 0].T
    np.testing.assert_allclose(join(fit.H, bins), expected, atol=1e-8)


def test_newton_gradient_and_matrix_match_finite_differences():
    truth = scene(kind="random", sensors=5, sources=2, samples=61, noise=0.0)
    fit = fit_at(truth.V, truth.W, truth.H, truth.tau)
    band, exact, target = fit.band, np.hstack([fit.W, fit.tau]), fit.H.copy()

    def cost(point):
        fit.W[:], fit.tau[:] = np.hsplit(point, 2)
        fit.update()
        return waveforms.project(fit.H, fit.R, fit.L, fit.X, fit.W, fit.E, band.c, target, 0.05)

    def descent(point):
        cost(point)
        newton.linearise(
            fit.B, fit.ridge, fit.vectors[0], fit.S, fit.R, fit.W, fit.E, fit.H, band.c, band.omega, 0.0
        )
        return fit.vectors[0].copy()

    direction = np.random.default_rng(0).standard_normal(exact.shape)
    nearby = exact + 0.05 * direction
    np.testing.assert_allclose(
        -2 * descent(nearby).ravel(), finite_differences(cost, nearby), rtol=1e-4, atol=1e-2
    )

    # With no residual, the Gauss-Newton matrix is the Hessian.
    expected = (descent(exact - 1e-6 * direction) - descent(exact + 1e-6 * direction)) / 2e-6
    descent(exact)
    image = np.empty_like(exact)
    newton.apply_matrix(image, direction, fit.Y, fit.G, fit.S, fit.L, fit.W, fit.E, band.c, band.omega)
    np.testing.assert_allclose(image, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("length", [20, 21])
@pytest.mark.parametrize("loss", ["frobenius", "kl"])
def test_loss_gradient_matches_finite_differences(length, loss):
    V = np.random.default_rng(2).poisson(4, (4, length)).astype(float)
    V[1, 3:7] = np.nan
    problem, factors = problem_of(V, loss=loss), random_factors(4, 2, length, 3)
    gradient = loss_and_gradient(problem, factors)[1]
    for name, values in vars(factors).items():
        expected = finite_differences(
            lambda x, name=name: loss_and_gradient(problem, replace(factors, **{name: x}))[0], values
        )
        np.testing.assert_allclose(getattr(gradient, name).ravel(), expected, atol=1e-6)


def test_sweeps_and_newton_steps_lower_the_cost():
    truth, rng = scene(kind="random"), np.random.default_rng(0)
    fit = fit_at(truth.V, truth.W, truth.H, truth.tau + rng.normal(0, 0.7, truth.tau.shape))
    costs = [fit.cost]
    sweep(fit, range(3))
    costs.append(fit.cost)
    refine(fit, 20, 1e-4)
    assert costs[0] > costs[1] > fit.cost
    assert fit.cost / fit.band.total < 0.02**2


def test_relock_frees_a_sensor_whose_two_sources_swapped_places():
    time = np.arange(100)
    H = np.exp(-0.5 * ((time - np.array([[40], [52]])) / np.array([[2.0], [2.6]])) ** 2)
    W, tau = np.tile([1.0, 0.7], (6, 1)), np.random.default_rng(0).uniform(-2, 2, (6, 2))
    wrong = tau.copy()
    wrong[0] = tau[0, 1] + 12, tau[0, 0] - 12
    fit = fit_at(mix(W, H, tau), W, H, wrong)
    assert relock_sensors(fit) >= 1
    np.testing.assert_allclose(fit.tau, tau, atol=0.3)


def test_steered_power_is_the_sum_over_pairs():
    rng = np.random.default_rng(0)
    table, arrivals = rng.random((3, 41)), 9 * rng.random((9, 3))
    pairs = np.array([[0, 1], [0, 2], [1, 2]])
    expected = table[
        np.arange(3), 20 + np.round(arrivals[:, pairs[:, 0]] - arrivals[:, pairs[:, 1]]).astype(int)
    ]
    np.testing.assert_allclose(steered_power(table, pairs, arrivals), expected.sum(axis=1))


def test_the_paper_s_updates_are_those_of_plain_numpy():
    rng, length = np.random.default_rng(0), 45
    band = whole_band(problem_of(0.1 + rng.random((5, length)), solver="paper"))
    V, fit, H = band.problem.data, Fit(band, 2, np.inf), 0.5 + rng.random((2, length))
    W, tau = 0.5 + rng.random((5, 2)), rng.uniform(-3, 3, (5, 2))
    fit.W[:], fit.tau[:], fit.H[:] = W, tau, split(np.fft.rfft(H), band.bins)
    fit.update()
    state, found = (fit.X, fit.R, fit.W, fit.tau, fit.E, fit.H), H.copy()

    assert paper.update_waveforms(found, state, band.c, band.bins, transform(2, length).handle, 1) == 1
    heard, modelled = (np.einsum("nk,nkm->km", W, delay(own[:, None], -tau)) for own in (V, mix(W, H, tau)))
    np.testing.assert_allclose(found, H := H * heard / modelled)

    paper.update_weights(state, band.c)
    heard, modelled = (np.einsum("nkm,nm->nk", delay(H, tau), own) for own in (V, mix(W, H, tau)))
    np.testing.assert_allclose(fit.W, W := W * heard / modelled)

    paper.update_delays(state, fit.S, band.c, band.omega, length, np.ones(5))
    left = V - mix(W, H, tau)
    for n in range(5):
        slopes = finite_differences(lambda own, n=n: mix(W[[n]], H, own[None])[0], tau[n])
        step = np.clip(np.linalg.lstsq(slopes, left[n])[0], -paper.LONGEST_STEP, paper.LONGEST_STEP)
        is_better = np.sum((V[n] - mix(W[[n]], H, (tau[n] + step)[None])) ** 2) < np.sum(left[n] ** 2)
        np.testing.assert_allclose(fit.tau[n], tau[n] + step * is_better, atol=1e-5)
