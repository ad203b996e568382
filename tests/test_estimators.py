"""The scikit-learn transformers."""

import numpy as np
import pytest
from planted import scene
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from shiftnmfk_mpi import InputError, ShiftNMF, ShiftNMFk, identify
from shiftnmfk_mpi.simulate import match


@pytest.fixture(scope="module")
def truth():
    return scene(kind="random", sources=3, sensors=60, noise=0.01)


@pytest.fixture(scope="module")
def model(truth):
    return ShiftNMF(3, random_state=0).fit(truth.V[:16])


@pytest.mark.slow
@parametrize_with_checks([ShiftNMF(max_delay=2, n_init=1), ShiftNMFk(sources=1, max_delay=2, restarts=1)])
def test_the_conventions_of_scikit_learn(estimator, check):
    check(estimator)


def test_a_fit_finds_the_planted_factors_and_rebuilds_its_rows(truth, model):
    assert match(model.components_, model.delays_, truth.W[:16], truth.H, truth.tau[:16]).correct
    left = truth.V[:16] - model.inverse_transform(model.weights_, model.delays_)
    assert model.reconstruction_err_ == pytest.approx(np.linalg.norm(left))
    assert np.std(left) < 1.2 * truth.noise_std


def test_new_rows_are_fitted_to_the_known_waveforms(truth, model):
    rows = truth.V[16:].copy()
    rows[::3, 20:24] = np.nan
    W, tau = model.transform(rows, return_delays=True)
    assert np.nanstd(rows - model.inverse_transform(W, tau), axis=1).max() < 2 * truth.noise_std
    assert match(model.components_, tau, truth.W[16:], truth.H, truth.tau[16:]).correct
    assert model.transform(rows[5:6]) == pytest.approx(W[5:6])


def test_a_pipeline_predicts_a_source_s_strength(truth):
    pipeline = make_pipeline(ShiftNMF(3, max_delay=30, random_state=0), LinearRegression())
    assert pipeline.fit(truth.V[:20], truth.W[:20, 0]).score(truth.V[20:], truth.W[20:, 0]) > 0.99


def test_the_count_is_that_of_identify(truth):
    found = ShiftNMFk(random_state=1).fit(truth.V[:12])
    assert found.n_components_ == found.result_.n_sources == 3
    assert np.array_equal(found.components_, identify(truth.V[:12], seed=1).H)


def test_noise_has_no_components():
    noise = np.random.default_rng(0).random((12, 90))
    assert ShiftNMFk(random_state=0).fit_transform(noise).shape == (12, 0)


def test_wrong_arguments(truth, model):
    with pytest.raises(InputError, match="n_components cannot be 0"):
        ShiftNMF(0).fit(truth.V)
    with pytest.raises(ValueError, match="expecting 180 features"):
        model.transform(truth.V[:, :90])
    with pytest.raises(InputError, match=r"give \(rows, 3\)"):
        model.inverse_transform(np.ones((4, 2)))
