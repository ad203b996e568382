"""Earthquakes from outside the network, shots with surface waves, wrong speeds, and earthquakes that are near."""

from dataclasses import replace

import numpy as np
import pytest
from drifting import named

from shiftnmfk_mpi import catalog
from shiftnmfk_mpi.data.records import Kind, Records, Sensors

RATE, P, S = 10, 5800, 3350
RING = np.array([(1e4 * np.sin(a), 1e4 * np.cos(a), 0) for a in np.arange(7) * 2 * np.pi / 7] + [(0, 0, 0)])
STATIONS = RING + np.random.default_rng(0).uniform([-1500, -1500, 0], [1500, 1500, 300], RING.shape)
LOCAL = np.random.default_rng(1).uniform([-6e3, -6e3, -9e3], [6e3, 6e3, -4e3], (6, 3))
# A wave's speed, and its height on the vertical and on the horizontal channels.
BODY_WAVES = [(P, 1.5, 0.8), (S, 0.8, 1.5)]


def recorded(places, every=30, waves=BODY_WAVES, stations=STATIONS):
    rng, time = np.random.default_rng(0), np.arange(RATE * every * (len(places) + 2)) / RATE
    noise = rng.standard_normal((2, len(stations), len(time) + 2))
    channels = np.maximum(0.06 * (noise[..., :-2] + noise[..., 1:-1] + noise[..., 2:]), 0)
    for k, place in enumerate(places, 1):
        for speed, *heights in waves:
            arrivals = (
                every * k
                + np.linalg.norm(stations - place, axis=1) / speed
                + rng.normal(0, 0.01, len(stations))
            )
            pulses = np.exp(-0.5 * ((time - arrivals[:, None]) * RATE / 1.2) ** 2)
            channels = np.maximum(channels, np.multiply.outer(heights, pulses))
    names, sensors = tuple(f"m{n + 1}" for n in range(len(stations))), Sensors(stations, ("x", "y", "z"))
    return Records(
        channels.max(axis=0),
        names,
        RATE,
        0.0,
        True,
        sensors,
        kind=Kind.ONSETS,
        seismic=True,
        components=channels,
    )


def places_of(events):
    return np.column_stack([events.x, events.y, events.z])


def test_wrong_speeds_are_mended():
    found = catalog(recorded(LOCAL), speed=0.97 * P, s_speed=1.16 * S)
    assert np.linalg.norm(places_of(found.events) - LOCAL, axis=1).max() < 600
    assert found.medium["s_speed"] == pytest.approx(S, rel=0.03) and not named(found)
    assert found.medium["speed"] == pytest.approx(P, rel=0.03)


def test_a_mistyped_station_is_named():
    listed = STATIONS + np.outer(np.arange(8) == 2, [3000, 0, 0])
    found = catalog(replace(recorded(LOCAL), sensors=Sensors(listed, ("x", "y", "z"))), speed=P, s_speed=S)
    assert list(named(found)) == ["m3"] and "from its stated place" in named(found)["m3"]
    assert np.linalg.norm(places_of(found.events) - LOCAL, axis=1).max() < 600


def test_a_far_earthquake_gets_its_place_and_sheds_no_local_ones():
    places = np.array([LOCAL[0], (9e4, -7e4, -1e4), (-4e4, 1.5e5, -1e4)])
    events = catalog(recorded(places, 60), speed=P, s_speed=S).events
    assert len(events) == 3 and not events.doubtful.any()
    misses = np.linalg.norm((places_of(events) - places)[:, :2], axis=1)
    assert np.all(misses < 0.05 * np.linalg.norm(places, axis=1))


def test_a_wave_from_afar_that_comes_alone_gets_a_bearing():
    (event,) = catalog(recorded([(8e5, 8e5, -9e5)], 200, BODY_WAVES[:1]), speed=P, s_speed=S).events
    assert "far" in event.doubts and event.bearing == pytest.approx(45, abs=8)


def test_a_shot_s_surface_wave_is_not_taken_for_s():
    stations = np.array([(6e3, 16e3, 0), (11e3, -13e3, 20), (-13e3, -11e3, 40)])
    waves = [(P, 1.5, 0.3), (S, 0.4, 0.9), (2500, 1.2, 2.0)]
    events = catalog(recorded(np.zeros((3, 3)), 30, waves, stations), speed=P, s_speed=S).events
    assert len(events) == 3 and np.linalg.norm(places_of(events), axis=1).max() < 4000


def test_earthquakes_two_kilometres_apart_are_two_sources():
    places = np.array([LOCAL[0], LOCAL[0] + [2000, 0, 0]] * 2)
    assert catalog(recorded(places), speed=P, s_speed=S).events.source.tolist() in (
        [1, 2, 1, 2],
        [2, 1, 2, 1],
    )
