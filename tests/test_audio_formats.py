"""What field recorders write: WAV past 4 GiB, BW64, triggered recordings and slowed ones."""

import os
import pickle
import struct

import numpy as np
import pytest
import soundfile
from field import (
    MICROPHONES,
    RATE,
    SOUND,
    SPEED,
    assert_claps,
    clock,
    guano,
    heard,
    microphone_file,
    save,
    wamd,
)
from jobs import shiftnmfk
from planted import warns

from shiftnmfk_mpi import InputError, catalog, figures, prepare
from shiftnmfk_mpi.recordings.finding import open_clips

NOISE = np.random.default_rng(0).integers(-30_000, 30_000, 6000, "int16")
MOTH = "Recorded at 03:30:00 10/06/2023 (UTC) by AudioMoth 24F319055FDF2F5B. Amplitude threshold was 512."
BUFFER = 16_384


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def form(rate=RATE, channels=1, code=1):
    return chunk(b"fmt ", struct.pack("<HHIIHH", code, channels, rate, 2 * rate * channels, 2 * channels, 16))


def header(size, chunks):
    whole = (len(chunks) + size + 12) % 2**32
    return b"RIFF" + struct.pack("<I", whole) + b"WAVE" + chunks + b"data" + struct.pack("<I", size)


def read(clip, first, end):
    return 2**15 * np.concatenate(list(clip.blocks(first, end, [])))


CLOSING = chunk(b"guan", guano("2023-06-10T03:30:00Z")) + chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"odd"))


@pytest.mark.parametrize("closing", [b"", CLOSING], ids=["bare", "chunks"])
@pytest.mark.parametrize("declared", ["wrapped", 2**32 - 1, 2**31 - 1, 0])
@pytest.mark.parametrize("size", [2**32 + 60_002, 2**33 + 60_004])
def test_a_wav_over_4_gib_is_read_to_its_last_sample(size, declared, closing, tmp_path):
    head = header(size % 2**32 if declared == "wrapped" else declared, form(channels=3))
    with (tmp_path / "long.wav").open("wb") as file:  # It is sparse, so it takes no room.
        file.write(head + NOISE.tobytes())
        file.seek(len(head) + size - NOISE.nbytes)
        file.write(NOISE.tobytes() + closing)
    (clip,) = pickle.loads(pickle.dumps(open_clips(tmp_path / "long.wav")))
    assert clip.frames == size // 6 and len(clip.stamps) == bool(closing)
    for first in (0, clip.frames - 2000):
        np.testing.assert_array_equal(read(clip, first, first + 2000).ravel(), NOISE)
    assert len(clip.noticed) == 1 and "4 GiB" in clip.noticed[0]


def test_prepare_finds_a_clap_beyond_4_gib(tmp_path):
    seconds, clap = 2**32 // (4 * RATE) + 20, np.int16(2**15 * heard((20, 22), 0, 10, [(5.0, 0)]))
    with (tmp_path / "long.wav").open("wb") as file:
        at = file.write(header(4 * RATE * seconds % 2**32, form(channels=2)))
        file.seek(at + 4 * RATE * (seconds - 10))
        file.write(np.repeat(clap, 2).tobytes())
    records = prepare(tmp_path / "long.wav", start=seconds - 10, rate=100, **SOUND)
    assert np.nanargmax(records.values, axis=1) == pytest.approx(500, abs=2)


@pytest.mark.parametrize("declared", [2**32 - 1, 0, 4000])
def test_chunks_after_samples_of_unstated_length_are_not_samples(declared, tmp_path):
    (tmp_path / "a.wav").write_bytes(header(declared, form()) + NOISE.tobytes() + CLOSING)
    (clip,) = open_clips(tmp_path / "a.wav")
    np.testing.assert_array_equal(read(clip, 0, clip.frames)[:, 0], NOISE)
    assert len(clip.stamps) == 1


def test_a_cut_wav_of_3_gib_is_known_to_be_cut(tmp_path):
    (tmp_path / "a.wav").write_bytes(header(3 * 2**30, form(channels=2)) + NOISE.tobytes())
    with pytest.raises(InputError, match="cut short"):
        prepare(tmp_path)


def bw64(samples, code=1):
    """With the sizes in ds64, and the chunks that describe the tracks on either side of the samples."""
    before, after = form(code=code) + chunk(b"chna", bytes(4)), chunk(b"axml", b"<a/>" * 2000)
    sizes = struct.pack("<3QI", 48 + len(before) + samples.nbytes + len(after), samples.nbytes, 0, 0)
    unstated = b"\xff" * 4
    start = b"BW64" + unstated + b"WAVE" + chunk(b"ds64", sizes) + before
    return start + b"data" + unstated + samples.tobytes() + after


def test_bw64_is_read_as_the_same_samples_in_wav(tmp_path):
    (tmp_path / "a.bw64").write_bytes(bw64(NOISE))
    (tmp_path / "b.wav").write_bytes(bw64(NOISE))
    save(tmp_path / "c.wav", NOISE)
    records = prepare(tmp_path, **SOUND)
    np.testing.assert_array_equal(records.values, records.values[[2, 2, 2]])
    assert not records.warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [(bw64(NOISE, code=0x50), "is BW64"), (bw64(NOISE)[:9000], "cut short")],
    ids=["mpeg", "cut"],
)
def test_bw64_that_cannot_be_read_is_named(content, words, tmp_path):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=f"a.wav: .*{words}"):
        prepare(tmp_path)


def triggered(path, samples, rate, comment_bytes=384, is_overwritten=True):
    """Writes the buffers that pass a threshold, and gives the samples with NaN for the others.

    On a recorder the header `is_overwritten` on the first buffer, which is always kept, as is a last short one.
    """
    notes = chunk(b"ICMT", MOTH.encode().ljust(comment_bytes, b"\0")) + chunk(b"IART", bytes(32))
    chunks = form(rate) + chunk(b"LIST", b"INFO" + notes)
    lost = len(header(0, chunks)) // 2 if is_overwritten else 0
    buffers = np.split(samples, range(BUFFER - lost, len(samples), BUFFER))
    stored, known, blocks = [], [], 0

    def marker():
        return np.pad([1 if blocks & 1 << bit else -1 for bit in range(32)], (0, 224))

    for number, buffer in enumerate(buffers):
        if number and len(buffer) == BUFFER and np.abs(buffer).max() < 512:
            blocks += BUFFER // 256
            known.append(buffer * np.nan)
        else:
            stored += [marker(), buffer] if blocks else [buffer]
            known.append(buffer)
            blocks = 0
    body = np.concatenate([*stored, marker()] if blocks else stored).astype("<i2").tobytes()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(header(len(body), chunks) + body)
    return np.concatenate(known)


def bursts(length):
    samples = np.random.default_rng(1).integers(-1, 2, length, "int16")
    samples[[int(BUFFER * own) for own in (1.5, 2.5, 4.5, 9.5, 10.5, 80.5)]] = 9000
    return samples


@pytest.mark.parametrize(
    ("name", "layout", "length"),
    [
        ("20230610_033000T.WAV", {}, 90 * BUFFER + 77),
        ("ends_on_a_marker.wav", {}, 90 * BUFFER - 244),
        ("short_header.wav", {"comment_bytes": 256}, 90 * BUFFER + 1),
        ("header_apart.wav", {"is_overwritten": False}, 90 * BUFFER),
        ("20230610_033000T.flac", {}, 90 * BUFFER + 77),
    ],
)
def test_any_frames_of_a_triggered_file_are_those_of_their_time(name, layout, length, tmp_path):
    known = triggered(path := tmp_path / name, bursts(length), 48_000, **layout)
    if path.suffix == ".flac":
        save(path, soundfile.read(path, dtype="int16")[0], 48_000)
    (clip,) = pickle.loads(pickle.dumps(open_clips(path)))
    assert clip.frames == length and not clip.noticed
    spans = np.sort(np.random.default_rng(2).choice(12 * BUFFER, (20, 2), replace=False)).tolist()
    for first, end in [(0, length), (length - 1, length), *spans]:
        np.testing.assert_array_equal(read(clip, first, end)[:, 0], known[first:end])


def test_opening_a_triggered_file_reads_little_of_it(tmp_path, monkeypatch):
    triggered(tmp_path / "a.wav", np.tile(NOISE, 300), 48_000)
    counts, plain = [], os.pread
    monkeypatch.setattr(os, "pread", lambda file, count, at: counts.append(count) or plain(file, count, at))
    open_clips(tmp_path / "a.wav")
    assert 0 < sum(counts) < (tmp_path / "a.wav").stat().st_size / 20


def test_a_file_that_was_already_expanded_stays_as_it_is(tmp_path):
    samples = np.int16(np.nan_to_num(triggered(tmp_path / "a.wav", bursts(90 * BUFFER), 48_000)))
    samples[3 * BUFFER - 344 : 3 * BUFFER - 244] = -1
    (clip,) = open_clips(save(tmp_path / f"{clock(0)}.WAV", samples, 48_000, comment=MOTH))
    np.testing.assert_array_equal(read(clip, 0, clip.frames)[:, 0], samples)


def test_claps_in_triggered_files_have_their_true_times_beside_an_expanded_copy(tmp_path):
    claps = [(20.0, 0), (45.0, 1), (70.0, 0), (78.0, 1), (110.0, 0)]
    for name, place in MICROPHONES.items():
        samples = np.int16(2**15 * heard(place, 0, 130, claps))
        known = triggered(tmp_path / f"in/{name}_{clock(0)}T.WAV", samples, RATE)
    assert np.isnan(known).mean() > 0.4
    save(tmp_path / f"in/{name}_{clock(0)}.WAV", np.int16(np.nan_to_num(known)), comment=MOTH)
    words = "--sensors", microphone_file(tmp_path), "--speed", SPEED, "-o", tmp_path / "job"
    shiftnmfk("catalog", tmp_path / "in", *words)
    assert_claps(found := figures.load_catalog(tmp_path / "job"), claps)
    assert warns(found, f"Box_{clock(0)}.WAV: repeats another file")


def test_claps_that_were_slowed_ten_times_are_found(tmp_path):
    claps, fields = [(1.0, 0), (3.0, 1), (7.0, 0), (9.5, 1)], guano("2023-06-10T03:30:00Z") + b"TE: 10\n"
    for name, place in MICROPHONES.items():
        save(tmp_path / f"in/{name}.wav", heard(place, 0, 12, claps), RATE // 10, guan=fields)
    assert_claps(catalog(tmp_path / "in", microphone_file(tmp_path), speed=SPEED, **SOUND), claps)


@pytest.mark.parametrize(
    ("chunks", "rate", "is_doubted"),
    [
        ({"guan": b"TE:  10\r\nSamplerate: 390620\0"}, 390_620, False),
        ({"guan": b"TE: 8\nSamplerate: 312500"}, 312_500, False),
        ({"guan": b"TE: 1\nSamplerate: 384000\nWA|TE: 10"}, 39_062, False),
        ({"wamd": wamd("2023-06-10 03:30:00", 8)}, 312_496, False),
        ({"wamd": wamd("2023-06-10 03:30:00", 8), "guan": b"TE: 8"}, 312_496, False),
        ({"guan": b"TE: 10\nSamplerate: 39062"}, 39_062, True),
        ({"guan": b"TE: 10\nSamplerate: 500000"}, 390_620, True),
        ({"guan": b"TE: ten"}, 39_062, True),
    ],
)
def test_the_true_rate_follows_from_the_factor_and_the_stated_rate(chunks, rate, is_doubted, tmp_path):
    (clip,) = open_clips(save(tmp_path / "a.wav", NOISE, 39_062, **chunks))
    assert clip.rate == rate and bool(clip.noticed) == is_doubted
