"""The measure of false alarms: copies with the record's coverage, the tail of their scores, and the rate in noise."""

import numpy as np
import pytest
from archives import GRID, RATE, SPEED, WINDOW, assert_found, onsets
from hypothesis import given
from hypothesis import strategies as st
from planted import quick, seeded, warns
from scipy.stats import poisson

from shiftnmfk_mpi import catalog, prepare
from shiftnmfk_mpi.events.background import MISSING, Background
from shiftnmfk_mpi.events.chance import Chance

AUDIO_RATE = 1000


@seeded
@given(st.integers(0, 999), st.integers(2, 6))
def test_a_copy_moves_each_sample_only_among_those_of_its_state(seed, kinds):
    rng = np.random.default_rng(seed)
    states = np.tile(
        np.repeat(rng.integers(0, kinds, (3, 20)), 15, axis=1), (2, 1)
    )  # Two waves at three stations.
    shift = Background(rng.random(states.shape), states, np.arange(6) % 3).shift(rng)
    samples = np.tile(np.arange(300), (6, 1))
    moved = shift(samples)
    assert (shift(states) == states).all() and (np.sort(moved) == samples).all()
    assert (moved == samples)[states == MISSING].all() and (moved != samples).any()
    assert (moved[:3] == moved[3:]).all()


def test_the_rate_of_an_exponential_tail_is_right_on_average():
    rng, levels = np.random.default_rng(0), np.linspace(0, 30, 600)
    rates = []
    for _ in range(1500):
        chance = Chance(rng.exponential(1.1, 2000), 20)
        rates.append(100 * np.exp(-levels[np.argmax(chance.expected(levels) <= 0.02)] / 1.1))
    assert np.mean(rates) == pytest.approx(0.02, rel=0.25)


def test_copies_with_no_candidates_claim_no_small_chance():
    assert Chance(np.zeros(0), 8).expected(50.0) == np.inf


def on_schedule(rows, rng):
    """4 s of every 12."""
    rows[:, np.arange(rows.shape[1]) % (12 * AUDIO_RATE) >= 4 * AUDIO_RATE] = np.nan


def coming_and_going(rows, rng):
    for part in np.array_split(rows, 24, axis=1):
        part[rng.permutation(len(rows))[: rng.integers(5)]] = np.nan


def in_rain(rows, rng):
    """From half way on."""
    late = rows[:, rows.shape[1] // 2 :]
    late[rng.random(late.shape) < 1e-3] *= 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "seconds"), [(on_schedule, 2160), (coming_and_going, 720), (in_rain, 720)]
)
def test_false_events_in_noise_come_at_the_accepted_rate(trouble, seconds):
    """Each has twelve recorded minutes. With several false events in one window, they would come in bunches."""
    rng, accepted = np.random.default_rng(0), 10
    trouble(audio := rng.standard_normal((len(GRID), seconds * AUDIO_RATE), np.float32), rng)
    records = prepare(audio, GRID, sample_rate=AUDIO_RATE, band=(50, 450), onset=True)
    hours = np.sum(np.isfinite(records.values).sum(axis=0) >= 4) / records.rate / 3600
    low, high = poisson.interval(0.9, accepted)
    assert low <= len(catalog(records, speed=SPEED, false_alarms=accepted / hours).events) <= high


def test_on_a_schedule_the_events_are_found_and_nothing_else():
    events = [(13.0, 1), (26.0, 0), (37.0, 1), (61.0, 1)]
    records = onsets(events, 2 * WINDOW)
    records.values[:, np.arange(records.values.shape[1]) % (12 * RATE) >= 4 * RATE] = np.nan
    assert_found(catalog(records, speed=SPEED), events)


def test_too_little_data_is_said_and_gives_no_small_chance():
    records = onsets([(0.1, 0)], 0.6, sensors=GRID[::2][:4])
    result = quick(records, speed=SPEED, restarts=2)
    assert warns(result, "too little data") and (result.chance > 0.03).all()
    found = catalog(records, speed=SPEED)
    assert not len(found.events) and warns(found, "too little")
