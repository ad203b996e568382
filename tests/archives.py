"""Long records of onsets with planted events."""

from dataclasses import replace

import numpy as np
import pytest

from shiftnmfk_mpi.data.records import Kind, Records, Sensors
from shiftnmfk_mpi.storage.prepared import writing_prepared

RATE, SPEED = 200, 340.0
GRID = np.array([(x, y) for x in (0, 50, 100) for y in (0, 50, 100)]) + np.random.default_rng(5).uniform(
    -9, 9, (9, 2)
)
PLACES = np.array([[25.0, 70.0], [80.0, 30.0]])
WINDOW = 8192 / RATE
# The second source's events fall on the seams of the windows.
SMALL = [(7.0 + 23 * i, 0) for i in range(9)] + [(WINDOW * i - 0.17, 1) for i in range(1, 5)]


def onsets(events, seconds, seed=0, sensors=GRID, places=PLACES, height=1.5):
    """`events` are pairs of a time and the index of a place. Each arrival is off by a millisecond."""
    rng, samples = np.random.default_rng(seed), round(seconds * RATE)
    noise = rng.standard_normal((len(sensors), samples + 2))
    values = np.maximum(0.06 * (noise[:, :-2] + noise[:, 1:-1] + noise[:, 2:]), 0)
    for time, place in events:
        arrivals = RATE * (
            time + np.linalg.norm(sensors - places[place], axis=1) / SPEED + rng.normal(0, 1e-3, len(sensors))
        )
        for row, arrival in zip(values, arrivals, strict=True):
            near = np.arange(max(int(arrival) - 6, 0), min(int(arrival) + 7, samples))
            row[near] = np.maximum(row[near], height * np.exp(-0.5 * ((near - arrival) / 1.4) ** 2))
    names = tuple(f"m{n + 1}" for n in range(len(sensors)))
    return Records(values, names, RATE, 0.0, True, Sensors(sensors, ("x", "y")), kind=Kind.ONSETS)


def small_archive():
    return onsets(SMALL, 5 * WINDOW)


def assert_found(found, events, within=1.5, places=PLACES):
    """Exactly these `events`, each at its time and place."""
    events = sorted(events)
    assert found.events.time == pytest.approx([time for time, _ in events], abs=0.012)
    misses = np.column_stack([found.events.x, found.events.y]) - places[[place for _, place in events]]
    assert np.abs(misses).max() < within


def write_prepared(path, records):
    with writing_prepared(path, (1, *records.values.shape), [range(records.values.shape[1])]) as file:
        file.put(0, records.values[None])
        file.describe(replace(records, band=(200.0, 2000.0)), {}, {})
    return path
