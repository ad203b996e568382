"""Trials by channels by time, whose channels share each delay."""

import csv

import h5py
import numpy as np
import pytest
from jobs import complaint, shiftnmfk, summary_of

from shiftnmfk_mpi import ShiftNMF, factorize, figures, identify


def trials(sources=1, rows=20, channels=6, samples=80, noise=0.1, seed=0):
    """Each channel has a bump of its own for each source, on a level of its own."""
    rng = np.random.default_rng(seed)
    W, tau = rng.uniform(0.4, 1, (rows, sources)), rng.uniform(-6, 6, (rows, sources))
    centres = rng.uniform(0, samples, (sources, channels, 1))
    bumps = np.exp(-0.5 * ((np.arange(samples) - tau[..., None, None] - centres) / 3) ** 2)
    V = np.einsum("nk,nkcm->ncm", W, bumps + rng.uniform(0, 0.5, centres.shape))
    return V + noise * rng.standard_normal(V.shape), tau - tau.mean(axis=0)


def test_the_command_counts_and_times_the_sources_and_draws_them(tmp_path):
    V, tau = trials(sources=2)
    with h5py.File(tmp_path / "trials.h5", "w") as file:
        file["data"], file["time"] = V, 2 + np.arange(80) / 100
    said = shiftnmfk("run", tmp_path / "trials.h5", "--time-unit", "s", "-o", folder := tmp_path / "run")
    assert (
        "20 rows x 6 channels x 80 samples at 100 Hz" in said.stderr and summary_of(folder)["n_sources"] == 2
    )
    run = figures.load_run(folder)
    assert run.result.H.shape == (2, 6, 80)
    assert np.abs(100 * run.result.tau[..., None] - tau[:, None]).max(axis=0).min(axis=0).max() < 1
    assert np.std(run.model() - V.reshape(20, -1)) < 0.11
    assert len(figures.draw_waveforms(run).axes) == 3 and figures.draw_fit(run)
    with (folder / "waveforms.csv").open() as file:
        first = next(csv.DictReader(file))
    assert float(first["time"]) == 2 and float(first["source_2_channel_6"]) == pytest.approx(
        run.result.H[1, 5, 0]
    )


def test_spikes_give_their_trials_delays():
    rates, tau = trials(rows=30, channels=20, noise=0)
    spikes = np.random.default_rng(0).poisson(0.5 * rates)
    model = ShiftNMF(max_delay=20, random_state=0).fit(spikes[:20])
    assert np.corrcoef(model.delays_[:, 0], tau[:20, 0])[0, 1] > 0.9
    assert np.corrcoef(model.transform(spikes[20:], return_delays=True)[1][:, 0], tau[20:, 0])[0, 1] > 0.8


def test_a_window_and_reversed_time_apply_to_each_channel():
    V, tau = trials()
    found = identify(V, sources=1, max_delay=15, start=10, end=69, reverse_time=True, restarts=2)
    assert np.array_equal(found.records.values, V[:, :, 69:9:-1].reshape(20, -1))
    assert found.tau == pytest.approx(-tau, abs=0.7)
    assert factorize(V, 1, max_delay=15).H.shape == (1, 6, 80)


def test_times_that_fit_no_axis_are_named_as_left_out(tmp_path):
    np.savez(tmp_path / "v.npz", data=trials()[0], time=np.arange(81) / 100)
    said = shiftnmfk(
        "run", tmp_path / "v.npz", "--sources", 1, "--max-delay", 15, "--restarts", 1, "-o", tmp_path / "o"
    )
    assert "Left out: the arrays time" in said.stderr


def test_another_order_of_the_axes_is_refused(tmp_path):
    np.save(tmp_path / "v.npy", trials()[0].transpose(0, 2, 1))
    assert "(rows, channels, time)" in complaint(
        shiftnmfk("run", tmp_path / "v.npy", "-o", tmp_path / "o", status=2)
    )
