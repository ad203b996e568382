"""The check of every job names a sensor whose clock or place is wrong, and no other."""

from dataclasses import replace

import numpy as np
import pytest
from archives import GRID, SPEED, onsets
from drifting import PLACES, in_turn, misses, named, recorded

from shiftnmfk_mpi import catalog, figures, identify

EVENTS, ONLY = in_turn(0, 60), np.eye(len(GRID))[:, :, None]


@pytest.mark.parametrize(
    ("late", "words"),
    [
        (lambda t: 0.3 * ONLY[2], ["0.3 s late", "clock is likely off"]),
        (lambda t: -0.06 * ONLY[2] * (t > 30), ["s early", "from 3", "jumped"]),
        (lambda t: 1.2e-3 * ONLY[2] * t, ["drifts"]),
    ],
)
def test_a_clock_that_is_off_is_named_with_the_time_and_the_cause(late, words):
    found = catalog(recorded(EVENTS, 60, late), speed=SPEED)
    assert list(named(found)) == ["m3"] and all(each in named(found)["m3"] for each in words)
    assert misses(found, EVENTS)[~found.events.doubtful].max() < 1.5


def test_a_run_keeps_and_draws_each_sensors_residuals():
    found = identify(recorded(EVENTS, 60, lambda t: 0.006 * ONLY[2] * (t > 30)), speed=SPEED)
    before, after = (
        np.nanmean(found.residuals[own], axis=0) for own in (found.events.time < 29, found.events.time > 30)
    )
    assert after - before == pytest.approx(0.006 * ONLY[2, :, 0], abs=0.002)
    dots = figures.draw_clocks(found).axes[2].collections[0].get_offsets()
    assert dots[:, 1].tolist() == pytest.approx(1e3 * found.residuals[:, 2])


def test_clocks_that_all_drift_spoil_every_event():
    drifts = np.random.default_rng(0).uniform(-4e-4, 4e-4, (len(GRID), 1))
    found = catalog(recorded(EVENTS, 60, lambda t: drifts * t), speed=SPEED)
    assert f"m{np.abs(drifts - np.median(drifts)).argmax() + 1}" in named(found)
    assert misses(found, EVENTS)[~found.events.doubtful].max(initial=0) < 1.5


@pytest.mark.parametrize("job", [catalog, identify])
def test_two_recorders_that_change_places_are_named(job):
    records = onsets(EVENTS, 60, places=PLACES)
    records.values[[0, 5], 6000:] = records.values[[5, 0], 6000:]
    found = named(job(records, speed=SPEED))
    assert set(found) == {"m1", "m6"} and "position of m6 from 3" in found["m1"] and "swapped" in found["m6"]


def test_wrong_coordinates_are_told_from_a_clock():
    records, listed = onsets(EVENTS, 60, places=PLACES), GRID + np.array([18.0, -14.0]) * ONLY[4]
    found = named(catalog(replace(records, sensors=replace(records.sensors, positions=listed)), speed=SPEED))
    assert list(found) == ["m5"] and "from its stated place" in found["m5"]


def test_a_blocked_path_and_a_deaf_sensor_are_no_fault():
    direct, echo = (
        onsets(own, 60, places=PLACES) for own in (EVENTS, [(t + 0.08 * (k == 0), k) for t, k in EVENTS])
    )
    direct.values[3], direct.values[7] = echo.values[3], onsets([], 60, 1).values[7]
    found = catalog(direct, speed=SPEED)
    assert not named(found) and not found.events.doubtful.any()


@pytest.mark.parametrize("seed", range(2))
def test_where_every_clock_is_off_no_event_is_sure_and_the_cure_is_named(seed):
    late = np.random.default_rng(seed).uniform(-0.15, 0.15, (len(GRID), 1))
    found = catalog(recorded(EVENTS, 60, lambda _: late), speed=SPEED)
    assert len(found.events) and found.events.doubtful.all()
    assert any("do not agree" in each and "--clock-error" in each for each in found.warnings)


def test_each_sensor_s_own_crackles_are_not_taken_for_wrong_clocks():
    records, rng = onsets(EVENTS[:4], 60, places=PLACES), np.random.default_rng(0)
    for row in records.values:
        row += np.convolve(rng.random(len(row)) < 1e-3, [0.6, 1.5, 0.6], "same")
    found = catalog(records, speed=SPEED)
    assert np.sum(~found.events.doubtful) == 4 and not any("do not agree" in each for each in found.warnings)
