"""A constant that is added to a table goes into the baseline, and changes nothing else."""

import numpy as np
import pytest

from shiftnmfk_mpi import identify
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
