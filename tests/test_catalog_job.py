"""`catalog` as a job: ranks, kills, resuming and damage."""

import shutil
import signal

import h5py
import pytest
from archives import SMALL, WINDOW, onsets, write_prepared
from jobs import (
    assert_same_bits,
    catalog_job,
    command,
    complaint,
    datasets,
    ended,
    family,
    send,
    shiftnmfk,
    snapshot,
    started,
    stored_restarts,
    summary_of,
    wait_for,
)

from shiftnmfk_mpi import catalog

pytestmark = pytest.mark.slow


def test_a_killed_catalogue_resumes_on_other_ranks_to_the_same_bits(long_record, unbroken_catalog, tmp_path):
    job = catalog_job(long_record, tmp_path)
    with started(command(*job, ranks=2, trouble={"hold_from": 2})) as held:
        wait_for(lambda: len(stored_restarts(tmp_path)) == 2, held)
        assert "running" in (status := shiftnmfk("status", tmp_path).stdout) and "2 of 5 windows" in status
        send(family(held.pid), signal.SIGKILL)
        ended(held, status=None)
    assert "Computing 3 windows (2 already stored)" in shiftnmfk(*job, ranks=3).stderr
    assert_same_bits(tmp_path, unbroken_catalog)
    assert (summary_of(tmp_path)["n_events"], summary_of(tmp_path)["n_sources"]) == (len(SMALL), 2)


def test_the_time_limit_stops_it_with_some_work_stored(long_record, tmp_path):
    assert "--max-time" in complaint(
        shiftnmfk(*catalog_job(long_record, tmp_path, "--max-time", 0.01), status=75)
    )
    assert len(stored_restarts(tmp_path)) == 1


@pytest.mark.parametrize("part", ["count", "events"])
def test_a_torn_window_is_computed_again(part, long_record, unbroken_catalog, tmp_path):
    folder = shutil.copytree(unbroken_catalog, tmp_path / "copy")
    with h5py.File(folder / "catalog.h5", "r+") as file:
        if part == "count":
            file["windows/count"][3] = 0
        else:
            file["events/rows"][0] = file["events/rows"][-1]
    assert (
        "1 window in catalog.h5 did not reach the disk" in shiftnmfk(*catalog_job(long_record, folder)).stderr
    )
    assert_same_bits(folder, unbroken_catalog)


def test_the_disk_holds_the_events_that_were_found_and_no_room_for_more(tmp_path):
    record = write_prepared(tmp_path / "quiet.h5", onsets(SMALL, 24 * WINDOW))
    job, path = catalog_job(record, tmp_path / "events"), tmp_path / "events/catalog.h5"
    shiftnmfk(*job, "--max-time", 0.01, status=75)
    begun = path.stat()
    shiftnmfk(*job)
    found = datasets(path)
    assert len(found["events/rows"]) == found["windows/count"].sum() >= len(SMALL)
    assert max(512 * begun.st_blocks, path.stat().st_size) < begun.st_size / 10


def test_another_job_is_refused_and_changes_nothing(long_record, unbroken_catalog, tmp_path):
    other, before = (
        write_prepared(tmp_path / "other.h5", onsets(SMALL, 5 * WINDOW, seed=1)),
        snapshot(unbroken_catalog),
    )
    for job, message in (
        (catalog_job(long_record, unbroken_catalog, "--false-alarms", 5), "--false-alarms 1.0 (now 5.0)"),
        (catalog_job(other, unbroken_catalog), "other records"),
        (["run", long_record, "-o", unbroken_catalog], "holds a catalogue"),
    ):
        assert message in complaint(shiftnmfk(*job, status=2))
    assert snapshot(unbroken_catalog) == before


def test_python_gives_the_commands_events(long_record, unbroken_catalog):
    times = [line.split(",")[2] for line in (unbroken_catalog / "events.csv").read_text().splitlines()[1:]]
    assert catalog(long_record, speed=340).events.time == pytest.approx(list(map(float, times)), abs=0)
