"""Simulated sound, through `prepare`, to counts, places and events."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from jobs import assert_same_bits, complaint, positions_in, shiftnmfk, summary_of
from planted import misses, quick, warns

from shiftnmfk_mpi import figures, prepare
from shiftnmfk_mpi.features.conditioning import condition
from shiftnmfk_mpi.location.paths import ErrorScale, own_factors, pooled
from shiftnmfk_mpi.location.paths import scale_log_likelihoods as told_by
from shiftnmfk_mpi.settings.run import MediumSettings
from shiftnmfk_mpi.settings.simulate import SimulateSettings
from shiftnmfk_mpi.simulate import pair_positions, read_truth
from shiftnmfk_mpi.simulate.sound import AUDIO_RATE, make_sound


def sound(**values):
    return make_sound(SimulateSettings(**{"kind": "sound", "sensors": 9, "noise": 0.3} | values))


@pytest.fixture
def hear():
    def records(scene, onset, audio=None):
        audio = (scene.audio if audio is None else audio).astype(np.float32)
        return prepare(audio, scene.sensors, sample_rate=AUDIO_RATE, band=(300, 3000), rate=200, onset=onset)

    return records


@pytest.mark.parametrize("speed", [343, None])
def test_knocks_with_echoes_are_counted_placed_and_timed(hear, speed):
    scene = sound(sources=3, echoes=0.5, seconds=5)
    result = quick(hear(scene, onset=True), speed=speed, restarts=3)
    assert result.n_sources == 3 and result.chance.max() < 0.01
    assert misses(result.positions, scene.positions).max() < 1
    own = pair_positions(result.positions, scene.positions) + 1
    for number, time in scene.events:
        times = result.events.time[result.events.source == own[int(number) - 1]]
        assert np.abs(times - time).min() < 0.012
    assert len(result.events) == len(scene.events)


@pytest.mark.slow
def test_time_shifted_sensors_give_a_source_as_seldom_as_its_chance_says(hear):
    records, rng = hear(sound(sources=3, echoes=0.5), onset=True), np.random.default_rng(0)
    chances = []
    for _ in range(20):
        shifted = np.array([np.roll(record, rng.integers(len(record))) for record in records.values])
        result = quick(replace(records, values=shifted), speed=343, sources=1, restarts=2, location_starts=20)
        assert result.events.doubtful.all()
        chances.append(result.chance[0])
    # Each bound fails one time in twenty or less where the chances are uniform.
    assert np.sum(np.less(chances, 0.03)) <= 2 and 6 <= np.sum(np.less(chances, 0.5)) <= 14


def test_one_knock_counts_in_a_short_record_and_in_a_long_one(hear):
    scene = sound(sources=1, seconds=1.5, noise=1.0)
    quiet = scene.noise_std * np.random.default_rng(0).standard_normal((9, 40 * AUDIO_RATE))
    for audio in (scene.audio, np.hstack([scene.audio, quiet])):
        result = quick(hear(scene, True, audio), speed=343, sources=[1, 2], restarts=2)
        assert result.n_sources == 1 and result.events.time == pytest.approx(scene.events[:, 1], abs=0.012)


def test_overlapping_sounds_add_in_power(hear):
    scene = sound(sources=1, emission=1.0, noise=0.0)
    other = np.roll(scene.audio, 400, axis=1)
    parts = [
        condition(hear(scene, False, audio), MediumSettings()).values
        for audio in (scene.audio, other, scene.audio + other)
    ]
    assert np.nansum(parts[2]) == pytest.approx(np.nansum(parts[0] + parts[1]), rel=0.03)


def test_overlapping_bursts_are_two_sources(hear):
    scene = sound(sources=2, emission=0.5, seconds=3, echoes=0.05, noise=0.1)
    result = quick(hear(scene, onset=False), sources=range(1, 4), restarts=3)
    assert result.n_sources == 2 and misses(result.positions, scene.positions).max() < 1
    # The third burst starts before its source's first has ended, so the two are one emission.
    assert result.events.time == pytest.approx(scene.events[[0, 1, 3], 1], abs=0.06)


def test_a_source_that_turns_is_one_source(hear):
    scene = sound(sources=1, emission=0.2, echoes=0.0, noise=0.05)
    turn = round(AUDIO_RATE * (scene.events[1, 1] - 0.02))
    scene.audio[:, turn:] *= np.where(np.arange(9) % 2, 2.0, 0.5)[:, None]
    records = hear(scene, onset=False)
    result = quick(records, speed=343, sources=[1, 2], restarts=3)
    assert (
        result.n_sources == 1 and "only repeat" in result.reason and len(result.events) == len(scene.events)
    )
    assert warns(quick(records, speed=343, sources=2, restarts=3), "in one place with another")


def test_one_small_miss_does_not_make_the_paths_straight_but_many_do():
    assert own_factors(0.0, 1, ErrorScale())[1] > 0.5
    assert own_factors(28 * 0.05**2, 28, ErrorScale())[1] == pytest.approx(0.06, rel=0.2)
    assert own_factors(28 * 7.5**2, 28, ErrorScale())[1] == pytest.approx(7.7, rel=0.2)


def test_a_job_s_other_sources_tell_the_errors_of_one_that_has_no_sensor_to_spare():
    chi2 = 0.2**2 * np.random.default_rng(0).chisquare(5, 12)
    chi2[0] = 500
    scale = pooled(told_by(chi2, np.full(12, 5.0)).sum(axis=0))
    assert own_factors(0.0, 0, scale)[0] == pytest.approx(0.2, rel=0.3)


@pytest.mark.slow
def test_the_commands_write_events_and_the_same_bits_on_two_ranks(tmp_path):
    printed = shiftnmfk("simulate", "--kind", "sound", "--sources", 2, "--sensors", 9, "-o", tmp_path).stdout
    assert "shiftnmfk prepare" in printed
    records, truth = tmp_path / "records.h5", json.loads((tmp_path / "truth.json").read_text())
    shiftnmfk(
        "prepare", tmp_path / "audio.wav", "--sensors", tmp_path / "sensors.csv", "--onset", "-o", records
    )
    for ranks in (1, 2):
        options = "--speed", 343, "--restarts", 3, "--location-starts", 100
        shiftnmfk("run", records, *options, "-o", tmp_path / str(ranks), ranks=ranks)
    assert_same_bits(tmp_path / "2", tmp_path / "1")
    assert misses(positions_in(tmp_path / "1"), np.array(truth["positions"])).max() < 1
    events = list(csv.DictReader((tmp_path / "1/events.csv").read_text().splitlines()))
    assert [float(row["time"]) for row in events] == pytest.approx(
        [time for _, time in truth["events"]], abs=0.012
    )
    for row in events:
        assert float(row["x"]) == summary_of(tmp_path / "1")["sources"][int(row["source"]) - 1]["position"][0]
    marks = figures.draw_timeline(figures.load_run(tmp_path / "1", tmp_path)).axes[0].containers
    assert sum(len(each[0].get_xdata()) for each in marks) == len(events)


def test_the_truth_of_a_sound_is_brought_to_the_run_s_rate(tmp_path):
    shiftnmfk("simulate", "--kind", "sound", "--sources", 1, "--sensors", 6, "-o", tmp_path)
    usual, finer = read_truth(tmp_path), read_truth(tmp_path, 400)
    np.testing.assert_allclose(finer.H[:, ::2], usual.H)
    np.testing.assert_allclose(finer.tau, 2 * usual.tau)
    assert finer.speed == pytest.approx(usual.speed / 2)


def test_events_carry_the_date_of_a_record_that_has_one(hear):
    scene = sound(sources=1, seconds=1.5)
    event = quick(replace(hear(scene, onset=True), start=1.7e9), speed=343, sources=1, restarts=2).events[0]
    assert event.time - 1.7e9 == pytest.approx(scene.events[0, 1], abs=0.012)
    assert event.utc.startswith("2023-11-14T22:13:20.") and event.utc.endswith("Z")


def test_a_setting_that_sound_would_ignore_is_refused(tmp_path):
    assert "--gaps" in complaint(
        shiftnmfk("simulate", "--kind", "sound", "--gaps", 0.1, "-o", tmp_path, status=2)
    )
