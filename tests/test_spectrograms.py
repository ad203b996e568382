"""Spectrograms and their factorisation."""

import chorus
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_bands import Naive

from shiftnmfk_mpi import prepare
from shiftnmfk_mpi.features.spectrograms import Framing, Spectrogram, baseband
from shiftnmfk_mpi.solver.kernels import BLOCK
from shiftnmfk_mpi.solver.spectrograms import Component, fit_spectrograms


def planted(seed, sensors=5, frames=90, off=0.0):
    """Two patchy sounds under exponential scatter, of which one may run off the records. Also gives their delays."""
    rng, bins = np.random.default_rng(seed), 2 * BLOCK
    noise, tau = rng.uniform(0.5, 2, (sensors, bins)).astype(np.float32), rng.integers(-9, 45, (2, sensors))
    model = np.repeat(noise[:, None], frames + 120, axis=1)
    for delays in tau:
        sound = 300 * np.kron(rng.random((20, 8)) < 0.25, np.ones((3, 4)))
        for row, delay in zip(model, delays, strict=True):
            row[20 + delay :][:60] += rng.uniform(0.3, 3) * sound
    present = rng.random((sensors, frames)) > 0.05
    power = (model[:, 20:][:, :frames] * rng.exponential(size=(sensors, frames, bins))).astype(np.float32)
    starts = tau + off * rng.uniform(-1, 1, tau.shape)
    return (power, noise, present, [Component(own, np.ones((60, bins), bool)) for own in starts]), tau


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(30, 100))
def test_the_kernels_agree_with_plain_numpy(seed, sensors, frames):
    data, _ = planted(seed, sensors, frames, off=1.0)
    fast, naive = fit_spectrograms(*data, 4), Naive(*data).fit(4)
    np.testing.assert_allclose(fast.W, naive.W, rtol=2e-2)
    np.testing.assert_allclose(fast.tau + 1, naive.tau, atol=2e-2)
    for n in range(sensors):
        np.testing.assert_allclose(fast.power(n), sum(part for part, _ in naive.parts(n)), rtol=0.1, atol=0.5)


def test_the_pulls_are_the_gradient_of_the_loss():
    naive = Naive(*planted(1, off=0.8)[0])
    up, down, slope, _ = naive.pulls()
    for values, at, pull, step in (
        (naive.W, (1, 0, 2), (up - down)[1, 0, 2] / naive.W[1, 0, 2], 1e-2),
        (naive.tau, (1, 3), slope[:, 1, 3].sum(), 2e-3),
    ):
        values[at] += step
        higher = naive.loss()
        values[at] -= 2 * step
        assert (naive.loss() - higher) / (2 * step) == pytest.approx(pull, rel=0.02)
        values[at] += step


def test_the_delays_are_fitted():
    data, tau = planted(2, sensors=9, off=1.5)
    before = np.array([own.tau for own in data[3]]) - tau
    after = fit_spectrograms(*data, 10).tau + 1 - tau
    assert before.std(axis=1).min() > 0.5 and after.std(axis=1).max() < 0.2


def test_a_whole_mask_gives_the_sound_back_and_the_power_is_its_mean_square():
    audio = np.array([chorus.hiss(0, 4, (800, 4000), seed) for seed in range(3)])
    head = prepare(audio, sample_rate=chorus.RATE, band=(500, 5000))
    heard = Spectrogram(head, framing := Framing.of(head, (1, 1)), 0.5, 200)
    first, samples = heard.filtered(heard.traces[1], np.ones((150, framing.width)), range(20, 170))
    np.testing.assert_allclose(samples, heard.traces[1].samples[first:][: len(samples)], atol=2e-3)
    assert heard.unit[1] * heard.power[1].sum(axis=1).mean() == pytest.approx(1, rel=0.05)


def test_sensors_at_other_rates_share_their_frames_and_phases(tmp_path):
    for name, rate in (("a", 8000), ("b", 11_025), ("c", 44_100)):
        since = np.arange(2 * rate) / rate
        soundfile.write(tmp_path / f"{name}.wav", np.sin(2 * np.pi * since * (700 + 300 * since)) / 2, rate)
    head = prepare(tmp_path, band=(500, 3000))
    heard = Spectrogram(head, framing := Framing.of(head, (1, 1)), 0.3, 80)
    signals = np.array([baseband(heard.channel(n, "P"), framing.bins.start, 0, 256) for n in range(3)])
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    assert (signals @ signals[0].conj()).real.min() > 0.99
