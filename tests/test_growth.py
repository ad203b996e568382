"""The cost of an archive follows what was recorded, and one that grows costs only its new part."""

import re
import signal

import numpy as np
import pytest
from field import MICROPHONES, SOUND, SPEED, assert_claps, clock, microphone_file, record
from hypothesis import given
from hypothesis import strategies as st
from jobs import command, complaint, ended, family, send, shiftnmfk, started, stored_restarts, wait_for
from planted import seeded

from shiftnmfk_mpi import catalog, figures, prepare
from shiftnmfk_mpi.events.network import extents, in_equal_parts
from shiftnmfk_mpi.features import preparing, stretches
from shiftnmfk_mpi.parallel.workers import Workers
from shiftnmfk_mpi.reading.prepared import open_archive
from shiftnmfk_mpi.settings.reading import PrepareSettings
from shiftnmfk_mpi.storage import prepared
from shiftnmfk_mpi.support.spans import runs_of

DAY = 86400
TABLES = ("events.csv", "sources.csv", "arrivals.csv", "events.selections.txt")


def claps_in(starts):
    return [(start + time, perch) for start in starts for time, perch in ((4.0, 0), (11.0, 1))]


def to_file(folder, name="all.h5"):
    planned = preparing.open_recordings([folder / "in"], folder / "sensors.csv", PrepareSettings(**SOUND))
    preparing.to_file(planned, folder / name, Workers())
    return folder / name


@pytest.fixture
def computed(monkeypatch):
    """The lengths of the stretches whose recordings were read."""
    lengths, powers = [], stretches.Stretches.powers

    def counting(self, number):
        lengths.append(len(self.spans[number]))
        return powers(self, number)

    monkeypatch.setattr(stretches.Stretches, "powers", counting)
    return lengths


@seeded
@given(st.lists(st.integers(1, 900), min_size=2, max_size=30), st.integers(0, 2**40))
def test_windows_own_each_recorded_sample_once_and_tell_when_it_was(lengths, zero):
    recorded = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
    every = extents(runs_of(recorded), 200, 10, zero)
    owned = np.concatenate([own for extent in every for own in extent.own])
    assert len(set(owned)) == len(owned) <= recorded.sum() + 6 * (len(lengths) + 1)
    assert set(np.flatnonzero(recorded)) <= set(owned)
    for extent in every:
        read = np.concatenate(extent.parts)
        assert (
            len(read) < 420
            and (extent.zero + np.arange(len(read)) + extent.shifts(np.arange(len(read))) == read).all()
        )
    shares = in_equal_parts(np.ones((1, len(every), 4)), every, len(recorded), len(recorded))[0]
    assert shares[recorded] == pytest.approx(1) and shares.sum() <= len(owned) + 0.1


@pytest.mark.slow
def test_twenty_seconds_a_day_cost_what_they_would_in_a_row(tmp_path, computed):
    costs = []
    for name, step in (("sparse", 3 * DAY), ("dense", 20)):
        starts = step * np.arange(8)
        record(tmp_path / name, starts, 20, claps_in(starts))
        computed.clear()
        path = to_file(tmp_path / name)
        shiftnmfk("catalog", path, "--speed", SPEED, "-o", tmp_path / name / "events")
        assert_claps(figures.load_catalog(tmp_path / name / "events"), claps_in(starts))
        costs.append(
            [sum(computed), path.stat().st_size, (tmp_path / name / "events/catalog.h5").stat().st_size]
        )
    assert (np.divide(*costs) < [1.05, 1.5, 1.5]).all()


@pytest.mark.parametrize(
    "added", [[900], [-300], [320], [620]], ids=["later", "earlier", "between", "adjoining"]
)
def test_prepare_reads_only_what_was_added(added, tmp_path, computed):
    record(tmp_path, [0, 100, 200, 400, 600], 20, claps_in([0, 200]))
    to_file(tmp_path)
    record(tmp_path, added, 20, [])
    computed.clear()
    grown = open_archive(to_file(tmp_path))
    assert 4000 <= sum(computed) < 4100 * (1 + (added == [620]))
    assert grown.fingerprint() == open_archive(to_file(tmp_path, "fresh.h5")).fingerprint()


def test_a_changed_file_or_setting_is_computed_anew(tmp_path, computed):
    record(tmp_path, [0, 100], 20, [])
    to_file(tmp_path)
    record(tmp_path, [100], 20, claps_in([100]), ["Ash"])
    assert (
        open_archive(to_file(tmp_path)).fingerprint()
        == open_archive(to_file(tmp_path, "fresh.h5")).fingerprint()
    )
    again = prepare(tmp_path / "in", None, tmp_path / "all.h5", band=(300, 900), onset=True)
    np.testing.assert_array_equal(again.values, prepare(tmp_path / "in", band=(300, 900), onset=True).values)


def test_a_prepare_that_is_cut_off_keeps_the_old_file_and_its_own_work(tmp_path, computed, monkeypatch):
    record(tmp_path, [0, 100], 20, claps_in([0]))
    before, keep = to_file(tmp_path).read_bytes(), prepared.Earlier.keep
    record(tmp_path, [200, 300, 400], 20, [])

    def keep_two(self, key, samples):
        if len(kept) == 2:
            raise KeyboardInterrupt
        kept.append(keep(self, key, samples))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        kept = []
        patch.setattr(prepared, "UNJOURNALED_SECONDS", 0), patch.setattr(prepared.Earlier, "keep", keep_two)
        to_file(tmp_path)
    journal = tmp_path / "all.h5.unfinished"
    journal.write_bytes(journal.read_bytes()[:-100])  # As if the kill came in mid-write.
    assert (tmp_path / "all.h5").read_bytes() == before
    job = "prepare", tmp_path / "in", "--sensors", tmp_path / "sensors.csv", "--band", "150:900", "--onset"
    assert "(3 already stored)" in shiftnmfk(*job, "-o", tmp_path / "all.h5", ranks=2).stderr
    assert (
        open_archive(tmp_path / "all.h5").fingerprint()
        == open_archive(to_file(tmp_path, "fresh.h5")).fingerprint()
    )
    assert not journal.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "added", [(240, 300), (-120, -60), (DAY, 2 * DAY)], ids=["later", "earlier", "apart"]
)
def test_a_grown_catalogue_keeps_its_windows_through_a_kill_and_equals_a_fresh_one(added, tmp_path):
    starts, folder = [0, 60, 120, 180], tmp_path / "events"
    record(tmp_path, starts, 60, claps_in(starts))
    job = "catalog", to_file(tmp_path), "--speed", SPEED, "-o"
    shiftnmfk(*job, folder)
    before, windows = (folder / "events.csv").read_bytes(), len(stored_restarts(folder))
    record(tmp_path, added, 60, claps_in(added))
    to_file(tmp_path)
    with started(command(*job, folder, ranks=2, trouble={"hold_from": 0})) as held:
        wait_for(
            lambda: "of" in (said := shiftnmfk("status", folder).stdout) and f"of {windows} " not in said,
            held,
        )
        send(family(held.pid), signal.SIGKILL)
        ended(held, status=None)
    assert (folder / "events.csv").read_bytes() == before and "stopped" in shiftnmfk("status", folder).stdout
    assert (
        int(re.search(r"\((\d+) already stored", shiftnmfk(*job, folder, ranks=3).stderr)[1]) >= windows - 2
    )
    shiftnmfk("catalog", to_file(tmp_path, "fresh.h5"), "--speed", SPEED, "-o", tmp_path / "fresh")
    assert [(folder / name).read_bytes() for name in TABLES] == [
        (tmp_path / "fresh" / name).read_bytes() for name in TABLES
    ]
    assert_claps(figures.load_catalog(folder), claps_in([*starts, *added]))


@pytest.mark.slow
def test_a_new_recorder_is_growth_and_a_lost_file_or_a_moved_sensor_is_not(tmp_path):
    claps, folder = claps_in([0, 20]), tmp_path / "events"
    record(tmp_path, [0, 20], 20, claps, list(MICROPHONES)[:5])
    job = "catalog", to_file(tmp_path), "-o", folder
    shiftnmfk(*job)
    record(tmp_path, [0, 20], 20, claps, list(MICROPHONES)[5:])
    fresh = catalog(to_file(tmp_path))
    shiftnmfk(*job)
    assert figures.load_catalog(folder).events.tobytes() == fresh.events.tobytes() and set(
        fresh.events.arrivals
    ) == {6}

    record(tmp_path, [40], 20, [])
    microphone_file(tmp_path, [f"{name},{x + (name == 'Ash')},{y}" for name, (x, y) in MICROPHONES.items()])
    to_file(tmp_path)
    assert "other sensor positions" in complaint(shiftnmfk(*job, status=2))
    microphone_file(tmp_path)
    (tmp_path / f"in/Elm/Elm_{clock(20)}.wav").unlink()
    to_file(tmp_path)
    assert "other records" in complaint(shiftnmfk(*job, status=2))
