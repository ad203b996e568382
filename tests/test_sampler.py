"""The sampler on distributions whose moments are known."""

import numpy as np
import pytest

from shiftnmfk_mpi.location.sampler import diagnose, sample


def chains_of(log_density, size, steps=6000, starts=None):
    rng = np.random.default_rng(0)
    starts = rng.random((8, size)) if starts is None else starts
    return diagnose(sample(log_density, starts, np.eye(size), steps, rng))


def test_a_narrow_correlated_gaussian_from_a_poor_first_proposal():
    covariance = np.array([[4.0, 0.19], [0.19, 0.01]])
    precision = np.linalg.inv(covariance)
    chains = chains_of(lambda x: -0.5 * np.sum((x - 1) @ precision * (x - 1), axis=1), 2)
    samples = chains.samples.reshape(-1, 2)
    assert chains.converged
    np.testing.assert_allclose((samples.mean(axis=0) - 1) / [2, 0.1], 0, atol=0.06)
    np.testing.assert_allclose(np.cov(samples.T), covariance, rtol=0.08)


def test_adaptation_reaches_its_acceptance_rate():
    samples = chains_of(lambda x: -8 * np.sum(x**2, axis=1), 3, steps=1000).samples
    assert np.mean(np.diff(samples[:, :, 0]) != 0) == pytest.approx(0.234, abs=0.04)


def test_a_bounded_and_a_heavy_tailed_distribution():
    chains = chains_of(lambda x: np.where(x[:, 0] > 0, -x[:, 0] - 2 * np.log1p(x[:, 1] ** 2 / 3), -np.inf), 2)
    exponential, student = chains.samples.reshape(-1, 2).T
    np.testing.assert_allclose(np.quantile(exponential, [0.5, 0.95]), [np.log(2), np.log(20)], rtol=0.1)
    np.testing.assert_allclose(np.quantile(student, [0.05, 0.95]), [-2.353, 2.353], rtol=0.15)


def test_chains_in_separate_modes_have_not_converged():
    starts = np.array([[-1e4], [1e4]] * 4)
    chains = chains_of(lambda x: -0.5 * (np.abs(x[:, 0]) - 1e4) ** 2, 1, 500, starts)
    assert chains.r_hat[0] > 1.5
    assert not chains.converged


def test_effective_size_of_an_autoregression():
    samples = np.random.default_rng(0).standard_normal((8, 4000, 1))
    for step in range(1, 4000):
        samples[:, step] += 0.8 * samples[:, step - 1]
    assert diagnose(samples).effective[0] == pytest.approx(32000 * 0.2 / 1.8, rel=0.2)
