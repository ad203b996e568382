"""Events that overlap: the factorisation in the loop, and each arrival and event once."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from archives import GRID, PLACES, RATE, SPEED, assert_found, onsets
from hypothesis import given
from hypothesis import strategies as st
from planted import quick, seeded, uniform_array, warns
from scipy.ndimage import gaussian_filter1d

from shiftnmfk_mpi import catalog
from shiftnmfk_mpi.data.events import new_events
from shiftnmfk_mpi.events import separate
from shiftnmfk_mpi.events.pick import each_once, on_flanks
from shiftnmfk_mpi.solver import Factors, heard_at


def assert_no_arrival_twice(found):
    for name in found.head.names:
        assert np.diff(np.sort(found.arrivals.time[found.arrivals.sensor == name])).min(initial=1) > 1 / RATE


def test_the_factorisation_parts_pulses_that_merge_at_a_sensor():
    tau, time = np.array([[0.0, 1.5], [9, -12], [-14, 8], [5, 20], [20, -6], [-20, -11]]), np.arange(100)
    parts = np.exp(-0.5 * ((time - 50 - tau.T[..., None]) / 2) ** 2) * np.array([3.0, 2.0])[:, None, None]
    guess, moments = (
        tau + np.random.default_rng(0).normal(0, 0.5, tau.shape),
        np.tile(abs(time - 50) < 9, (2, 1)),
    )
    found, left = separate.factorise(parts.sum(axis=0), np.ones((6, 100), bool), guess, moments)
    assert np.abs(left).max() < 0.25 and np.std(found.tau - tau, axis=0).max() < 0.2
    samples = np.broadcast_to(time, (2, 6, 100))
    assert heard_at(found, np.arange(2), samples).sum(axis=0) + left == pytest.approx(
        parts.sum(axis=0), abs=1e-6
    )


def test_events_that_overlap_in_time_are_told_apart():
    events = [(5.0, 0), (5.02, 1), (12.0, 1), (12.1, 0), (12.2, 1), (12.3, 0)]
    found = catalog(onsets(events, 20), speed=SPEED)
    assert_found(found, events, within=0.8)
    assert found.events.source.tolist() in ([1, 2, 2, 1, 2, 1], [2, 1, 1, 2, 1, 2])
    assert_no_arrival_twice(found)


@pytest.mark.slow
def test_the_factorisation_recovers_the_arrivals_of_two_trills_that_cross(monkeypatch):
    """Their notes drift through each other, so that pulses merge at one sensor after another."""
    events = [(2, 0), (4, 0), (6, 1), (8, 1)] + [
        (10 + (0.06 + 0.013 * k) * i, k) for i in range(5) for k in (0, 1)
    ]
    scenes = [onsets(events, 16, seed) for seed in range(4)]

    def shares():
        """Of the events that are found at their times and places, of those found that are true, and of the arrivals."""
        true, listed, picked = 0, 0, 0
        for found in (catalog(records, speed=SPEED) for records in scenes):
            for time, k in events:
                near = np.hypot(found.events.x - PLACES[k, 0], found.events.y - PLACES[k, 1]) < 2
                true += np.any(near & (np.abs(found.events.time - time) < 0.012))
            listed, picked = listed + len(found.events), picked + len(found.arrivals)
        return true / len(scenes) / len(events), true / listed, picked / len(scenes) / len(events) / len(GRID)

    def no_fit(data, recorded, tau, moments):
        return Factors(0 * tau, 0.0 * moments, tau, np.zeros(len(tau))), data

    found, true, picked = shares()
    assert found > 0.98 and true == 1 and picked > 0.96
    monkeypatch.setattr(separate, "factorise", no_fit)
    *_, picked_without = shares()
    assert picked - picked_without > 0.04


def test_a_run_that_leaves_clear_arrivals_calls_its_count_a_lower_bound():
    records = onsets([(1.0, 0), (2.0, 0), (3.0, 0)], 6)
    assert not warns(quick(records, speed=SPEED, restarts=2), "lower bound")
    for seed, rows in enumerate(np.split(np.arange(9), 3)):  # Sources that only three sensors hear.
        records.values[rows] = np.maximum(records.values, onsets([(3.6 + 0.7 * seed, 1)], 6).values)[rows]
    result = quick(records, speed=SPEED, restarts=2)
    assert result.n_sources == 1 and warns(result, "lower bound")


def test_wide_pulses_are_listed_once():
    events = [(4.0 + 6 * i, i % 2) for i in range(6)]
    records = onsets(events, 40)
    wide = 6 * gaussian_filter1d(onsets(events[::3], 40, height=9).values.clip(0.5) - 0.5, 6)
    found = catalog(replace(records, values=np.maximum(records.values, wide)), speed=SPEED)
    assert found.events.time == pytest.approx([time for time, _ in events], abs=0.03)
    assert_no_arrival_twice(found)


@seeded
@given(st.integers(0, 999))
def test_what_two_windows_found_is_kept_once_and_no_arrival_serves_two_events(seed):
    rng = np.random.default_rng(seed)
    picks = rng.uniform(0, 60, (12, 8)) + 40 * np.arange(12)[:, None]
    picks = np.vstack([picks, picks[:4] + rng.uniform(-0.5, 0.5, (4, 8))])
    array = uniform_array(rng.random((8, 2)))
    events = new_events(
        array.shape, 16, picks=picks, score=rng.permutation(16) + 1.0, source=np.arange(16) % 12
    )
    kept = each_once(array, events)
    assert sorted(kept["source"]) == list(range(12))
    assert not any((np.abs(one - other) < 2).any() for one, other in combinations(kept["picks"], 2))


def test_a_strong_p_wave_is_not_also_the_s_wave_of_another_event():
    p, none = np.array([100.0, 130, 160]), np.full(3, np.nan)
    odds = np.tile(8 * np.exp(-np.abs(np.arange(400) - p[:, None]) / 6), (2, 1))
    picks = np.array([[*p, *none], [*none, *p + 6], [*none, *p + 60]])
    assert on_flanks(odds, picks, np.array([40, 15, 15]), 1.5, waves=2).tolist() == [False, True, False]
