"""`prepare` on recordings as they are kept: in folders, in pieces, with clocks, and in awkward formats."""

import struct

import h5py
import numpy as np
import pytest
import soundfile
from jobs import shiftnmfk
from test_prepare import burst, centres, noise

from shiftnmfk_mpi import InputError, prepare
from shiftnmfk_mpi.features import stretches
from shiftnmfk_mpi.reading import read_records
from shiftnmfk_mpi.recordings import index, seismic
from shiftnmfk_mpi.settings.reading import ReadSettings

BAND = {"band": (200, 2000), "rate": 200}
SOUNDS = [burst(at, seconds=3) + noise(24000 + n)[:24000] for n, at in enumerate((1.0, 1.01, 2.0))]


def save(path, samples, rate=8000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **options)
    return path


def sensor_file(folder, names):
    (folder / "sensors.csv").write_text(
        "name,x,y\n" + "".join(f"{name},{n},{n * n}\n" for n, name in enumerate(names))
    )
    return folder / "sensors.csv"


@pytest.fixture
def whole(tmp_path):
    return prepare(save(tmp_path / "whole.wav", np.transpose(SOUNDS)), **BAND)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("foo_{n:02}_{piece:03}.wav", ["m1", "m2", "m3"]),
        ("foo_{n:02}_{piece:03}.wav", None),
        ("{name}/take{piece}.wav", ["A", "B", "C"]),
        ("day{piece}/{name}.flac", ["A", "B", "C"]),
        ("{name}_20240501_05300{piece}.wav", None),
        ("{name}/20240501T05300{piece}.WAV", ["A", "B", "C"]),
    ],
)
def test_pieces_join_without_a_seam(pattern, names, whole, tmp_path):
    for n, sound in enumerate(SOUNDS):
        for piece, part in enumerate(np.split(sound, 3), 1):
            save(
                tmp_path / "in" / pattern.format(n=n + 1, name="ABC"[n], piece=piece), part, subtype="PCM_16"
            )
    (tmp_path / "in/notes.txt").write_text("windy")
    records = prepare(tmp_path / "in", names and sensor_file(tmp_path, names), **BAND)
    np.testing.assert_allclose(records.values, whole.values, atol=1e-4)
    assert "notes.txt" in records.left_out[0]
    assert records.start == (1714541401 if "2024" in pattern else 0)


def test_one_recorders_pieces_join_and_a_missing_piece_is_a_gap_or_refused(whole, tmp_path):
    sensors = sensor_file(tmp_path, "ABC")
    files = [save(tmp_path / f"rec{i}.wav", part) for i, part in enumerate(np.split(np.transpose(SOUNDS), 6))]
    np.testing.assert_allclose(prepare(files[::-1], sensors, **BAND).values, whole.values, atol=1e-9)
    with pytest.raises(InputError, match="piece 2 is missing"):
        prepare(files[:2] + files[3:], sensors, **BAND)
    files = [
        save(tmp_path / f"{name}_{i}.wav", part)
        for name, own in zip("ABC", SOUNDS, strict=True)
        for i, part in enumerate(np.split(own, 6))
    ]
    values = prepare(files[:13] + files[14:], sensors, **BAND).values
    assert np.isnan(values[2, 100:200]).all()
    np.testing.assert_allclose(values[2, 210:], whole.values[2, 210:], atol=1e-9)


def test_the_index_reads_any_sensor_at_any_time_and_tells_of_a_file_that_changed(tmp_path):
    for name, sound in zip("ABC", SOUNDS, strict=True):
        for piece, part in enumerate(np.split(sound, 3)):
            if (name, piece) != ("B", 1):
                save(tmp_path / f"in/{name}_20240501_05300{4 * piece}.wav", part, 2000, subtype="DOUBLE")
    shiftnmfk("prepare", tmp_path / "in", "-o", tmp_path / "out.h5")
    records = read_records(tmp_path / "out.h5", None, ReadSettings())
    for sensor, sound in enumerate(np.array(SOUNDS)):
        sound[8000:16000] = np.nan if sensor == 1 else sound[8000:16000]
        (trace,) = index.read(records.recordings, sensor, records.start + 2, records.start + 9)
        assert (trace.start, trace.rate) == (records.start + 2, 2000)
        np.testing.assert_allclose(trace.samples, sound[4000:18000], atol=1e-7)
    assert not index.read(records.recordings, 0, records.start + 14, records.start + 15)
    save(tmp_path / "in/A_20240501_053000.wav", SOUNDS[0])
    with pytest.raises(InputError, match=r"A_20240501_053000\.wav: has moved or changed"):
        index.read(records.recordings, 0, records.start, records.start + 1)


def test_broadcast_wave_stamps_place_the_files(tmp_path):
    for name, late in (("a", 0), ("b", 2400)):
        content = save(tmp_path / f"{name}.wav", SOUNDS[0][late:]).read_bytes()
        stamp = (bytes(320) + b"2024-05-0105:30:00" + struct.pack("<Q", 8000 * 19800 + late)).ljust(
            602, b"\0"
        )
        body = b"WAVEbext" + struct.pack("<I", len(stamp)) + stamp + content[12:]
        (tmp_path / f"{name}.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    records = prepare(tmp_path, **BAND)
    assert centres(records) == pytest.approx([1, 1], abs=1e-3) and records.start == 1714541400


def test_a_window_and_channels_are_picked(whole, tmp_path):
    records = prepare(
        tmp_path / "whole.wav", sensor_file(tmp_path, "ABC"), start=0.5, end=2.5, channels="A,3", **BAND
    )
    assert (records.names, records.start, records.sensors.positions[1].tolist()) == (("A", "C"), 0.5, [2, 4])
    np.testing.assert_allclose(records.values, whole.values[::2, 100:500], rtol=1e-9)
    for wrong, message in (
        ({"channels": "7"}, "matches nothing"),
        ({"start": 9}, "last 3 s"),
        ({"end": "2024-01-01"}, "is a date"),
    ):
        with pytest.raises(InputError, match=message):
            prepare(tmp_path / "whole.wav", **wrong, **BAND)


@pytest.mark.parametrize("suffix", ["wav", "mp3"])
def test_stretches_leave_no_seam(suffix, tmp_path, monkeypatch, capfd):
    files = [
        save(tmp_path / f"{n}.{suffix}", np.tile(sound, 3) + noise(72000, 0.01), 24000)
        for n, sound in enumerate(SOUNDS)
    ]
    in_one = prepare(files, onset=True, onset_windows=(0.02, 0.2), **BAND).values
    monkeypatch.setattr(stretches, "STRETCH", 128)
    np.testing.assert_allclose(
        prepare(files, onset=True, onset_windows=(0.02, 0.2), **BAND).values, in_one, atol=1e-3
    )
    assert not capfd.readouterr().err


def test_any_number_of_ranks_prepares_the_same_values(tmp_path):
    path = save(tmp_path / "long.wav", noise(400_000, 0.1).reshape(-1, 2), 1000)
    shiftnmfk("prepare", path, "--onset", "-o", tmp_path / "out.h5", ranks=2)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["values"].shape[1] > 2 * stretches.STRETCH
        np.testing.assert_array_equal(file["values"], prepare(path, onset=True).values)


def test_an_mp3_without_its_tag_is_read_whole_with_a_warning(tmp_path):
    sound = burst(2.5, 24000, 3) + noise(72000, 0.05) * np.linspace(1, 0, 72000) ** 20
    content = save(
        tmp_path / "a.mp3", sound, 24000, bitrate_mode="VARIABLE", compression_level=0.3
    ).read_bytes()
    (tmp_path / "b.mp3").write_bytes(content[content.index(content[:2], 4) :])
    records = prepare(tmp_path, **BAND)
    assert np.nanargmax(records.values, axis=1) / 200 == pytest.approx([2.5, 2.5], abs=0.05)
    assert "b.mp3: has no LAME or Xing tag" in records.warnings[0]


@pytest.mark.parametrize("kind", ["RF64", "W64", "OGG", "AU"])
def test_a_cut_file_of_any_kind_is_refused(kind, tmp_path):
    path = save(tmp_path / "cut.wav", noise(200_000, 0.1).reshape(-1, 2), format=kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cut short"):
        prepare(path)


@pytest.mark.filterwarnings("ignore")
class TestSeismic:
    @pytest.fixture(autouse=True)
    def _obspy(self):
        self.obspy = pytest.importorskip("obspy")

    def trace(self, station, at=30, rate=100, seconds=60, channel="HHZ"):
        samples = 1e4 * (burst(at, rate, seconds, 8, 0.5) + noise(rate * seconds))
        header = {"station": station, "channel": channel, "sampling_rate": rate, "starttime": "2024-01-01"}
        return self.obspy.Trace(samples.astype(np.int32), header)

    def test_consecutive_and_overlapping_files_are_one(self, tmp_path):
        self.trace("A").write(tmp_path / "a", "MSEED")
        start, trace = self.obspy.UTCDateTime(2024, 1, 1), self.trace("B")
        for i, (first, last) in enumerate([(0, 29.99), (30, 50), (45, 60)]):
            trace.slice(start + first, start + last).write(tmp_path / f"b{i}", "MSEED")
        records = prepare(tmp_path, band=(4, 15), rate=10)
        np.testing.assert_allclose(*records.values, rtol=1e-9)
        assert "overlap in time at B" in records.warnings[0]

    def test_the_index_gives_each_of_a_stations_channels(self, tmp_path):
        traces = [
            self.trace(name, at, channel=f"HH{code}") for name in "AB" for at, code in enumerate("ENZ", 29)
        ]
        self.obspy.Stream(traces).write(tmp_path / "all.mseed", "MSEED")
        records = prepare(tmp_path / "all.mseed", band=(4, 15), rate=10, start=10)
        found = index.read(records.recordings, 1, records.start + 18, records.start + 22)
        assert [each.code for each in found] == [each.id for each in traces[3:]]
        np.testing.assert_array_equal(
            [each.samples for each in found], [each.data[2800:3200] for each in traces[3:]]
        )

    def test_channels_pick_one_of_two_instruments(self, tmp_path):
        traces = [
            self.trace(name, at, channel=code) for name in "AB" for at, code in ((20, "HHZ"), (40, "BHZ"))
        ]
        self.obspy.Stream(traces).write(tmp_path / "all.mseed", "MSEED")
        chosen = prepare(tmp_path / "all.mseed", sensor_file(tmp_path, "AB"))
        assert centres(chosen) == pytest.approx([20, 20], abs=0.01) and "--channels" in chosen.warnings[0]
        assert centres(
            prepare(tmp_path / "all.mseed", tmp_path / "sensors.csv", channels="BH?")
        ) == pytest.approx([40, 40], abs=0.01)

    @pytest.mark.parametrize("version", [6, 7])
    def test_sac_keeps_its_true_rate(self, version, tmp_path):
        for name, rate in (("A", 128), ("B", 100)):
            self.trace(name, 1190, rate, 1200).write(str(tmp_path / name), "SAC")
        if version == 7:
            content = bytearray((tmp_path / "A").read_bytes())
            content[304:308] = struct.pack("<i", 7)
            (tmp_path / "A").write_bytes(content + struct.pack("<22d", 1 / 128, *[0] * 21))
        records = prepare(tmp_path, band=(4, 15), rate=20, start=1180)
        assert centres(records) == pytest.approx([10, 10], abs=2e-3)
        assert [seismic._meant_rate(np.float32(1 / rate)) for rate in (44100, 128, 1 / 0.03)] == [
            44100,
            128,
            1 / 0.03,
        ]

    def test_drifting_stamps_are_followed_and_records_may_differ_in_length(self, tmp_path):
        self.trace("A", 1990.1, seconds=2000).write(tmp_path / "a", "MSEED")
        trace = self.trace("B", 1990, seconds=2000)
        with (tmp_path / "b").open("wb") as file:
            for i in range(100):
                part = trace.slice(trace.stats.starttime + 20 * i, trace.stats.starttime + 20 * i + 19.99)
                part.stats.starttime += 20 * i * 50e-6
                part.write(file, "MSEED", reclen=4096 if i < 51 else 256)
        records = prepare(tmp_path, band=(4, 15), rate=20, start=1980)
        assert centres(records) == pytest.approx([10.1, 10.1], abs=0.011)
        assert "drift by +0.099 s" in records.warnings[0]

    def test_a_failed_steim_check_is_passed_on(self, tmp_path):
        for name in "AB":
            self.trace(name).write(tmp_path / name, "MSEED", encoding="STEIM2", reclen=512)
        content = bytearray((tmp_path / "B").read_bytes())
        content[512 + 64 + 11] ^= 0x10  # The record's last sample, which the others must add up to.
        (tmp_path / "B").write_bytes(content)
        assert "B: a record fails its own check" in prepare(tmp_path).warnings[0]
