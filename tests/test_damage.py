"""Bad files are named together, and --skip-damaged uses what can be read."""

import shutil

import numpy as np
import pytest
import soundfile
from field import (
    GROUND,
    RATE,
    ROCK,
    SOUND,
    SPEED,
    assert_claps,
    assert_quakes,
    clock,
    guano,
    heard,
    plain_xml,
    record,
    save,
    seismograms,
)
from jobs import complaint, shiftnmfk, summary_of
from planted import warns

from shiftnmfk_mpi import InputError, catalog, figures, prepare
from shiftnmfk_mpi.recordings import index

CLAPS, NOISE = [(1.0, 0), (3.0, 1), (7.0, 0), (9.5, 1), (13.0, 0)], heard((0, 0), 0, 20, [])


def cut_to(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    return path


@pytest.mark.slow
def test_all_bad_files_are_named_at_once_and_can_be_skipped(tmp_path):
    sensors = record(tmp_path, [0, 6, 12], 6, CLAPS)
    file = {
        name: tmp_path / f"in/{name}/{name}_{clock(start)}.wav"
        for name, start in (("Ash", 0), ("Elm", 6), ("Fir", 12))
    }
    bad = [
        cut_to(file["Ash"], 0.4),
        cut_to(file["Elm"], 0),
        file["Fir"].rename(file["Fir"].with_name("Fir_20000101_000209.wav")),
    ]
    bad.append(tmp_path / f"in/Oak/Oak_{clock(18)}.wav")
    bad[-1].write_bytes(bytes(5000))
    job = (
        "prepare",
        tmp_path / "in",
        "--sensors",
        sensors,
        "--band",
        "150:900",
        "--onset",
        "-o",
        tmp_path / "out.h5",
    )
    refusal = complaint(shiftnmfk(*job, status=2, ranks=2))
    assert (
        all(str(path) in refusal for path in bad)
        and refusal.count(".wav") == 4
        and "--skip-damaged" in refusal
    )
    assert not (tmp_path / "out.h5").exists()

    shiftnmfk(*job, "--skip-damaged")
    shiftnmfk("catalog", tmp_path / "out.h5", "--speed", SPEED, "-o", tmp_path / "events")
    found = figures.load_catalog(tmp_path / "events")
    assert_claps(found, CLAPS)
    assert found.events.arrivals.tolist() == [6, 5, 5, 5, 5] and warns(found, "all or part of 4 files: ")
    assert all(
        str(path.relative_to(tmp_path / "in")) in summary_of(tmp_path / "events")["input"] for path in bad
    )


def test_copies_links_and_odd_channels_do_not_stop_the_rest_and_a_second_season_is_none_of_those(tmp_path):
    sensors, year = record(tmp_path, [0, 2], 2, []), 400 * 86400
    record(tmp_path, [year], 2, [], ["Ash", "Elm"])
    shutil.copytree(tmp_path / "in/Ash", tmp_path / "in/backup/Ash")
    (tmp_path / f"in/Elm/Elm_{clock(4)}.wav").symlink_to(tmp_path / "gone.wav")
    save(tmp_path / f"in/Fir/Fir_{clock(4)}.wav", np.tile(NOISE[:4000, None], 2))
    records = prepare(tmp_path / "in", sensors, skip_damaged=True, end=10)
    assert (
        np.bincount(records.recordings["sensor"]).tolist() == [3, 2, 3, 2, 2, 2] and len(records.files) == 14
    )
    assert warns(records, "repeats another file")
    assert "cannot be read" in records.left_out[0] and "has other channels" in records.left_out[1]


@pytest.mark.parametrize("kind", ["WAV", "RF64"])
@pytest.mark.parametrize("declared", [0, 8000])
def test_a_header_that_was_never_closed_is_read_to_the_end(kind, declared, tmp_path):
    for name, frames in (("whole", len(NOISE)), ("open", declared)):
        soundfile.write(tmp_path / f"{name}.wav", NOISE[:frames], RATE, format=kind)
    whole, early = (tmp_path / "whole.wav").read_bytes(), (tmp_path / "open.wav").read_bytes()
    (tmp_path / "open.wav").write_bytes(content := early + whole[len(early) :])
    records = prepare(tmp_path, **SOUND)
    np.testing.assert_array_equal(*records.values)
    assert warns(records, "never closed") and (tmp_path / "open.wav").read_bytes() == content


def test_what_follows_closed_samples_is_not_taken_for_more(tmp_path):
    save(tmp_path / "a.wav", NOISE, guan=guano("2023-06-10T03:30:00Z") + bytes(9000))
    for name, tail in (("b", bytes(9000)), ("c", b"TAG" + b"x" * 125)):
        path = save(tmp_path / f"{name}.wav", NOISE, guan=guano("2023-06-10T03:30:00Z"))
        path.write_bytes(path.read_bytes() + tail)
    records = prepare(tmp_path, **SOUND)
    assert records.values.shape[1] == 4000 and not records.warnings


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg"])
def test_the_start_of_a_cut_file_is_used(suffix, tmp_path):
    files = [save(tmp_path / f"{name}.{suffix}", 50 * NOISE, 8000) for name in "ab"]
    cut_to(files[1], 0.7)
    with pytest.raises(InputError, match=rf"b\.{suffix}: is cut short"):
        prepare(files)
    whole, part = prepare(files, skip_damaged=True).values
    assert np.isnan(part[750:]).all() and np.allclose(part[50:300], whole[50:300])


def test_damage_that_only_decoding_shows_is_named_for_all_files(tmp_path):
    files = [save(tmp_path / f"{name}.flac", 50 * np.tile(NOISE, 4)) for name in "abc"]
    for path in files[1:]:
        content = path.read_bytes()
        path.write_bytes(content[:100_000] + bytes(30_000) + content[130_000:])
    with pytest.raises(InputError, match=r"b\.flac, .*c\.flac: each is cut short or damaged"):
        prepare(files)
    assert len(prepare(files, skip_damaged=True).left_out) == 2


def test_a_cut_piece_does_not_move_the_pieces_after_it(tmp_path):
    files = [
        save(tmp_path / f"{name}_{n}.wav", part) for name in "ab" for n, part in enumerate(np.split(NOISE, 2))
    ]
    cut_to(files[2], 0.5)
    whole, mended = prepare(files, skip_damaged=True, **SOUND).values
    assert np.isnan(mended[1100:2000]).all() and np.allclose(mended[2300:3900], whole[2300:3900], atol=0.02)


@pytest.mark.filterwarnings("ignore")
class TestSeismic:
    @pytest.fixture(autouse=True)
    def _obspy(self):
        self.obspy = pytest.importorskip("obspy")

    @pytest.mark.parametrize("kind", ["MSEED", "SAC"])
    def test_torn_and_empty_files_are_named_and_their_whole_records_used(self, kind, tmp_path):
        (tmp_path / "in").mkdir()
        for trace in seismograms():
            trace.write(str(tmp_path / "in" / trace.id), kind, **({"reclen": 512} if kind == "MSEED" else {}))
        cut_to(tmp_path / "in/VI.ASK.00.HHZ", 0.61), cut_to(tmp_path / "in/VI.BOR.00.HHN", 0)
        with pytest.raises(InputError, match=r"ASK\.00\.HHZ: is cut short.*BOR\.00\.HHN: is empty"):
            prepare(tmp_path / "in")
        records = prepare(tmp_path / "in", plain_xml(tmp_path), skip_damaged=True, **GROUND)
        assert (
            np.isfinite(records.components[0, 0, 100:1200]).all()
            and np.isnan(records.components[0, 0, 1600:]).all()
        )
        assert_quakes(catalog(records, **ROCK))

    def test_a_file_whose_first_record_is_lost_is_damaged_and_not_foreign(self, tmp_path):
        for trace in seismograms():
            trace.write(tmp_path / f"{trace.stats.station}{trace.stats.channel}", "MSEED", reclen=512)
        (tmp_path / "ASKHHZ").write_bytes(bytes(512) + (tmp_path / "ASKHHZ").read_bytes()[512:])
        with pytest.raises(InputError, match="ASKHHZ: is cut short or damaged"):
            prepare(tmp_path)
        vertical = prepare(tmp_path, skip_damaged=True, **GROUND).components[0, 0]
        assert np.isnan(vertical[:100]).all() and np.isfinite(vertical[300:2300]).all()

    def test_logs_and_state_of_health_are_left_out_and_accounted_for(self, tmp_path):
        stream = seismograms()
        stream.write(tmp_path / "waves", "MSEED")
        for code, rate in (("LOG", 0), ("VMZ", 0.1), ("LCQ", 1), ("BKO", 10), ("LHZ", 1)):
            data = (
                np.frombuffer(b"clock locked" * 9, "S1") if code == "LOG" else np.arange(100, dtype=np.int32)
            )
            header = {
                "station": "ASK",
                "channel": code,
                "sampling_rate": rate,
                "starttime": stream[0].stats.starttime,
            }
            self.obspy.Trace(data.copy(), header).write(tmp_path / code, "MSEED")
        records = prepare(tmp_path, **GROUND)
        np.testing.assert_array_equal(records.values, prepare(stream, **GROUND).values)
        assert "(BKO, LCQ, LHZ, LOG, VMZ)" in records.left_out[0]
        assert "(LHZ, VMZ)" in prepare(tmp_path, channels="Z", **GROUND).left_out[0]

    def test_records_join_where_their_rates_differ_as_little_as_libmseed_allows(self, tmp_path):
        counts = np.random.default_rng(0).integers(-(2**20), 2**20, 400_000, dtype=np.int32)
        for name in "AB":
            with (tmp_path / name).open("wb") as file:
                for first, rate in (
                    (0, 99.99999),
                    (100_000, 99.99998),
                    (200_000, 99.99998),
                    (300_000, 99.99998),
                ):
                    start = self.obspy.UTCDateTime(2024, 1, 1) + first / 99.99999
                    header = {"station": name, "channel": "HHZ", "sampling_rate": rate, "starttime": start}
                    self.obspy.Trace(counts[first:][:100_000], header).write(file, "MSEED")
        records = prepare(tmp_path, band=(2, 16), rate=20)
        assert np.isfinite(records.values[:, 30:-30]).all()
        assert np.isfinite(
            index.read(records.recordings, 0, records.start + 3000, records.start + 3001)[0].samples
        ).all()
