"""Surprise, and the scan over place and origin time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import seeded, uniform_rays
from shiftnmfk_mpi.scan import Scanner
from shiftnmfk_mpi.scan.cells import Cells
from shiftnmfk_mpi.scan.stack import summed_events

from shiftnmfk_mpi.features.log_odds import surprise
from shiftnmfk_mpi.features.onsets import onsets

ARRAY = uniform_rays(np.random.default_rng(0).random((10, 2)))
SLOWNESS = 60.0


def delays_from(point):
    delays = ARRAY.times(np.array(point, float), SLOWNESS)
    return delays - delays.mean()


def pulses(*events):
    """Surprise from (point, time, height) each, over a little noise."""
    noise = 0.3 * np.random.default_rng(1).random((10, 1200)) ** 4
    return noise + sum(
        height * np.exp(-0.5 * ((np.arange(1200) - time - delays_from(point)[:, None]) / 1.5) ** 2)
        for point, time, height in events
    )


@seeded
@given(st.integers(0, 999), st.integers(4, 70), st.integers(0, 300))
def test_the_kernel_matches_a_naive_sum(seed, steps, least):
    rng = np.random.default_rng(seed)
    table, lags = rng.integers(0, 99, (4, steps), np.int16), rng.integers(0, steps, (5, 4), np.int32)
    for found, cell in zip(summed_events(np.tile(table, 2), lags, least), lags, strict=True):
        sums = sum(np.roll(row, -lag) for row, lag in zip(table, cell, strict=True))
        stretches = np.split(sums, np.flatnonzero(sums <= least))
        assert found == min(sums.max(), least) + sum(part.max(initial=least) - least for part in stretches)


@seeded
@given(st.floats(-7, 7), st.floats(-7, 7), st.floats(-0.1, 0.1))
def test_some_cell_has_the_delays_of_any_place_and_slowness(x, y, stretch):
    cells = Cells.everywhere(ARRAY, SLOWNESS, 0.1).divided(3.0)
    assert np.std(cells.delays - np.exp(stretch) * delays_from([x, y]), axis=1).min() < 2 * 3.0


@pytest.mark.parametrize("slowness", [SLOWNESS, None])
def test_events_in_one_place_are_one_source(slowness):
    first, second = (0.3, -0.2), (-1.5, 0.9)
    scanner = Scanner(pulses((first, 200, 4), (first, 900, 2), (second, 230, 3)), ARRAY, slowness, 400.0)
    for found, point, times in zip(scanner.proposals(2), (first, second), ([200, 900], [230]), strict=True):
        assert np.std(found.picked - delays_from(point)) < 0.5
        assert found.moments[times].all() and found.moments.sum() < 25 * len(times)


def test_a_loud_event_nearby_is_not_taken_for_a_known_source_s():
    here, beside = (0.3, -0.2), (0.42, -0.2)
    scanner = Scanner(pulses((here, 200, 5), (here, 500, 5), (beside, 800, 5)), ARRAY, SLOWNESS, 400.0)
    assert [each.moments[[200, 500, 800]].tolist() for each in scanner.proposals(2)] == [[1, 1, 0], [0, 0, 1]]


def test_neither_gain_nor_echoes_let_a_sensor_outweigh_the_others():
    power = np.random.default_rng(0).gamma(9, size=(4, 1, 2000))
    power[:, 0, 1000:1003] *= 100
    power[0] *= 1e6
    power[1, 0, 1040:1043] *= 100
    found = surprise(np.array([onsets(each, 3, 24) for each in power]))
    direct = np.nanmax(found[:, 995:1005], axis=1)
    assert np.ptp(direct) < 0.1 * direct.min() and np.nanmax(found[1, 1030:]) < direct[1] - 0.5
