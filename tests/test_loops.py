"""The compiled loops of the scan, location and spectrograms, each against plain NumPy or SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import seeded, uniform_rays
from scipy.ndimage import maximum_filter1d, uniform_filter

from shiftnmfk_mpi.events.kernels import chance, pulses, rivals, stack
from shiftnmfk_mpi.events.kernels.lanes import LANES
from shiftnmfk_mpi.features import kernels as spectral
from shiftnmfk_mpi.features.spectrograms import OVERLAP, baseband
from shiftnmfk_mpi.location.likelihood import Likelihood, Unknowns, whitener
from shiftnmfk_mpi.support.levels import bridge_gaps, quantiles
from shiftnmfk_mpi.support.peaks import running_max

GENERATORS = st.integers(0, 10**6).map(np.random.default_rng)


def zero_beyond(rows, samples):
    inside = (samples >= 0) & (samples < rows.shape[1])
    return rows[np.arange(len(rows))[:, None], samples * inside] * inside


@seeded
@given(GENERATORS, st.integers(2, 300), st.integers(4, 400))
def test_step_means_are_differences_of_the_running_total(rng, length, steps):
    rows = rng.exponential(size=(3, length)).astype(np.float32)
    edges = (np.arange(steps + 1) - 0.5) * length / steps
    sums = np.diff([np.interp(edges, np.arange(length) + 0.5, own) for own in np.cumsum(rows, 1, float)])
    np.testing.assert_allclose(stack.step_means(rows, steps), sums * steps / length, atol=1e-4)


@seeded
@given(GENERATORS, st.integers(3, 300))
def test_each_part_of_the_cells_gives_its_own_peaks(rng, steps):
    table, lags = rng.integers(0, 9, (3, steps + 9 + LANES), np.int16), rng.integers(0, 9, (5, 3), np.int32)
    priors, plain = np.zeros(5, np.int16), []
    for first, end in ((0, 2), (2, 5)):
        sums, cells = stack.best_cells(table, lags[first:end], priors[first:end], steps)
        peaks = 1 + np.flatnonzero((sums[1:-1] > sums[:-2]) & (sums[1:-1] >= sums[2:]))
        plain.append([sums[peaks], peaks, first + cells[peaks]])
    assert np.array_equal(stack.peak_cells(table, lags, priors, np.array([2, 5]), steps), np.hstack(plain))


@seeded
@given(GENERATORS, st.integers(0, 60), st.integers(1, 7))
def test_the_winners_are_the_first_of_each_contest_when_sorted(rng, count, most):
    scores, contests = rng.integers(0, 9, count) * 1.0, rng.integers(0, 4, count)
    order = np.lexsort((-scores, contests))
    plain = order[np.arange(count) - np.searchsorted(contests[order], contests[order]) < most]
    assert np.array_equal(stack.winners(scores, contests, 4, most), plain)


@seeded
@given(GENERATORS)
def test_samples_are_counted_and_turned_by_row_and_state(rng):
    terms, states = rng.random((3, 40), np.float32), rng.integers(0, 4, (3, 40), np.int32)
    groups = (4 * np.arange(3)[:, None] + states).ravel()
    counts, members = chance.tally(terms, states, 4, 5, 0.25)
    assert np.array_equal(
        counts.ravel(), np.bincount(5 * groups + (4 * terms.ravel() + 0.5).astype(int), None, 60)
    )
    sizes = counts.sum(axis=2).ravel()
    order = chance.rotated(members, sizes, lags := (rng.random(12) * sizes).astype(int))
    for group, lag in enumerate(lags):
        own = np.flatnonzero(groups == group)
        assert np.array_equal(order[own], np.roll(own, -lag))


@seeded
@given(GENERATORS)
def test_terms_between_samples_and_their_rarity(rng):
    terms, states = rng.random((3, 12), np.float32), rng.integers(0, 3, (3, 12), np.int32)
    arrivals, log_means, tilts = rng.uniform(-2, 14, (9, 3)), rng.random((3, 3, 5)), np.arange(1.0, 6)
    values, found = chance.along(arrivals, terms, states)
    for (e, n), time in np.ndenumerate(arrivals):
        at = round(time)
        assert found[e, n] == (states[n, at] if 0 < at < 11 else 0)
        three = terms[n, at - 1 : at + 2] if found[e, n] else np.zeros(3)
        plain = np.polyval(np.polyfit([-1, 0, 1], three, 2), time - at)
        assert values[e, n] == pytest.approx(np.clip(plain, 0, three.max()), abs=1e-5)
    bounds = values.sum(axis=1)[:, None] * tilts - log_means[np.arange(3), found].sum(axis=1)
    np.testing.assert_allclose(chance.rarities(values, found, log_means, tilts), bounds.max(axis=1).clip(0))


@seeded
@given(GENERATORS, st.integers(5, 1400), st.integers(1, 300))
def test_the_best_times_are_the_highest_sums_that_lie_apart(rng, length, apart):
    terms = rng.integers(0, 999, (3, length)).astype(np.float32)
    lags, times = rng.integers(-20, 20, (2, 3)), rng.integers(-5, length + 5, 2)
    for own, time, found in zip(lags, times, rivals.best_times(terms, lags, times, apart, 4), strict=True):
        sums = zero_beyond(terms, own[:, None] + np.arange(length)).sum(axis=0)
        for best in found:
            sums[np.clip(time + np.arange(-apart, apart), 0, length - 1)] = 0
            time = sums.argmax()
            assert best == time


@seeded
@given(GENERATORS)
def test_candidates_that_live_on_others_arrivals_are_left_out(rng):
    claims, terms, other = 30 * rng.random((16, 4)), rng.random((12, 4)), np.array([2, 3, 0, 1])
    owners, order = np.append(np.arange(12), rng.integers(0, 12, 4)), rng.permutation(12)[:10]
    kept = []
    for e in order:
        made = claims[np.isin(owners, kept)]
        is_free = (np.abs(np.vstack([made, made[:, other]]) - claims[e]) >= 2).all(axis=0)
        kept += [e] * bool(terms[e] @ is_free >= 0.7 * terms[e].sum())
    assert rivals.distinct(claims, owners, terms, order, other, 2.0, 0.7).tolist() == kept
    scores, own = 6 * rng.random(4), terms.sum(axis=1, keepdims=True)
    shared = np.einsum("rn,ren->re", terms, np.abs(claims[:12, None] - claims[12:]) < 15)
    plain = np.any((shared > 0.7 * own) & (0.7 * scores > own), axis=1)
    assert np.array_equal(rivals.are_parts(claims[:12], terms, claims[12:], scores, 15.0, 0.7), plain)


@seeded
@given(GENERATORS)
def test_pulses_go_on_until_they_sink_or_rise_again(rng):
    heights, rows, peaks = rng.random((3, 30)) ** 0.3, np.array([2, 0]), rng.integers(-4, 34, (5, 2))
    assert np.array_equal(
        pulses.gathered(heights[rows], peaks, 6), zero_beyond(heights[rows], peaks[..., None] + range(6))
    )
    ends = []
    for side in (-1, 1):
        own = heights[rows[:, None], np.clip(peaks[..., None] + side * np.arange(2, 9), 0, 29)]
        goes_on = (own > 0.3) & (own < np.minimum.accumulate(own, axis=-1) + 0.3)
        ends.append(peaks + side * (2 + np.logical_and.accumulate(goes_on[..., 1:], axis=-1).sum(axis=-1)))
    first, end = spans = np.clip([ends[0], ends[1] + 1], 0, 30)
    assert np.array_equal(pulses.flanks(heights, rows, peaks, 2, 9, 0.3), spans)
    inside = (np.arange(30) >= first[..., None]) & (np.arange(30) < end[..., None])
    assert np.array_equal(pulses.marked(spans, rows, 3, 30)[rows], inside.any(axis=0))


@seeded
@given(GENERATORS, st.integers(2, 6), st.integers(0, 3))
def test_what_follows_half_of_a_source_s_events_is_taken_off(rng, count, reach):
    (faint, clear, fit), free = rng.normal(0.5, 1, (3, 2, 90)).clip(0), rng.random((2, 90)) > 0.1
    left = pulses.share_left(faint, clear, fit, free)
    np.testing.assert_allclose(
        left, faint * free * np.where(clear > 0, (fit / (clear + 1e-300)).clip(0, 1), 1)
    )
    starts, echoes = rng.integers(-30, 110, (count + 2, 2)), np.zeros((2, 400))
    near = maximum_filter1d(left, 2 * reach + 1)
    for own in np.split(starts, [count]):
        at = own[..., None] + np.arange(20)
        usual = np.sort(zero_beyond(near, at), axis=0)[(len(own) - 1) // 2]
        np.maximum.at(echoes, (np.arange(2)[:, None], at), usual * (usual * (len(own) // 2) > 1))
    plain = np.maximum(left - echoes[:, :90], 0)
    pulses.take_echoes(left, starts, np.array([count, count + 2]), 20, reach, 1.0)
    np.testing.assert_allclose(left, plain)


@seeded
@given(GENERATORS, st.sampled_from([2, 3]), st.sampled_from([np.inf, 0.0]))
def test_one_source_comes_to_the_point_that_the_joint_fit_finds(rng, dims, ceiling):
    rays = replace(uniform_rays(rng.random((9, dims)), 0.01), bounds=(-np.inf, ceiling))
    point = rng.uniform(-0.5, 0.5, dims)
    tau = (rays.times(point, rays.slowness) + rng.normal(0, 0.3, 9))[:, None]
    likelihood = Likelihood(rays, Unknowns(1, dims, 0), tau, whitener(np.eye(9), np.arange(9)[:, None] > 0))
    start = point + rng.normal(0, 0.1, dims)
    np.testing.assert_allclose(likelihood.maximise(start), likelihood.maximise_jointly(start), atol=1e-4)


@seeded
@given(GENERATORS, st.integers(1, 70), st.integers(0, 9), st.integers(-5, 5))
def test_the_baseband_is_the_sum_of_its_windowed_frames(rng, count, first_bin, first_frame):
    spectra = rng.standard_normal((2, count, 10), np.float32).view(np.complex64)
    sums, window = np.zeros((2, 4 * count + 12), complex), np.sin(np.pi * np.arange(16) / 16) ** 2
    for j in range(count):
        frame = np.fft.ifft(spectra[:, j], 16) * np.exp(-2j * np.pi * first_bin * (first_frame + j) / OVERLAP)
        sums[:, 4 * j : 4 * j + 16] += np.fft.fftshift(frame, axes=1) * window
    np.testing.assert_allclose(baseband(spectra, first_bin, first_frame, 16), sums[:, 8:-4], atol=1e-5)


@seeded
@given(GENERATORS, st.integers(1, 9), st.integers(1, 40))
def test_the_means_weights_and_pooled_power_of_bins(rng, frames, bins):
    power, noise = 3 * rng.random((2, frames, bins), np.float32), 0.5 + rng.random(bins, np.float32)
    np.testing.assert_allclose(
        spectral.box_means(power), uniform_filter(power, (1, 5, 3), mode="nearest"), 1e-5
    )
    spectra, weighed = rng.standard_normal((2, frames, 2 * bins), np.float32).view(np.complex64)
    spectral.weigh_bins(weighed, spectra, power[0], noise, power[1])
    gains = np.sqrt(np.maximum(1 - noise / (2 * power[0]), 0) / (power[0] + noise)) * power[1]
    np.testing.assert_allclose(weighed, spectra * gains, atol=2e-3)
    spectral.pooled_power(highest := np.zeros(frames, np.float32), spectra.ravel(), bins)
    np.testing.assert_allclose(highest, np.abs(spectra).max(axis=1) ** 2, 1e-5)


@seeded
@given(GENERATORS, st.integers(1, 40), st.integers(1, 60))
def test_the_quick_maximum_quantiles_and_bridges_are_the_libraries(rng, length, size):
    values = rng.standard_normal((2, length))
    assert np.array_equal(running_max(values, size), maximum_filter1d(values, size, mode="nearest"))
    np.testing.assert_allclose(
        quantiles(values.T, (0.1, 0.5, 1.0)), np.quantile(values.T, (0.1, 0.5, 1.0), 0)
    )
    known = np.union1d(np.flatnonzero(rng.random(length) < 0.4), [length // 2])
    holey = np.where(np.isin(np.arange(length), known), values, np.nan)
    np.testing.assert_allclose(
        bridge_gaps(holey)[0], np.interp(range(length), known, values[0, known], period=length)
    )
