"""The log odds of arrivals, and the scan over place and origin time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import seeded, uniform_array, uniform_rays
from scipy.ndimage import gaussian_filter1d

from shiftnmfk_mpi.events.cells import Cells
from shiftnmfk_mpi.events.detect import detect
from shiftnmfk_mpi.events.kernels.lanes import LANES
from shiftnmfk_mpi.events.kernels.peaks import likeliest_peaks
from shiftnmfk_mpi.events.kernels.stack import best_cells
from shiftnmfk_mpi.events.scan import Scan
from shiftnmfk_mpi.events.stack import STRAY, STRAY_BLUR, arrival_prior, stack_terms
from shiftnmfk_mpi.features.log_odds import log_odds
from shiftnmfk_mpi.features.onsets import onsets
from shiftnmfk_mpi.medium.tracing import keep_all_within
from shiftnmfk_mpi.support.levels import row_medians

SENSORS = np.random.default_rng(0).random((10, 2))
ARRAY = uniform_rays(SENSORS)
SLOWNESS = 60.0


def delays_from(point):
    delays = ARRAY.times(np.array(point, float), SLOWNESS)
    return delays - delays.mean()


def pulses(*events):
    """Log odds from (point, time, height) each, over a little noise."""
    noise = 0.3 * np.random.default_rng(1).random((10, 1200)) ** 4
    return noise + sum(
        height * np.exp(-0.5 * ((np.arange(1200) - time - delays_from(point)[:, None]) / 1.5) ** 2)
        for point, time, height in events
    )


def events_in(log_odds, spread=0.0):
    """In the order of their times."""
    array = uniform_array(SENSORS, pulse_width=1.5, assumed_slowness=SLOWNESS * np.exp(spread / 2))
    events = detect(Scan(array, spread, 400.0), log_odds, None, 0.01, np.random.default_rng(0)).passed
    return events[np.argsort(events["arrivals"].mean(axis=1))]


@seeded
@given(st.integers(0, 999), st.integers(1, 13), st.integers(1, 700))
def test_the_stack_is_that_of_plain_sums(seed, rows, steps):
    rng = np.random.default_rng(seed)
    table = rng.integers(1, 900, (rows, steps + 30 + LANES), np.int16)
    lags, priors = rng.integers(0, 30, (7, rows), np.int32), -rng.integers(0, 4, 7, np.int16)
    sums = [sum(row[lag : lag + steps] for row, lag in zip(table, own, strict=True)) + 4 for own in lags]
    sums = np.array(sums) + priors[:, None]
    highest, cells = best_cells(table, lags, priors + np.int16(4), steps)
    assert (highest == sums.max(axis=0)).all() and (cells == sums.argmax(axis=0)).all()


def test_the_stack_refuses_to_read_beyond_its_table():
    with pytest.raises(IndexError):
        best_cells(np.zeros((2, LANES), np.int16), np.ones((1, 2), np.int32), np.zeros(1, np.int16), 1)


@seeded
@given(st.integers(0, 999), st.integers(2, 1300), st.floats(0.3, 20))
def test_the_terms_are_those_of_two_gaussian_filters(seed, length, blur):
    odds = np.random.default_rng(seed).exponential(size=(2, 3, length)) ** 4
    near, far = (gaussian_filter1d(odds, each * blur, mode="wrap") for each in (1, STRAY_BLUR))
    np.testing.assert_allclose(stack_terms(odds, blur), np.log1p((0.85 * near + 0.15 * far) / 0.3), atol=1e-5)


@seeded
@given(st.integers(0, 999))
def test_the_likeliest_peak_is_that_of_the_plain_prior(seed):
    rng = np.random.default_rng(seed)
    trials, lags, errors = rng.normal(0, 20, (9, 5)), rng.normal(0, 20, (5, 4)), rng.uniform(0.5, 3, 5)
    weights, lags[1, 2:] = rng.uniform(0.2, 3, (5, 4)).astype(np.float32), np.nan
    plain = np.nanmax(weights * arrival_prior(lags - trials[..., None], errors[:, None]), axis=2)
    np.testing.assert_allclose(
        likeliest_peaks(trials, lags, weights, errors, STRAY, STRAY_BLUR), plain, atol=1e-6
    )


@seeded
@given(st.integers(0, 999), st.floats(0, 1))
def test_the_ground_is_the_highest_station_nearby_and_short_medians_are_numpy_s(seed, reach):
    rng = np.random.default_rng(seed)
    points, sensors = rng.normal(size=(9, 3)), rng.normal(size=(6, 3))
    ranges = np.linalg.norm(points[:, None, :2] - sensors[:, :2], axis=2)
    plain = np.max(sensors[:, 2] - 0.1 * (ranges - ranges.min(axis=1, keepdims=True) - reach).clip(0), axis=1)
    kept = points.copy()
    keep_all_within(kept, sensors, (-1.0, np.inf, reach, 0.1))
    np.testing.assert_allclose(kept[:, 2], np.minimum(points[:, 2], plain).clip(-1), atol=1e-12)
    ranges[:, 1:][rng.random((9, 5)) < reach] = np.nan
    np.testing.assert_allclose(row_medians(ranges), np.nanmedian(ranges, axis=1, keepdims=True))


@seeded
@given(st.floats(-7, 7), st.floats(-7, 7), st.floats(-0.1, 0.1))
def test_some_cell_has_the_delays_of_any_place_and_slowness(x, y, stretch):
    cells = Cells.everywhere(ARRAY, SLOWNESS, 0.1).divided(3.0)
    assert np.std(cells.delays - np.exp(stretch) * delays_from([x, y]), axis=1).min() < 2 * 3.0


@pytest.mark.parametrize("spread", [0.0, 0.3], ids=["known speed", "unknown speed"])
def test_events_in_one_place_are_one_source(spread):
    first, second = (0.3, -0.2), (-1.5, 0.9)
    planted = (first, 200, 4), (second, 230, 3), (first, 900, 2)
    events = events_in(pulses(*planted), spread)
    assert events["source"].tolist() == [0, 1, 0]
    for event, (point, time, _) in zip(events, planted, strict=True):
        assert np.nanstd(event["picks"] - delays_from(point)) < 0.5
        assert np.nanmedian(event["picks"] - delays_from(point)) == pytest.approx(time, abs=0.5)


def test_a_loud_event_nearby_is_not_taken_for_a_known_source_s():
    here, beside = (0.3, -0.2), (0.42, -0.2)
    assert events_in(pulses((here, 200, 5), (here, 500, 5), (beside, 800, 5)))["source"].tolist() == [0, 0, 1]


def test_neither_gain_nor_echoes_let_a_sensor_outweigh_the_others():
    power = np.random.default_rng(0).gamma(9, size=(4, 1, 2000))
    power[:, 0, 1000:1003] *= 100
    power[0] *= 1e6
    power[1, 0, 1040:1043] *= 100
    found = log_odds(np.array([onsets(each, 3, 24) for each in power]))
    direct = np.nanmax(found[:, 995:1005], axis=1)
    assert np.ptp(direct) < 0.1 * direct.min() and np.nanmax(found[1, 1030:]) < direct[1] - 0.5


def test_p_on_the_horizontal_channels_is_not_taken_for_s():
    # Each wave shows on both channels, and P is the stronger on both.
    power = np.random.default_rng(0).gamma(9, size=(2, 1, 2000))
    power[:, 0, 1000:1003] *= [[200], [100]]
    power[:, 0, 1040:1043] *= [[20], [40]]
    p, s = log_odds(np.array([onsets(each, 3, 24) for each in power]), waves=2)
    assert abs(np.nanargmax(p) - 1000) <= 1 and abs(np.nanargmax(s) - 1040) <= 1
    assert np.nanmax(s[995:1005]) < np.nanmax(s) - 1
