"""Envelopes and onsets from recordings with planted arrivals."""

import os
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from jobs import shiftnmfk

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.features import preparing
from shiftnmfk_mpi.reading import read_records
from shiftnmfk_mpi.recordings import audio, seismic
from shiftnmfk_mpi.settings.reading import PrepareSettings, ReadSettings

ENVELOPE = PrepareSettings((200, 2000), 200)
ONSET = PrepareSettings((200, 2000), 200, onset=True)


def prepare(files, output, sensors, settings):
    return preparing.prepared(preparing.open_recordings(files, sensors, settings), output)


def noise(count, level=1e-3):
    return level * np.random.default_rng(count).standard_normal(count)


def burst(arrival, rate=8000, seconds=2, pitch=900, width=0.02):
    lag = np.arange(round(rate * seconds)) / rate - arrival
    return 0.5 * np.exp(-((lag / width) ** 2)) * np.sin(2 * np.pi * pitch * lag)


def bang(arrival, loudness):
    lag = np.arange(16000) / 8000 - arrival
    return loudness * (lag >= 0) * np.exp(-np.abs(lag) / 0.03) * np.sin(2 * np.pi * 700 * lag)


def centres(records):
    weights = np.nan_to_num(records.values) ** 2
    return weights @ np.arange(weights.shape[1]) / weights.sum(axis=1) / records.rate


@pytest.fixture
def save(tmp_path):
    def write(name, samples, rate=8000):
        soundfile.write(tmp_path / name, samples, rate)
        return tmp_path / name

    return write


@pytest.fixture
def output(tmp_path):
    return tmp_path / "records.h5"


def test_no_format_or_rate_shifts_the_time(save, output):
    planted = {"a.wav": (0.7012, 8000), "b.flac": (1.1037, 44100), "c.mp3": (0.9, 24000)}
    files = [save(name, burst(at, rate) + noise(2 * rate), rate) for name, (at, rate) in planted.items()]
    records = prepare(files, output, None, ENVELOPE)
    assert (records.names, records.values.shape) == (("a", "b", "c"), (3, 400))
    assert centres(records) == pytest.approx([at for at, _ in planted.values()], abs=2e-4)
    assert np.nanmax(records.values, axis=1) == pytest.approx(0.5, rel=0.07)


def test_the_file_carries_everything(save, output, tmp_path):
    files = [save(f"Ex-{number}_0+1.wav", burst(1) + noise(16000)) for number in (10, 1)]
    (tmp_path / "sensors.csv").write_text("name,lat,lon\nEx-1,50,8\nEx-10,50.001,8\n")
    written = prepare(files, output, tmp_path / "sensors.csv", ENVELOPE)
    records = read_records(output, None, ReadSettings())
    np.testing.assert_array_equal(records.values, written.values)
    assert (records.names, records.rate, records.prepared) == (("Ex-10", "Ex-1"), 200, True)
    assert records.sensors.origin == pytest.approx((50.0005, 8))
    assert records.sensors.positions[:, 1] == pytest.approx([55.6, -55.6], abs=0.1)
    with pytest.raises(InputError, match="200 Hz, not 100"):
        read_records(output, None, ReadSettings(rate=100))
    with h5py.File(output, "r+") as file:
        file.attrs["format"] = 5
    with pytest.raises(InputError, match="has format 5"):
        read_records(output, None, ReadSettings())


def test_channels_of_one_file_are_sensors_and_the_band_selects(save, output):
    outside = 0.3 + burst(1.5, pitch=3000) / 2 + burst(0.3, pitch=40, width=0.1) / 2
    channels = np.column_stack([burst(at) + outside + noise(16000) for at in (0.6, 0.8, 1)])
    assert centres(prepare([save("all.wav", channels)], output, None, ENVELOPE)) == pytest.approx(
        [0.6, 0.8, 1], abs=1e-3
    )


def test_onsets_peak_at_the_arrival_however_loud(save, output):
    levels = (0.004, 0.03, 0.9)
    files = [
        save(f"{level}.wav", bang(1, level) + bang(1.06, level) + noise(16000, 2e-4)) for level in levels
    ]
    assert np.nanargmax(prepare(files, output, None, ONSET).values, axis=1).tolist() == [200] * 3


def test_onset_windows_are_times_from_the_data_or_the_flag(save, output):
    def windows(rise, rate, given=None):
        time = np.arange(64000) / 8000
        swell = sum(np.exp(-0.5 * ((time - at) / rise) ** 2) for at in (2, 4, 6))
        files = [save(f"{n}.wav", noise(64000 + n, 0.02)[:64000] * (1 + 2 * swell)) for n in range(3)]
        prepare(files, output, None, PrepareSettings((200, 2000), rate, True, onset_windows=given))
        with h5py.File(output) as file:
            return file.attrs["onset_windows"]

    assert windows(0.1, 200)[0] > 1.5 * windows(0.004, 200)[0]
    for rate in (100, 400):
        assert windows(0.1, rate, (0.02, 0.3)) == pytest.approx([0.02, 0.3])
    with pytest.raises(InputError, match="between one sample"):
        windows(0.1, 100, (0.001, 0.3))


@pytest.mark.parametrize("chosen", [ENVELOPE, ONSET])
def test_digital_silence_is_missing_and_makes_no_edge(save, output, chosen):
    sound = 0.2 + noise(40000, 0.01)
    padded = np.where((np.arange(40000) > 8000) & (np.arange(40000) < 20000), sound, 0)
    whole, cut, dead = prepare(
        [save("a.wav", sound), save("b.wav", padded), save("c.wav", 0 * sound)], output, None, chosen
    ).values
    assert np.isnan(cut[:200]).all() and np.isnan(cut[500:]).all() and not np.isnan(cut[210:495]).any()
    assert np.nanmax(cut) < 1.2 * np.nanmax(whole)
    assert np.nanmax(dead) == 0


def test_silence_around_noise_free_bursts_is_signal(save, output):
    records = prepare([save("a.wav", burst(0.5)), save("b.wav", burst(1.2))], output, None, ENVELOPE)
    assert not np.isnan(records.values[:, 5:-5]).any()
    assert centres(records) == pytest.approx([0.5, 1.2], abs=1e-4)


def test_blocks_change_nothing_and_bound_the_memory(save, output, monkeypatch):
    sound = noise(400_000, 0.1)
    sound[9990:12000] = 0
    files = [save("a.wav", sound), save("b.mp3", sound[:100_000], 24000)]
    chosen = PrepareSettings((200, 2000), 30)
    whole = prepare(files, output, None, chosen).values
    monkeypatch.setattr(audio, "BLOCK_VALUES", 5000)
    tracemalloc.start()
    in_blocks = prepare(files, output, None, chosen).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(in_blocks, whole, rtol=1e-5)
    assert peak < sound.nbytes / 2


@pytest.mark.filterwarnings("ignore")
def test_seismic_files_are_placed_by_their_start_times(tmp_path, output, monkeypatch):
    obspy = pytest.importorskip("obspy")
    monkeypatch.setattr(seismic, "BLOCK_VALUES", 2500)
    origin = obspy.UTCDateTime(2024, 1, 1)

    def trace(station, channel, delay, arrival, rate):
        samples = 5e4 + 1e4 * (burst(arrival - delay, rate, 60, 8, 0.5) + noise(60 * rate))
        header = {"station": station, "channel": channel, "sampling_rate": rate, "starttime": origin + delay}
        return obspy.Trace(samples.astype(np.int32), header)

    broken = obspy.Stream([trace("AAA", "HHZ", 0, 20, 100), trace("AAA", "HHN", 0, 20, 100)])
    broken.cutout(origin + 40, origin + 45).write(tmp_path / "one[1].mseed", "MSEED")
    trace("BBB", "BHZ", 3.217, 25, 40).write(str(tmp_path / "two.sac"), "SAC")
    files = [tmp_path / "one[1].mseed", tmp_path / "two.sac"]
    records = prepare(files, output, None, PrepareSettings((4, 15), 10))
    assert (records.names, records.start) == (("AAA", "BBB"), origin.timestamp)
    assert centres(records) == pytest.approx([20, 25], abs=5e-3)
    assert np.isnan(records.values[0, 400:450]).all() and np.isnan(records.values[1, :32]).all()
    for path in files:
        path.write_bytes(path.read_bytes()[:-256])
        with pytest.raises(InputError, match="cut short"):
            prepare([path], output, None, PrepareSettings())


@pytest.mark.parametrize(
    ("second", "chosen", "message"),
    [
        (lambda content: b"", ENVELOPE, "is empty"),
        (lambda content: content[:20000], ENVELOPE, "cut short"),
        (lambda content: pickle.dumps([1, 2]), ENVELOPE, "no recording"),
        (lambda content: content, PrepareSettings((5000, 6000)), "nothing above 4000 Hz"),
        (lambda content: content, PrepareSettings((0.1, 100)), "too short"),
        (lambda content: content, PrepareSettings(rate=9000), "lower the rate"),
    ],
)
def test_a_refusal_leaves_the_old_output(save, output, tmp_path, second, chosen, message):
    first = save("a.wav", noise(16000))
    (tmp_path / "b.wav").write_bytes(second(first.read_bytes()))
    output.write_text("old")
    with pytest.raises(InputError, match=message):
        prepare([first, tmp_path / "b.wav"], output, None, chosen)
    assert output.read_text() == "old"


def test_wrong_arguments(save, output, tmp_path):
    files = [save("mic1.wav", noise(8000)), save("mic20.wav", noise(8000))]
    (tmp_path / "sensors.csv").write_text("mic1,0,0\nmic2,1,0\n")
    with pytest.raises(InputError, match="'mic20' matches no single sensor"):
        prepare(files, output, tmp_path / "sensors.csv", ENVELOPE)
    with pytest.raises(InputError, match="is one sensor"):
        prepare(files[:1], output, None, ENVELOPE)
    with pytest.raises(InputError, match=r"ends in \.h5"):
        prepare(files, files[0], None, ENVELOPE)


@pytest.mark.skipif("SHIFTNMFK_DATA" not in os.environ, reason="SHIFTNMFK_DATA is not set")
def test_real_mp3_files_find_their_stations(output):
    folder = Path(os.environ["SHIFTNMFK_DATA"], "birds")
    files = sorted(folder.glob("*.mp3"), reverse=True)
    records = prepare(files, output, folder / "Vignette_Coordinates.csv", PrepareSettings((2000, 6500)))
    assert all(path.name.startswith(name + "_") for path, name in zip(files, records.names, strict=True))
    assert (records.rate, records.sensors.axes[0], records.warnings) == (200, "easting", ())


def test_preparing_again_chooses_a_new_rate_for_an_array_of_another_size(save, output, tmp_path):
    files = [save(f"m{n}.wav", bang(0.7 + n / 50, 0.5) + noise(16000 + n)[:16000]) for n in range(4)]
    rates = []
    for side in (10, 12, 200):
        (tmp_path / "sensors.csv").write_text(f"m0,0,0\nm1,{side},0\nm2,0,{side}\nm3,{side},{side}\n")
        shiftnmfk("prepare", *files, "--sensors", tmp_path / "sensors.csv", "--rate", "auto", "-o", output)
        rates.append(read_records(output, None, ReadSettings()).rate)
    assert rates[0] == rates[1] > 2 * rates[2]
