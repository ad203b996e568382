"""`separate`: each source's own sound."""

import csv
import shutil
from dataclasses import replace

import chorus
import field
import numpy as np
import pytest
import soundfile
from chorus import FLAGS, MICROPHONES, PERCHES, RATE, WORDS, decibels, heard, hiss, misses, noise, sweep
from jobs import complaint, shiftnmfk

from shiftnmfk_mpi import InputError, catalog, figures, identify, prepare, separate
from shiftnmfk_mpi.waveforms import clips as planning


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duet")
    recordings, sensors = chorus.record(folder, chorus.duet().sum(axis=0) + noise(2e-4))
    shiftnmfk("catalog", recordings, "--sensors", sensors, *WORDS, "-o", folder / "job")
    return folder


@pytest.fixture
def job(made, tmp_path):
    return shutil.copytree(made / "job", tmp_path / "job")


def rows_of(folder):
    return list(csv.DictReader((folder / "separated/clips.csv").read_text().splitlines()))


def files_of(folder):
    return {path.name: path.read_bytes() for path in (folder / "separated").glob("[!.]*")}


def complaint_of(*words):
    return complaint(shiftnmfk("separate", *words, status=2))


def scores(found, clips, parts):
    birds = dict(zip(found.events.source.tolist(), misses(found.events, PERCHES)[1].tolist(), strict=True))
    by_source = {k: [clip for clip in clips if clip.source == k] for k in (1, 2)}
    return [
        decibels(own, parts[birds[k], int(own[0].sensor.lstrip("m")) - 1]) for k, own in by_source.items()
    ]


@pytest.mark.parametrize("job", [identify, catalog])
@pytest.mark.parametrize("refine", ["auto", "none"])
def test_songs_that_cross_are_parted(job, refine):
    parts = chorus.duet()
    records = prepare(
        parts.sum(axis=0) + noise(2e-4), MICROPHONES, sample_rate=RATE, band=(500, 5000), onset=True
    )
    found = job(records, speed=chorus.SPEED, refine=refine)
    clips = separate(found)
    assert min(scores(found, clips, parts)) > 20 and (found.n_sources == 2 or refine == "none")
    assert {(clip.rate, clip.doubtful) for clip in clips if clip.source < 3} == {(RATE, False)}
    assert np.asarray(clips[0]).shape == (round((clips[0].end - clips[0].start) * RATE),)


@pytest.mark.parametrize(("heard_by", "least"), [("one", 30), ("all", 18)])
def test_sounds_of_no_located_source_stay_out(heard_by, least):
    song = heard(sweep(1, 0.8, 1000, 3500), PERCHES[0])
    nearest, audio = np.linalg.norm(MICROPHONES - PERCHES[0], axis=1).argmin(), song + noise(2e-4)
    if heard_by == "one":
        audio[nearest] += 0.1 * (hiss(1.2, 0.2, (2400, 3400)) + hiss(1.95, 0.2, (1000, 3000)))
    else:
        audio += heard(sweep(0.9, 0.7, 3600, 1200), PERCHES[1])
    records = prepare(audio, MICROPHONES, sample_rate=RATE, band=(500, 5000), onset=True)
    found = catalog(records, speed=chorus.SPEED)
    (clip,) = separate(replace(found, events=found.events[misses(found.events, PERCHES[:1])[0] < 1]))
    assert clip.sensor == str(nearest + 1) and decibels([clip], song[nearest]) > least
    assert decibels([replace(clip, start=0, samples=audio[nearest])], song[nearest]) < least - 6


def test_the_clips_of_a_long_sound_join_and_no_stretch_grows_with_it(made, monkeypatch):
    found = figures.load_catalog(made / "job")
    monkeypatch.setattr(planning, "_LONGEST_FRAMES", 128)
    clips = separate(found)
    assert len(clips) > 4 and min(scores(found, clips, chorus.duet())) > 20
    many = np.tile(found.events, 500)
    many["time"] += np.arange(len(many)) // len(found.events) * 2.0
    plan = planning.ClipPlan(planning.Located.of(replace(found, events=many)))
    tasks = plan.tasks(plan.wanted(planning.SeparateSettings()))
    assert (
        max(np.ptp(own["own"]) for _, own in tasks) <= 2 * 128 + 2 * planning._CONTEXT_FRAMES
        and max(len(own) for own, _ in tasks) < 50
    )


@pytest.mark.slow
def test_the_command_writes_what_python_gives_on_any_ranks_and_resumes(job, tmp_path):
    other = shutil.copytree(job, tmp_path / "other")
    shiftnmfk("separate", job, "--sources", 1, "--start", 1, "--end", 1.2)
    assert "of 2 sources" in shiftnmfk("separate", job, "--sources", 2).stdout
    assert "already stored" in shiftnmfk("separate", job).stderr
    shiftnmfk("separate", other, ranks=2)
    assert files_of(job) == files_of(other)
    for row, clip in zip(rows_of(job), separate(job), strict=True):
        samples, rate = soundfile.read(job / "separated" / row["file"], dtype="float32")
        assert (row["source"], row["sensor"], float(row["start"]), float(row["end"])) == (
            str(clip.source), clip.sensor, clip.start, clip.end
        )  # fmt: skip
        assert rate == RATE and np.array_equal(samples, clip.samples)

    (job / "separated" / row["file"]).write_bytes(b"")
    with (job / "separated/.journal").open("a") as journal:
        journal.write('{"key": "cut sh')
    assert "Computing 1 clip" in shiftnmfk("separate", job).stderr and files_of(job) == files_of(other)


def test_start_and_end_cut_the_clips_and_change_no_sample(job):
    whole, (part,) = separate(job, 1)[0], separate(job, sources=[1], start=1.0, end=1.2)
    assert (part.start, part.end) == pytest.approx((1.0, 1.2), abs=1.5 / RATE)
    assert np.array_equal(
        part.samples, whole.samples[round((part.start - whole.start) * RATE) :][: len(part.samples)]
    )
    assert "no located source sounds" in shiftnmfk("separate", job, "--start", 30).stdout and not rows_of(job)


@pytest.mark.slow
def test_recordings_that_moved_or_changed_are_named_with_the_cure(tmp_path):
    recordings, sensors = chorus.record(tmp_path, chorus.duet().sum(axis=0) + noise())
    job = identify(recordings, sensors, sources=2, restarts=2, **FLAGS).save(tmp_path / "job")
    moved = shutil.move(recordings, tmp_path / "moved")
    assert (
        "m1.wav: has moved or changed since it was prepared; give its folder with --recordings"
        in complaint_of(job)
    )
    assert "could not be read" in figures.draw_run(job).read_text(encoding="utf-8")
    assert "of 2 sources" in shiftnmfk("separate", job, "--recordings", moved).stdout
    assert figures.draw_run(job, recordings=moved).read_text(encoding="utf-8").count("<audio") == 2
    soundfile.write(moved / "m4.wav", noise()[0], RATE, "FLOAT")
    assert "m4.wav: has moved or changed since it was prepared; put the original back" in complaint_of(
        job, "--recordings", moved
    )


@pytest.mark.slow
def test_a_run_that_had_no_sensors_is_separated_once_it_is_given_them(made, tmp_path):
    shiftnmfk("run", made / "in", *WORDS[2:], "--sources", 2, "--restarts", 4, "-o", tmp_path)
    assert "give the job --sensors" in complaint_of(tmp_path)
    shiftnmfk("analyze", tmp_path, "--sensors", made / "sensors.csv", "--speed", chorus.SPEED)
    assert separate(tmp_path)


@pytest.mark.slow
def test_bad_requests_get_one_line(job, tmp_path):
    assert "--sources 7 matches nothing: choose among 1" in complaint_of(job, "--sources", 7)
    assert "holds no job" in complaint_of(tmp_path)
    (job / "separated").mkdir()
    (job / "separated/mine.wav").write_text("mine")
    assert "was not made by `separate`" in complaint_of(job) and files_of(job) == {"mine.wav": b"mine"}
    with pytest.raises(InputError, match="is a table"):
        separate(identify(np.random.default_rng(0).random((4, 40)), sources=1, restarts=1))


def test_a_new_answer_sets_the_old_clips_aside(job, caplog):
    caplog.set_level("INFO", "shiftnmfk_mpi")
    shiftnmfk("separate", job)
    before, found = files_of(job), figures.load_catalog(job)
    (job / "catalog.h5").unlink()
    replace(found, events=found.events[found.events.source == 1]).save(job)
    assert not (job / "separated").exists() and len(
        list((job / "separated-superseded").glob("[!.]*"))
    ) == len(before)
    assert "moved to separated-superseded" in caplog.text


@pytest.mark.slow
def test_quakes_are_written_as_miniseed_with_every_channel(tmp_path):
    obspy = pytest.importorskip("obspy")
    stream = field.seismograms()
    stream.write(tmp_path / "a.mseed", "MSEED")
    job = catalog(tmp_path / "a.mseed", field.plain_xml(tmp_path), **field.GROUND, **field.ROCK).save(
        tmp_path / "job"
    )
    shiftnmfk("separate", job)
    rows = rows_of(job)
    assert all(
        any(float(row["start"]) < field.DAWN + time < float(row["end"]) for row in rows)
        for time in field.QUAKES
    )
    for trace in (clip := obspy.read(job / "separated" / rows[0]["file"])):
        given = stream.select(id=trace.id)[0].slice(trace.stats.starttime, trace.stats.endtime)
        loud = np.abs(given.data - 500) > 150
        assert trace.data.std() < 0.95 * given.data.std()
        assert (
            trace.stats.sampling_rate == 50 and np.corrcoef(trace.data[loud], given.data[loud])[0, 1] > 0.95
        )
    assert sorted(trace.id for trace in clip) == [f"VI.GIL.00.HH{code}" for code in "ENZ"]
    assert "times its speed" in figures.draw_run(job).read_text(encoding="utf-8")
