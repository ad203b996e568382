"""A job destroys nothing of the user's, uses no stale work, and passes on no path of theirs."""

import os
import shutil

import field
import numpy as np
import pytest
import soundfile
from jobs import complaint, shiftnmfk, snapshot

from shiftnmfk_mpi import catalog, figures, prepare
from shiftnmfk_mpi.support.ledger import Ledger

CLAPS = [(0.6, 0), (1.7, 1), (2.9, 0), (3.8, 1)]
FLAGS = "--speed", field.SPEED, "--band", "150:900", "--rate", 200, "--onset"


def job_of(home, *more, status=0):
    words = "catalog", home / "in", "--sensors", home / "sensors.csv", *FLAGS, "-o", home / "job"
    return shiftnmfk(*words, *more, status=status)


@pytest.fixture
def home(tmp_path):
    """With recordings and their catalogue."""
    field.record(home := tmp_path / "Ada Private", [0], 5, CLAPS)
    job_of(home)
    return home


def labelled(path):
    path.write_text(text := path.read_text().replace("\n", ",wren\n"))
    return text


@pytest.mark.slow
def test_labels_outlive_repeated_commands_and_the_job_says_where(home):
    shiftnmfk("separate", home / "job")
    names = "events.csv", "events.selections.txt", "separated/clips.csv"
    written = {name: (home / "job" / name).read_text() for name in names}
    for suffix in ("", "-2"):
        texts = {name: labelled(home / "job" / name) for name in names}
        said = job_of(home).stderr + shiftnmfk("separate", home / "job").stderr
        for name, text in texts.items():
            kept = home / "job/set-aside" / name
            kept = kept.with_stem(kept.stem + suffix)
            assert kept.read_text() == text and str(kept) in said
            assert (home / "job" / name).read_text() == written[name]
    assert "kept" not in job_of(home).stderr


def test_the_user_s_own_files_stay_when_the_archive_grows(home):
    own = {name: f"my {name}" for name in ("calibration.csv", "weights.csv", "report.html")}
    for name, text in own.items():
        (home / "job" / name).write_text(text)
    edited = labelled(home / "job/sources.csv")
    field.record(home, [5], 5, [(7.0, 0)])
    job_of(home)
    field.assert_claps(figures.load_catalog(home / "job"), [*CLAPS, (7.0, 0)])
    assert {name: (home / "job" / name).read_text() for name in own} == own
    assert [path.read_text() for path in (home / "job/set-aside").iterdir()] == [edited]


def test_nothing_of_the_user_s_is_replaced_among_the_superseded(tmp_path):
    ledger = Ledger(tmp_path)
    for number in range(3):
        (tmp_path / "figures").mkdir()
        (tmp_path / "figures/notes.txt").write_text(f"notes {number}")
        with ledger.replacing(tmp_path / "figures/map.png") as path:
            path.write_text(f"map {number}")
        Ledger(tmp_path).supersede(tmp_path / "figures")
    texts = sorted(path.read_text() for path in (tmp_path / "figures-superseded").iterdir())
    assert texts == ["map 2", "notes 0", "notes 1", "notes 2"]


def test_prepare_replaces_no_file_of_another_kind(home):
    before = snapshot(home / "job")
    said = shiftnmfk("prepare", home / "in", "-o", home / "job/events.h5", status=2)
    assert "left alone" in complaint(said) and snapshot(home / "job") == before


def test_a_refused_catalogue_leaves_its_folder_as_it_was(home):
    def contents():
        return {path: own for path, own in snapshot(home / "job").items() if path.name != ".lock"}

    before = contents()
    (home / "sensors.csv").write_text((home / "sensors.csv").read_text().replace("Ash,0,0", "Ash,9,0"))
    assert "other sensor positions" in complaint(job_of(home, status=2))
    assert contents() == before


def test_another_site_with_the_same_names_sizes_and_times_gets_its_own_records(tmp_path):
    for site, perch in (("a", 0), ("b", 1)):
        sensors = field.record(tmp_path / site, [0], 3, [(1.0, perch)])
        for path in (tmp_path / site).rglob("*.wav"):
            os.utime(path, (1e9, 1e9))
        prepare(tmp_path / site / "in", sensors, tmp_path / "one.h5", **field.SOUND)
        field.assert_claps(catalog(tmp_path / "one.h5", speed=field.SPEED), [(1.0, perch)])


def test_a_recording_that_is_edited_in_place_gives_new_clips(home):
    def loudness():
        shiftnmfk("separate", home / "job")
        return max(
            np.abs(soundfile.read(path)[0][:2000]).max() for path in (home / "job/separated").glob("source1*")
        )

    before = loudness()
    for path in (home / "in").rglob("*.wav"):
        status, (samples, rate) = path.stat(), soundfile.read(path, dtype="int16")
        samples[:1240] = 12_000 * np.sin(
            np.arange(1240)
        )  # Before the first bytes that the file's digest reads.
        samples[1220:1240] = soundfile.read(path, dtype="int16")[0][1220:1240]
        soundfile.write(path, samples, rate)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert loudness() != before


@pytest.mark.slow
def test_recordings_in_a_job_s_folder_are_read_and_its_clips_are_not(tmp_path):
    sensors = field.record(tmp_path / "cards/part1", [0], 5, CLAPS)
    field.record(part := tmp_path / "cards/part2", [5], 5, [(7.0, 0)])
    for _ in range(2):
        shiftnmfk("catalog", part, "--sensors", sensors, *FLAGS, "-o", part)
        shiftnmfk("separate", part)
    found = catalog(tmp_path / "cards", sensors, speed=field.SPEED, **field.SOUND)
    field.assert_claps(found, [*CLAPS, (7.0, 0)])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["catalog", "run"])
def test_what_is_passed_on_names_files_from_the_archive(command, tmp_path):
    sensors = field.record(home := tmp_path / "Ada Private", [0], 5, CLAPS)
    sensors.write_text(sensors.read_text() + "Gum,9,9\n")
    (home / "in/Oak/Oak_20230610_033005.wav").write_bytes(b"")
    words = command, home / "in", f"--sensors={sensors}", *FLAGS, "--skip-damaged", "--plot"
    assert "Gum" in shiftnmfk(*words, "-o", home / "job").stdout
    shiftnmfk("separate", home / "job")
    shared = [
        path for path in (home / "job").rglob("[!.]*") if path.is_file() and path.name != "provenance.json"
    ]
    assert [path.name for path in shared if b"Ada Private" in path.read_bytes()] == []
    assert "Ash/Ash_20230610_033000.wav" in (home / "job/report.html").read_text()

    # The folder still finds its recordings when it moves, and so does whoever gets only its visible files.
    moved = shutil.move(home / "job", tmp_path / "moved")
    shiftnmfk("separate", moved)
    passed = shutil.copytree(moved, tmp_path / "passed", ignore=shutil.ignore_patterns(".*", "separated"))
    assert "--recordings" in complaint(shiftnmfk("separate", passed, status=2))
    shiftnmfk("separate", passed, "--recordings", home / "in")
    assert (passed / "separated/clips.csv").read_text() == (moved / "separated/clips.csv").read_text()
