"""The simulator's scenes are what their truth says."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jobs import complaint, positions_in, shiftnmfk, snapshot
from planted import misses, scene, seeded

from shiftnmfk_mpi.simulate import match, read_truth


def naive_mix(W, H, tau):
    ramp = np.exp(-2j * np.pi * np.fft.rfftfreq(H.shape[1]) * tau[..., None])
    return np.fft.irfft(np.sum(W[..., None] * ramp * np.fft.rfft(H), axis=1), H.shape[1])


@seeded
@given(st.sampled_from(["physical", "random"]), st.integers(1, 5), st.integers(90, 130), st.integers(0, 999))
def test_the_records_are_the_truth_plus_the_stated_noise(kind, count, samples, seed):
    truth = scene(kind=kind, sources=count, samples=samples, noise=0.1, seed=seed)
    clean = naive_mix(truth.W, truth.H, truth.tau)
    assert np.std(truth.V - clean) == pytest.approx(truth.noise_std, rel=0.1)
    assert truth.noise_std == pytest.approx(0.1 * np.sqrt(np.mean(clean**2)), rel=1e-3)


@pytest.mark.parametrize("dims", [2, 3])
def test_delays_and_weights_follow_the_geometry(dims):
    truth = scene(dims=dims, sensors=27, outside=1, amplitude_law="1/r", speed=0.4)
    distances = np.linalg.norm(truth.sensors[:, None] - truth.positions, axis=2)
    assert np.allclose(truth.tau, (distances - distances.mean(axis=0)) / 0.4)
    assert np.allclose(np.ptp(truth.W * distances, axis=0), 0)


def test_faults_are_added_as_asked():
    V = scene(gaps=0.1, dead=2).V
    assert 0.1 <= np.isnan(V).mean() < 0.15
    assert np.sum(np.nanmax(np.abs(V), axis=1) == 0) == 2


def test_a_match_undoes_order_scale_and_shift_but_not_a_wrong_delay():
    truth = scene()
    H, tau = 3 * np.roll(truth.H, 7, axis=1)[::-1], truth.tau[:, ::-1] - 7
    found = match(H, tau, truth.W, truth.H, truth.tau)
    assert found.correct and list(found.found) == [2, 1, 0]
    tau[0, 0] += 10
    assert not match(H, tau, truth.W, truth.H, truth.tau).correct


@pytest.mark.slow
def test_the_paper_s_outside_case_through_the_command_line(tmp_path):
    shiftnmfk("simulate", "--kind", "outside", "-o", tmp_path)
    files = tmp_path / "observations.csv", "--sensors", tmp_path / "sensors.csv"
    shiftnmfk("run", *files, "--sources", "1:6", "--restarts", 20, "-o", tmp_path / "run", ranks=2)
    positions = positions_in(tmp_path / "run")
    assert len(positions) == 3
    assert misses(positions, read_truth(tmp_path).positions).max() < 0.02


def test_a_user_s_own_records_are_not_overwritten(tmp_path):
    (tmp_path / "observations.csv").write_text("1,2,3\n")
    before = snapshot(tmp_path)
    assert "not simulated" in complaint(shiftnmfk("simulate", "-o", tmp_path, status=2))
    assert snapshot(tmp_path) == before
