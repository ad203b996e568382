"""Signed tables; and a constant that is added to a table, which goes into the baseline and changes nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import shiftnmfk, summary_of
from planted import problem_of

from shiftnmfk_mpi import InputError, figures, identify
from shiftnmfk_mpi.model import mix

TIMES = np.arange(240.0)


def pulse(at, width):
    return np.exp(-0.5 * ((TIMES - at) / width) ** 2)


RESTING = np.array([pulse(50, 4) + 0.6 * pulse(160, 6), pulse(100, 5) + pulse(200, 3)])
SIGNED = np.array([pulse(50, 4) - 0.9 * pulse(62, 4), pulse(110, 8) * np.sin(TIMES / 2.5) - pulse(200, 3)])


def planted(H, least_weight=0.2):
    rng = np.random.default_rng(0)
    W, tau = rng.uniform(least_weight, 1, (10, 2)), rng.uniform(-8, 8, (10, 2))
    tau -= tau.mean(axis=0)
    return mix(W, H, tau) + 0.01 * rng.standard_normal((10, len(TIMES))), tau


def found(V, H):
    """The result, and its source for each planted one."""
    result = identify(V, restarts=4)
    assert result.n_sources == 2
    return result, np.corrcoef(H, result.H)[:2, 2:].argmax(axis=1)


@pytest.mark.parametrize("above", [0.0, 1000.0])
def test_signed_waveforms_that_were_lifted_are_found_whole(above):
    V, tau = planted(SIGNED)
    result, order = found(V - V.min() + above, SIGNED)
    lifted = (SIGNED - SIGNED.min(axis=1, keepdims=True)) / np.ptp(SIGNED, axis=1, keepdims=True)
    assert np.abs(result.H[order] - lifted).max() < 0.03
    assert np.abs(result.tau[:, order] - tau).max() < 0.3


@pytest.mark.parametrize(
    ("H", "least_weight"),
    [(RESTING, 0.2), (RESTING + np.array([[0.3], [0.2]]), 0.2), (RESTING, 0.97)],
    ids=["resting on zero", "with floors of their own", "alike at all the sensors"],
)
def test_a_constant_moves_only_the_baseline(H, least_weight):
    V = planted(H, least_weight)[0]
    plain, first = found(V, H)
    for constant in (0.3, 1000.0):
        lifted, order = found(V + constant, H)
        np.testing.assert_allclose(lifted.H[order], plain.H[first], atol=0.025)
        np.testing.assert_allclose(lifted.tau[:, order], plain.tau[:, first], atol=0.05)
        np.testing.assert_allclose(lifted.baseline, plain.baseline + constant, atol=0.025)


def lags(random, count, samples):
    return np.arange(samples) - random.uniform(0.2, 0.8, (count, 1)) * samples


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.integers(0, 2**32), st.integers(4, 20), st.integers(60, 600), st.floats(0, 1))
def test_noisy_pulses_are_not_signed(seed, count, samples, noise):
    random = np.random.default_rng(seed)
    clean = random.random((count, 1)) ** 3 * np.exp(-(lags(random, count, samples) ** 2) / 8)
    noisy = clean + noise * np.sqrt(np.mean(clean**2)) * random.standard_normal(clean.shape)
    assert not problem_of(noisy).is_signed


@pytest.mark.parametrize(
    "shape",
    [
        lambda lag, random: np.sin(lag / 3),
        lambda lag, random: np.sin(2 * lag) * np.exp(-((lag / 15) ** 2)),
        lambda lag, random: (1 - (lag / 4) ** 2) * np.exp(-((lag / 4) ** 2) / 2),
        lambda lag, random: random.standard_normal(lag.shape) * np.exp(-((lag / 20) ** 2)),
    ],
    ids=["tone", "chirp", "ricker", "burst"],
)
def test_waves_are_signed(shape):
    random = np.random.default_rng(2)
    values = shape(lags(random, 6, 200), random) + 0.02 * random.standard_normal((6, 200))
    assert problem_of(values).is_signed and not problem_of(values, signed=False).is_signed


def test_a_signed_table_gives_signed_waveforms_and_says_so(tmp_path):
    V, tau = planted(SIGNED)
    np.savetxt(tmp_path / "v.csv", V - 5, delimiter=",")
    assert "fitted as signed" in shiftnmfk("run", tmp_path / "v.csv", "-o", tmp_path / "run").stdout
    result = figures.load_run(tmp_path / "run").result
    order = np.corrcoef(SIGNED, result.H)[:2, 2:].argmax(axis=1)
    assert summary_of(tmp_path / "run")["n_sources"] == 2 and result.baseline == pytest.approx(-5, abs=0.01)
    assert np.abs(result.H[order] - SIGNED / np.abs(SIGNED).max(axis=1, keepdims=True)).max() < 0.03
    assert np.abs(result.tau[:, order] - tau).max() < 0.3
    with pytest.raises(InputError, match="leave out --solver paper"):
        identify(V, solver="paper")
