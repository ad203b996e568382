"""--clock-error: clocks that are learnt from the sounds."""

import csv
import re
from dataclasses import replace

import chorus
import numpy as np
import pandas as pd
import pytest
import soundfile
from archives import GRID, SPEED, onsets, write_prepared
from drifting import FLAGS, OFFSETS, PLACES, in_turn, misses, named, on_schedule, recorded
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import catalog_job, complaint, shiftnmfk

from shiftnmfk_mpi import InputError, catalog, figures, identify, separate
from shiftnmfk_mpi.data.clocks import Clocks
from shiftnmfk_mpi.job.catalog import catalog_of
from shiftnmfk_mpi.job.driver import drive
from shiftnmfk_mpi.settings import CatalogSettings
from shiftnmfk_mpi.storage.journal import Journal

EVENTS, DRIFTS = in_turn(0, 30), np.linspace(-1e-4, 1e-4, len(GRID))


def free_clocks(times):
    return OFFSETS[:, None] + DRIFTS[:, None] * (times - 15)


def errors_of(table, truth=OFFSETS):
    return table.correction - truth - np.mean(table.correction - truth)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clocks")
    prepared = write_prepared(folder / "prepared.h5", recorded(EVENTS, 30, free_clocks))
    return folder, shiftnmfk(*catalog_job(prepared, folder / "job", "--clock-error", 0.5)).stdout


def test_offsets_are_learnt_within_their_errors_and_the_sources_are_placed(job):
    found = figures.load_catalog(job[0] / "job")
    table = found.calibration
    assert np.all(np.abs(errors_of(table)) < 4 * table.correction_std) and table.correction_std.max() < 0.003
    assert found.n_sources == 5 and found.n_events == len(EVENTS) and not found.events.doubtful.any()
    assert misses(found, EVENTS).max() < 1.5 and "median of the recorders" in job[1]
    assert found.events.time == pytest.approx([time + np.median(OFFSETS) for time, _ in EVENTS], abs=0.012)


def test_the_clock_that_is_furthest_off_is_named_first(job):
    late = OFFSETS - np.median(OFFSETS)
    n = np.abs(late).argmax()
    name, seconds, way = re.search(
        r"Halfway through the recordings, (\w+) is ([\d.]+) s (\w+)", job[1]
    ).groups()
    assert (name, way) == (f"m{n + 1}", "ahead" if late[n] > 0 else "behind")
    assert float(seconds) == pytest.approx(abs(late[n]), abs=0.01)


def test_the_calibration_serves_as_a_sensor_file(job):
    rows = list(csv.DictReader((job[0] / "job/calibration.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == [f"m{n + 1}" for n in range(len(GRID))]
    found = catalog(job[0] / "prepared.h5", job[0] / "job/calibration.csv", speed=SPEED)
    assert found.n_events == len(EVENTS) and misses(found, EVENTS).max() < 1.5 and not named(found)
    assert found.head.clocks.drifts == pytest.approx([1e-6 * float(row["drift_ppm"]) for row in rows])
    assert found.calibration is None and not found.head.left_out


@pytest.mark.slow
def test_the_calibration_of_one_stretch_serves_a_later_one(job, tmp_path):
    """The drifts are made exact and large, since the offsets alone are at stake."""
    table, drifts = pd.read_csv(job[0] / "job/calibration.csv"), 10 * DRIFTS
    assert table.clock_time.tolist() == [15] * len(GRID)
    table.assign(drift_ppm=1e6 * drifts).to_csv(tmp_path / "calibration.csv", index=False)
    later = recorded(EVENTS, 30, lambda times: OFFSETS[:, None] + drifts[:, None] * (100 + times - 15))
    found = catalog(replace(later, start=100.0), tmp_path / "calibration.csv", speed=SPEED)
    assert (
        found.n_events == len(EVENTS) and misses(found, [(100 + time, k) for time, k in EVENTS]).max() < 1.5
    )


@pytest.mark.slow
def test_learning_resumes_and_gives_the_same_bits_on_any_ranks(job, tmp_path):
    words = catalog_job(job[0] / "prepared.h5", tmp_path, "--clock-error", 0.5)
    shiftnmfk(*words, "--max-time", 0.001, status=75)
    shiftnmfk(*words, "--max-time", 0.001, status=75)
    assert (tmp_path / ".clocks").exists() and not (tmp_path / "catalog.h5").exists()
    shiftnmfk(*words, ranks=2)
    for name in ("calibration.csv", "events.csv"):
        assert (tmp_path / name).read_bytes() == (job[0] / "job" / name).read_bytes()
    assert "Learning" not in shiftnmfk(*words).stderr and not (tmp_path / ".clocks").exists()
    assert "--clock-error 0.5 (now 1.0)" in complaint(shiftnmfk(*words[:-1], 1, status=2))
    assert "residuals and clock" in figures.draw_run(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_run_learns_them_too_with_the_speed_unknown(job, tmp_path):
    words = "run", job[0] / "prepared.h5", "--clock-error", 0.5, "-o", tmp_path
    shiftnmfk(*words)
    run = figures.load_run(tmp_path)
    sources = run.summary["sources"]
    assert (
        np.linalg.norm(np.array([own["position"] for own in sources])[:, None] - PLACES, axis=2)
        .min(axis=0)
        .max()
        < 3
    )
    assert len(sources) == 5 and sources[0]["speed"] == pytest.approx(SPEED, rel=0.04)
    assert "Learning" not in shiftnmfk(*words).stderr and figures.draw_clocks(run)
    assert run.result.residuals.shape == (len(EVENTS), len(GRID)) and np.nanstd(run.result.residuals) < 0.003
    before = (tmp_path / "calibration.csv").read_bytes()
    shiftnmfk("analyze", tmp_path)
    assert (tmp_path / "calibration.csv").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("job", [catalog, identify])
@pytest.mark.parametrize("places", [PLACES[:1], np.array([[900.0, 40.0], [1100.0, 120.0], [1000.0, -60.0]])])
def test_one_source_or_one_direction_gives_no_confident_map(job, places):
    found = job(recorded(in_turn(0, 25, places=len(places)), 30, free_clocks, places=places), **FLAGS)
    assert (
        any("clocks could not be learnt" in each for each in found.warnings) and found.events.doubtful.all()
    )


@pytest.mark.slow
def test_one_bad_clock_among_good_ones_and_a_step():
    events, only = in_turn(0, 60), np.eye(len(GRID))[:, :, None]
    found = catalog(recorded(events, 60, lambda t: 0.3 * only[2] - 0.07 * only[6] * (t > 40)), **FLAGS)
    clocks = found.head.clocks
    assert clocks.reference.tolist() == [n not in (2, 6) for n in range(len(GRID))]
    assert clocks.late(np.array([5.0, 55.0]))[[2, 6]] == pytest.approx(
        np.array([[0.3, 0.3], [0, -0.07]]), abs=0.003
    )
    assert not found.calibration.correction_std[clocks.reference].any()
    assert any("jumped: m7 (0.0" in each for each in found.warnings) and not named(found)


@pytest.mark.slow
def test_a_sensor_that_hears_nothing_is_named_and_its_clock_keeps_its_whole_error():
    records = recorded(EVENTS, 30, free_clocks)
    records.values[4] = onsets([], 30, 1).values[4]
    found = catalog(records, **FLAGS)
    table, others = found.calibration, np.arange(len(GRID)) != 4
    assert any("too few of the sounds were clear at sensor m5 " in each for each in found.warnings)
    assert table.correction_std[4] > 0.4 and table.correction_std[others].max() < 0.004
    assert (
        found.n_events == len(EVENTS)
        and misses(found, EVENTS).max() < 1.5
        and not found.events.doubtful.any()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wander", "new files"])
def test_clocks_are_followed_through_a_schedule(kind):
    starts, rng = np.arange(0, 2 * 86_400, 3600 if kind == "wander" else 80_000), np.random.default_rng(3)
    phases, jumps = rng.uniform(0, 6, (len(GRID), 1)), rng.uniform(-0.3, 0.3, (len(GRID), len(starts)))

    def late(t):
        if kind == "new files":
            return jumps[:, np.searchsorted(starts, t, "right") - 1]
        return OFFSETS[:, None] / 2 + DRIFTS[:, None] / 50 * (t - 86_400) + 0.04 * np.sin(t / 13_751 + phases)

    archive, events = on_schedule(starts, 20, late)
    found = drive(lambda job: catalog_of(job, archive, CatalogSettings.from_values(FLAGS)))
    is_sure = ~found.events.doubtful
    assert is_sure.sum() > 0.95 * len(events) and misses(found, events)[is_sure].max() < 2.5


@pytest.mark.slow
def test_the_waveforms_and_the_clips_follow_the_clocks(tmp_path):
    perches = np.vstack([chorus.PERCHES, [[12.0, 12.0]]])
    songs = [chorus.hiss(0.6 + 0.7 * k, 0.15, (1000, 4000), k) for k in range(4)]
    parts = np.array([chorus.heard(song, place) for song, place in zip(songs, perches, strict=True)])
    lags = np.rint(OFFSETS / 4 * chorus.RATE).astype(int)
    parts = np.stack([np.roll(parts[:, n], lag, axis=1) for n, lag in enumerate(lags)], axis=1)
    found = catalog(
        *chorus.record(tmp_path, parts.sum(axis=0) + chorus.noise(2e-4)), **chorus.FLAGS, clock_error=0.15
    )
    apart, birds = chorus.misses(found.events, perches)
    assert found.n_sources == 4 and apart.max() < 1 and (found.events.refined == len(GRID)).all()
    for clip in separate(found):
        truth = parts[birds[found.events.source == clip.source][0], int(clip.sensor[1:]) - 1]
        assert chorus.decibels([clip], truth) > 18


def test_the_channels_of_one_recorder_share_its_clock(tmp_path):
    soundfile.write(tmp_path / "all.wav", (chorus.duet()[0] + chorus.noise()).T, chorus.RATE, "FLOAT")
    found = catalog(tmp_path, chorus.MICROPHONES, **chorus.FLAGS, clock_error=1, refine="none")
    assert not found.calibration.correction.any() and "channels of one recorder" in found.warnings[0]
    assert chorus.misses(found.sources[:1], chorus.PERCHES[:1])[0] < 1 and not found.sources.doubtful[0]


def test_without_positions_one_line_asks_for_them():
    with pytest.raises(InputError, match="--clock-error needs the sensors' positions"):
        identify(replace(recorded(EVENTS, 30, free_clocks), sensors=None), **FLAGS)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-1, 9), st.integers(1, 9), st.integers(0, 2)), max_size=5))
def test_shifts_of_clocks_add_up(shifts):
    clocks, times, expected = (
        Clocks(np.array([0.0, 20.0]), np.zeros((3, 2))),
        np.arange(20) + 0.5,
        np.zeros((3, 20)),
    )
    for size, (start, length, n) in enumerate(shifts, 1):
        ends = (-np.inf if start < 0 else start), (np.inf if length == 9 else start + length)
        clocks = clocks.shifted(size * (np.arange(3) == n), *ends)
        expected[n] += size * (times > ends[0]) * (times < ends[1])
    assert clocks.late(times) == pytest.approx(expected)


def test_a_journal_keeps_its_whole_entries_wherever_a_kill_cuts_it(tmp_path):
    journal, tables = (
        Journal(path := tmp_path / "journal", "key"),
        [np.arange(n, dtype=float) for n in range(3)],
    )
    sizes = [(journal.add(str(task), table), path.stat().st_size)[1] for task, table in enumerate(tables)]
    whole = path.read_bytes()
    for cut in range(0, len(whole), 7):
        path.write_bytes(whole[:cut] + bytes(cut % 40))
        Journal(path, "key").add("later", tables[2])
        journal = Journal(path, "key")
        kept = [journal.get(str(task)) for task in range(3)]
        assert all(own is not None for own, size in zip(kept, sizes, strict=True) if size <= cut)
        assert all(own is None or np.array_equal(own, table) for own, table in zip(kept, tables, strict=True))
        assert np.array_equal(journal.get("later"), tables[2])
    assert Journal(path, "another").get("later") is None
